# The paper's recipe. A put on the mean of 5 prices with local volatility, in 10 Euler steps.
# From Labart and Lelong (2011).
seed_everything: 1
problem:
  process:
    class_path: LocalVolatility
    init_args:
      assets: 5
      spot: 100
      rate: 0.05
      max_step: 0.1
  payoff:
    class_path: Put
    init_args: {strike: 100, basket: mean}
  exercise: {maturity: 1, dates: 10}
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
trainer: {max_steps: 1200}
evaluation: {paths: 4096000, variance_reduction: false}
