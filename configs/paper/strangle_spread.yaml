# The paper's recipe. A strangle spread on the mean of 5 correlated prices.
# From Kohler, Krzyzak and Todorovic (2010).
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      spot: 100
      rate: 0.05
      volatility_matrix:
        - [0.3024, 0.1354, 0.0722, 0.1367, 0.1641]
        - [0.1354, 0.2270, 0.0613, 0.1264, 0.1610]
        - [0.0722, 0.0613, 0.0717, 0.0884, 0.0699]
        - [0.1367, 0.1264, 0.0884, 0.2937, 0.1394]
        - [0.1641, 0.1610, 0.0699, 0.1394, 0.2535]
  payoff:
    class_path: Legs
    init_args:
      basket: mean
      legs:
        - {kind: put, strike: 75, quantity: -1}
        - {kind: put, strike: 90, quantity: 1}
        - {kind: call, strike: 110, quantity: 1}
        - {kind: call, strike: 125, quantity: -1}
  exercise: {maturity: 1, dates: 48}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 50, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.33333, 0.66667]
    epsilon: 1.0e-8
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 750}
evaluation: {paths: 4096000, variance_reduction: false}
