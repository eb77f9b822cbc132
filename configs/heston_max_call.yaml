# A Bermudan call on the largest of 500 shares, each with a stochastic variance of its own.
seed_everything: 1
problem:
  process:
    class_path: Heston
    init_args:
      assets: 500
      spot: 100
      v0: 0.04
      kappa: 1
      theta: 0.04
      vol_of_vol: 0.4
      rho: -0.5
      rate: 0.05
      dividend_yield: 0.1
  payoff:
    class_path: Call
    init_args: {strike: 100, basket: max}
  exercise: {maturity: 3, dates: 9}
