# The paper's recipe. A call on the geometric mean of 20 correlated prices.
# Exact: 0.100195.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 20
      spot: 1
      volatility: 0.25
      rate: 0
      dividend_yield: 0.02
      correlation: 0.75
  payoff:
    class_path: Call
    init_args: {strike: 1, basket: geometric}
  exercise: {maturity: 2, dates: 50}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 70, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.25, 0.5]
    epsilon: 1.0e-8
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 1600}
evaluation: {paths: 4096000, variance_reduction: false}
