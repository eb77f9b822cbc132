# A Bermudan put under rough volatility, with a process of one's own from rough_bergomi.py.
seed_everything: 1
problem:
  process:
    class_path: rough_bergomi.RoughBergomi
    init_args: {spot: 100, rate: 0.05, variance: 0.09, hurst: 0.07, eta: 1.9, rho: -0.9}
  payoff:
    class_path: Put
    init_args: {strike: 100}
  exercise: {maturity: 1, dates: 12}
