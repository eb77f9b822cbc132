# The paper's recipe. A Bermudan call on the largest of 5 independent assets.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 5
      spot: 100
      volatility: 0.2
      rate: 0.05
      dividend_yield: 0.1
  payoff:
    class_path: Call
    init_args: {strike: 100, basket: max}
  exercise: {maturity: 3, dates: 9}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 55, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.16672, 0.50017]
    epsilon: 0.1
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 3005}
evaluation: {paths: 4096000, variance_reduction: false}
