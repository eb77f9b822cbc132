# A 5.25% bond with a short first coupon, which its issuer may call on each payment date from 2029.
# By quadrature, with accrued interest: 102.4262, and 104.9755 without the call.
seed_everything: 1
problem:
  process:
    class_path: HullWhite
    init_args:
      rate: {times: [1, 2, 5, 10, 20], values: [2%, 2.3%, 3%, 3.6%, 4%], kind: zero}
      mean_reversion: 0.03
      volatility: 80bp
  payoff:
    class_path: CallableBond
    init_args:
      face: 100
      coupon: 5.25%
      issue: 2026-10-20
      end: 2036-09-15
      period: 6M
      day_count: 30/360
      calendar: US government
      convention: modified following
      call_price:
        - {time: 2029-09-15, price: 102}
        - {time: 2030-09-15, price: 101}
        - {time: 2031-09-15, price: 100}
      notice: 30 days
      spread: 120bp
  exercise: {valuation_date: 2027-01-04}
