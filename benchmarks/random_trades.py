"""Random swaptions and bonds with default settings, against QuantLib."""

import argparse
import warnings
from typing import NamedTuple

import stopping as s
from benchmarks import common, quantlib_trades, term_sheets

SWAPTION_SHARE, BOND_POINTS, STD_ERRORS = 5e-4, 0.01, 3


class Trial(NamedTuple):
    seed: int
    is_bond: bool
    price: float
    std_error: float
    reference: float
    unsettled: float  # what the reference moves by between half the points and all

    @property
    def miss(self) -> float:
        """The error over what is allowed."""
        allowed = BOND_POINTS if self.is_bond else SWAPTION_SHARE * self.reference
        return abs(self.price - self.reference) / (
            max(allowed, STD_ERRORS * self.std_error) or 1e-6
        )

    def row(self) -> list[object]:
        error = self.price - self.reference
        shown = f"{error:+.4f}" if self.is_bond else f"{error / (self.reference or 1):+.3%}"
        price = f"{self.price:.5f} ± {self.std_error:.5f}"
        kind = "Bond" if self.is_bond else "Swaption"
        return [self.seed, kind, price, f"{self.reference:.5f}", shown, f"{self.miss:.2f}"]


def trial(seed: int) -> Trial:
    sheet = term_sheets.draw(seed)
    result = s.solve(sheet.problem(), seed=1, trainer=common.QUIET)
    coarse, fine = (quantlib_trades.value(sheet, points) for points in (128, 256))
    is_bond = sheet.kind is s.CallableBond
    return Trial(seed, is_bond, result.price, result.std_error, fine, abs(fine - coarse))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=200)
    parser.add_argument("--first", type=int, default=1000, help="the seed of the first trade")
    options = parser.parse_args()
    common.keep_freed_memory()
    warnings.simplefilter("ignore")
    print(common.hardware())
    header, trials = ["Seed", "Trade", "Price", "QuantLib", "Error", "Error over the limit"], []

    def rows():
        for seed in range(options.first, options.first + options.trades):
            trials.append(trial(seed))
            yield trials[-1].row()

    common.show(header, rows())
    print(f"\n{sum(each.miss <= 1 for each in trials)} of {len(trials)} are within the limit.")
    print(f"QuantLib's values have settled to {max(each.unsettled for each in trials):.1g}.")
    for is_bond in (False, True):
        own = sorted((t for t in trials if t.is_bond == is_bond), key=lambda t: -t.miss)
        common.show(header, (each.row() for each in own[:3]))


if __name__ == "__main__":
    main()
