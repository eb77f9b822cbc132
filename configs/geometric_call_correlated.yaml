# A call on the geometric mean of 20 correlated prices.
# Exact: 0.100195.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 20
      spot: 1
      volatility: 0.25
      rate: 0
      dividend_yield: 0.02
      correlation: 0.75
  payoff:
    class_path: Call
    init_args: {strike: 1, basket: geometric}
  exercise: {maturity: 2, dates: 50}
