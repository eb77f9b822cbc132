# A Bermudan call on the largest of 5,000 independent assets.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 5000
      spot: 100
      volatility: 0.2
      rate: 0.05
      dividend_yield: 0.1
  payoff:
    class_path: Call
    init_args: {strike: 100, basket: max}
  exercise: {maturity: 3, dates: 9}
