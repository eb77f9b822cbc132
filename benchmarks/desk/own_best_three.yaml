# A call on the mean of the best three of 30 unlike, correlated shares.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      spot: 100.0
      volatility: [0.46, 0.424, 0.432, 0.165, 0.227, 0.344, 0.177, 0.357, 0.482, 0.274, 0.392, 0.221,
        0.429, 0.464, 0.435, 0.304, 0.272, 0.179, 0.447, 0.466, 0.345, 0.417, 0.23, 0.415, 0.237, 0.405,
        0.154, 0.285, 0.233, 0.164]
      rate: 0.05
      dividend_yield: [0.0519, 0.1837, 0.0605, 0.0233, 0.1334, 0.1545, 0.069, 0.1846, 0.1394, 0.1075,
        0.1793, 0.1618, 0.1209, 0.0503, 0.1045, 0.1241, 0.1794, 0.1878, 0.0123, 0.1053, 0.1874, 0.0862,
        0.1508, 0.046, 0.1742, 0.0349, 0.0524, 0.0492, 0.0284, 0.1339]
      correlation: own_best_three_correlation.csv
  payoff: {class_path: benchmarks.own_payoffs.BestThree}
  exercise: {maturity: 3, dates: 9}
