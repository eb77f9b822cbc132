# A barrier reverse convertible on 5 assets, which its issuer may redeem monthly.
# Becker, Cheridito and Jentzen (2019): within [94.837, 94.894]. See docs/results.md.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      assets: 5
      spot: 100
      volatility: 0.2
      correlation: 0.6
      proportional_dividends: [{time: 0.5, fraction: 0.05}]
  payoff:
    class_path: Coupons
    init_args:
      amount: 0.5833333333
      payoff:
        class_path: ReverseConvertible
        init_args: {nominal: 100, strike: 100, barrier: 70, monitoring: 252}
  exercise: {maturity: 1, dates: 12, at_start: false}
