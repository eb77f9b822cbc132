# The paper's recipe. A Bermudan call on the largest of 5,000 independent assets.
# The networks have 408 million parameters.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 5000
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
  network: {hidden_layers: 2, width: 5050, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.01
    milestones: [0.33333, 0.66667]
    epsilon: 1.0e-8
    early_epsilon: true
data: {batch_size: 1024, antithetic: false}
trainer: {max_steps: 6000}
evaluation: {paths: 1048576, variance_reduction: false}
