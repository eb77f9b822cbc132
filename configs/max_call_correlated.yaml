# A call on the largest of 10 correlated prices, over 4 months of 30 days.
# Without dividends, early exercise never pays. European price: 11.870.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 10
      spot: 40
      volatility: 0.4
      rate: 0.05
      correlation: 0.5
  payoff:
    class_path: Call
    init_args: {strike: 40, basket: max}
  exercise: {maturity: 0.3287671233, dates: 10}
