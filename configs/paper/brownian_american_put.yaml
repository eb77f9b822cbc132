# The paper's recipe. A put with 50 exercise dates on 10 independent Brownian motions.
# exp(exponent * their sum) is a Black-Scholes price from 40 with volatility 40%. Exact: 5.3120.
seed_everything: 1
problem:
  process:
    class_path: BrownianMotion
    init_args:
      assets: 10
      start: 2.916315272
      drift: -0.0158113883
      rate: 0.06
  payoff:
    class_path: Put
    init_args: {strike: 40, basket: exponential, exponent: 0.1264911064}
  exercise: {maturity: 1, dates: 50}
model:
  inputs: {kind: state, standardise: false}
  network: {hidden_layers: 2, width: 60, activation: relu, batch_norm: true}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser:
    learning_rate: 0.05
    milestones: [0.33333, 0.66667]
    epsilon: 0.001
    early_epsilon: true
data: {batch_size: 8192, antithetic: false}
trainer: {max_steps: 1500}
evaluation: {paths: 4096000, variance_reduction: false}
