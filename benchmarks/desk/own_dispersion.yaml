# A call on how far 20 shares lie from their mean.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {assets: 20, spot: 100, volatility: 0.2, rate: 0.05, dividend_yield: 0.1}
  payoff: {class_path: benchmarks.own_payoffs.Dispersion}
  exercise: {maturity: 5, dates: 10}
