# A put on one asset that may be exercised at any time.
# QuantLib's fixed-point engine: 9.87006.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {spot: 100, volatility: 0.3, rate: 0.05}
  payoff:
    class_path: Put
    init_args: {strike: 100}
  exercise: {maturity: 1, style: american}
