# A call on an average that began a quarter of a year ago, locked for a quarter more.
# Longstaff and Schwartz (2001), Table 3: 8.658 by finite differences, with continuous exercise.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {spot: 100, volatility: 0.2, rate: 0.06}
  payoff:
    class_path: Average
    init_args:
      payoff: {class_path: Call, init_args: {strike: 100}}
      past_average: 100
      past_length: 0.25
  exercise: {maturity: 2, dates: 200, first: 0.25}
