# The right to pay 5% until year 6, from any of the years 1 to 5 on, in the two-factor model G2++.
# On a converged grid: 2.25525.
seed_everything: 1
problem:
  process:
    class_path: HullWhite
    init_args: {rate: 0.05, mean_reversion: [0.1, 0.2], volatility: [0.01, 0.013], correlation: -0.5}
  payoff:
    class_path: Swaption
    init_args: {side: payer, strike: 0.05, notional: 100, start: 1, end: 6, period: 1}
