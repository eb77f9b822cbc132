# A ten-year 4% bond that its issuer may call at par on each coupon date from year 2 on.
# On a converged grid: 100.0609, and 103.70828 without the call.
seed_everything: 1
problem:
  process:
    class_path: HullWhite
    init_args:
      rate: {times: [1, 2, 5, 10], values: [0.02, 0.023, 0.03, 0.036], kind: average}
      mean_reversion: 0.03
      volatility: 0.008
  payoff:
    class_path: CallableBond
    init_args: {face: 100, coupon: 0.04, end: 10, period: 0.5, call_price: [{time: 2, price: 100}]}
