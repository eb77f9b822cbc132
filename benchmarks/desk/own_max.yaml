# The 100-asset max-call, written as a class that declares nothing.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {assets: 100, spot: 100, volatility: 0.2, rate: 0.05, dividend_yield: 0.1}
  payoff: {class_path: benchmarks.own_payoffs.Best}
  exercise: {maturity: 3, dates: 9}
