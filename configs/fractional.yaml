# Stopping a fractional Brownian motion at its highest, on 100 dates.
# Becker, Cheridito and Jentzen (2019): 1.048, and 0.206 with hurst 0.7.
seed_everything: 1
problem:
  process:
    class_path: FractionalBrownianMotion
    init_args: {hurst: 0.1}
  payoff:
    class_path: Forward
    init_args: {strike: 0}
  exercise: {maturity: 1, dates: 100}
