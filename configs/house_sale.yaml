# Outside finance, with classes of one's own: when to accept an offer for a house.
# The classes are in house_sale.py. Exact: 335.173.
seed_everything: 1
problem:
  process:
    class_path: house_sale.Offers
    init_args: {mean: 300, spread: 30}
  payoff:
    class_path: house_sale.Sale
    init_args: {upkeep: 1}
  exercise: {maturity: 12, dates: 12, at_start: false}
