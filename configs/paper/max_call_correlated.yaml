# The paper's recipe. A call on the largest of 10 correlated prices, over 4 months of 30 days.
# Without dividends, early exercise never pays. European price: 11.870.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 10
      spot: 40
      volatility: 0.4
      rate: 0.05
      correlation: 0.5
  payoff:
    class_path: Call
    init_args: {strike: 40, basket: max}
  exercise: {maturity: 0.3287671233, dates: 10}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 60, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.25, 0.5]
    epsilon: 0.001
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 1600}
evaluation: {paths: 4096000, variance_reduction: false}
