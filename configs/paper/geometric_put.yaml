# The paper's recipe. A put on the product of 40 unlike prices, each to the power 1 / sqrt(40).
# Exact: 6.5149.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      rate: 0.6
      spot: 2.07122732
      volatility: [
        0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.24, 0.28, 0.32, 0.36, 0.4, 0.44, 0.48, 0.52, 0.56,
        0.6, 0.64, 0.68, 0.72, 0.76, 0.8, 0.76, 0.72, 0.68, 0.64, 0.6, 0.56, 0.52, 0.48, 0.44,
        0.4, 0.36, 0.32, 0.28, 0.24, 0.2, 0.16, 0.12, 0.08, 0.04
      ]
      dividend_yield: [
        0.5657072234, 0.5603672234, 0.5550272234, 0.5496872234, 0.5443472234, 0.5390072234,
        0.5336672234, 0.5283272234, 0.5229872234, 0.5176472234, 0.5123072234, 0.5069672234,
        0.5016272234, 0.4962872234, 0.4909472234, 0.4856072234, 0.4802672234, 0.4749272234,
        0.4695872234, 0.4642472234, 0.4589072234, 0.4535672234, 0.4482272234, 0.4428872234,
        0.4375472234, 0.4322072234, 0.4268672234, 0.4215272234, 0.4161872234, 0.4108472234,
        0.4055072234, 0.4001672234, 0.3948272234, 0.3894872234, 0.3841472234, 0.3788072234,
        0.3734672234, 0.3681272234, 0.3627872234, 0.3574472234
      ]
  payoff:
    class_path: Put
    init_args: {strike: 95, basket: geometric, exponent: 0.158113883}
  exercise: {maturity: 1, dates: 100}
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
trainer: {max_steps: 1800}
evaluation: {paths: 4096000, variance_reduction: false}
