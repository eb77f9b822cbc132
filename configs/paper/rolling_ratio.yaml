# The paper's recipe. Pays a price over the price 100 days earlier, on any day within 100.
# From Tsitsiklis and Van Roy (1999). The paper's Table 16 needs noise_variance: 2.
seed_everything: 1
problem:
  process:
    class_path: RollingWindow
    init_args:
      window: 100
      volatility: 0.02
      rate: 0.0004
  payoff:
    class_path: Forward
    init_args: {strike: 0}
  exercise: {maturity: 100, dates: 100}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 150, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.33333, 0.66667]
    epsilon: 1.0e-8
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 1200}
evaluation: {paths: 4096000, variance_reduction: false}
