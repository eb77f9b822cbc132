# A put on one asset, with 50 exercise dates.
# Exact: 5.3120.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {spot: 40, volatility: 0.4, rate: 0.06}
  payoff:
    class_path: Put
    init_args: {strike: 40}
  exercise: {maturity: 1, dates: 50}
