# The paper's recipe. A put with three exercise dates on 10 correlated Brownian motions.
# exp(exponent * their sum) is a Black-Scholes price from 95 with volatility 30%. Exact: 7.8942.
seed_everything: 1
problem:
  process:
    class_path: BrownianMotion
    init_args:
      assets: 10
      start: 6.616629724
      drift: -0.03632415786
      correlation: 0.1
      rate: 0.02
  payoff:
    class_path: Put
    init_args: {strike: 90, basket: exponential, exponent: 0.06882472016}
  exercise: {maturity: 1, dates: 2}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 60, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.2, 0.6]
    epsilon: 1.0e-8
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 500}
evaluation: {paths: 4096000, variance_reduction: false}
