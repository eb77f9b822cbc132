# A put on the mean of 5 prices with local volatility, in 10 Euler steps.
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
