# Ten rights to buy power at 50 on twenty dates, when its price has spikes and may be negative.
seed_everything: 1
problem:
  process:
    class_path: MeanReverting
    init_args:
      kind: normal
      forward: 60
      mean_reversion: 8
      volatility: 11
      rate: 0.03
      spikes: {intensity: 52, mean: 20, volatility: 60, mean_reversion: 126}
  payoff:
    class_path: Call
    init_args: {strike: 50}
  exercise: {maturity: 1, dates: 20, at_start: false, rights: 10}
