# A Bermudan put under Heston's model, with a variance that can reach zero.
# Finite differences: 5.5859.
seed_everything: 1
problem:
  process:
    class_path: Heston
    init_args: {spot: 100, v0: 0.04, kappa: 2.5, theta: 0.04, vol_of_vol: 0.66, rho: -0.8, rate: 0.05}
  payoff:
    class_path: Put
    init_args: {strike: 100}
  exercise: {maturity: 1, dates: 5}
