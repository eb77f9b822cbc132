# The right to pay 4% against six-month Euribor until September 2036, from each fixed period's start.
# By quadrature: 4.4638. `stopping terms --config` shows every date.
seed_everything: 1
problem:
  process:
    class_path: HullWhite
    init_args:
      rate: {times: [1, 2, 5, 10, 20], values: [2%, 2.3%, 3%, 3.6%, 4%], kind: zero}
      forecast_rate: {times: [1, 2, 5, 10, 20], values: [2.2%, 2.5%, 3.2%, 3.8%, 4.2%], kind: zero}
      mean_reversion: 0.03
      volatility: 80bp
  payoff:
    class_path: Swaption
    init_args:
      side: payer
      strike: 4%
      notional: 100
      start: 2028-03-15
      end: 2036-09-15
      period: 1Y
      floating_period: 6M
      day_count: 30/360
      calendar: TARGET
      convention: modified following
      notice: 5 business days
  exercise: {valuation_date: 2027-01-04}
