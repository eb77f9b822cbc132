# A call on the largest of 8 prices that dies once any reaches 170.
# Ciocan and Mišić, Interpretable optimal stopping: 51.28.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {assets: 8, spot: 100, volatility: 0.2, rate: 0.05}
  payoff:
    class_path: Barrier
    init_args:
      payoff: {class_path: Call, init_args: {strike: 100, basket: max}}
      level: 170
      kind: up_and_out
  exercise: {maturity: 3, dates: 54}
