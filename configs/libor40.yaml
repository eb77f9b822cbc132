# A Bermudan payer swaption, in basis points, on 40 forward rates with a factor for each.
# A regression gives a lower bound of 339.4, to within 2.
seed_everything: 1
problem:
  process:
    class_path: LiborMarketModel
    init_args:
      forwards: 0.1
      period: 0.25
      end: 10.25
      volatility: {abcd: [0.1, 0.3, 3.5, 0.1]}
      correlation: {decay: 0.1652}
  payoff:
    class_path: Swaption
    init_args: {side: payer, strike: 0.1, notional: 10000, start: 1, end: 10.25, period: 0.25}
  exercise: {times: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
