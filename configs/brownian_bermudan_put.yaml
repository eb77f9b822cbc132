# A put with three exercise dates on 10 correlated Brownian motions.
# exp(exponent * their sum) is a Black-Scholes price from 95 with volatility 30%. Exact: 7.8942.
seed_everything: 1
problem:
  process:
    class_path: BrownianMotion
    init_args:
      assets: 10
      start: 6.616629724
      drift: -0.03632415786
      correlation: 0.1
      rate: 0.02
  payoff:
    class_path: Put
    init_args: {strike: 90, basket: exponential, exponent: 0.06882472016}
  exercise: {maturity: 1, dates: 2}
