# Pays a price over the price 100 days earlier, on any day within 100.
# From Tsitsiklis and Van Roy (1999). The paper's Table 16 needs noise_variance: 2.
seed_everything: 1
problem:
  process:
    class_path: RollingWindow
    init_args:
      window: 100
      volatility: 0.02
      rate: 0.0004
  payoff:
    class_path: Forward
    init_args: {strike: 0}
  exercise: {maturity: 100, dates: 100}
