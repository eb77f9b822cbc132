# The paper's recipe. A call on the geometric mean of 40 prices, each with its own drift.
# Early exercise never pays. Exact: 23.6883.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      spot: 100
      volatility: [
        0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 0.11, 0.12, 0.13, 0.14, 0.15,
        0.16, 0.17, 0.18, 0.19, 0.2, 0.21, 0.22, 0.23, 0.24, 0.25, 0.26, 0.27, 0.28, 0.29, 0.3,
        0.31, 0.32, 0.33, 0.34, 0.35, 0.36, 0.37, 0.38, 0.39, 0.4
      ]
      drift: [
        0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 0.11, 0.12, 0.13, 0.14,
        0.15, 0.16, 0.17, 0.18, 0.19, 0.2, 0.19, 0.18, 0.17, 0.16, 0.15, 0.14, 0.13, 0.12, 0.11,
        0.1, 0.09, 0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01
      ]
      rate: 0.073016875
  payoff:
    class_path: Call
    init_args: {strike: 95, basket: geometric}
  exercise: {maturity: 3, dates: 50}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 90, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.33333, 0.66667]
    epsilon: 1.0e-8
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 1500}
evaluation: {paths: 4096000, variance_reduction: false}
