# Take-or-pay gas: one unit at 20 on at least 220 and at most 320 days of a year.
# On a converged grid: 444.98.
seed_everything: 1
problem:
  process:
    class_path: MeanReverting
    init_args: {forward: 20, mean_reversion: 4, volatility: 0.7}
  payoff:
    class_path: Forward
    init_args: {strike: 20}
  exercise: {maturity: 1, dates: 365, at_start: false, rights: 320, min_rights: 220}
