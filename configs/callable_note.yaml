# A three-year note on the worst of three indices, which its issuer may call, on quoted smiles.
# The indices and their quotes are made up. See docs/tutorial.md.
problem:
  process:
    class_path: LocalVolatility
    init_args:
      spot: {LARGE: 6100, TECH: 21500, SMALL: 2250}
      dividend_yield: {LARGE: 1.3%, TECH: 0.7%, SMALL: 1.2%}
      rate: 4%
      correlation: [[1, 0.9, 0.8], [0.9, 1, 0.7], [0.8, 0.7, 1]]
      surface: callable_note_quotes.csv
  payoff:
    class_path: StructuredNote
    init_args:
      nominal: 100
      initial: {LARGE: 6100, TECH: 21500, SMALL: 2250}
      observations: [2027-04-05, 2027-07-06, 2027-10-04, 2028-01-04, 2028-04-04, 2028-07-05,
                     2028-10-04, 2029-01-04, 2029-04-04, 2029-07-05, 2029-10-04, 2030-01-04]
      payments: 5 days
      coupon: 3.5
      coupon_barrier: 70%
      knock_in: 60%
      call: issuer
      first_call: 2027-07-06
      spread: 50bp
  exercise: {valuation_date: 2027-01-04}
