"""Random swaptions and bonds with default settings, against QuantLib."""

import multiprocessing
from typing import NamedTuple

import torch

import stopping as s
from benchmarks import common, quantlib_trades, term_sheets

SWAPTION_SHARE, BOND_POINTS, STD_ERRORS = 5e-4, 0.01, 3


class Trial(NamedTuple):
    seed: int
    is_bond: bool
    price: float
    std_error: float
    reference: float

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
    torch.set_num_threads(1)
    sheet = term_sheets.draw(seed)
    result = common.solve(sheet.problem(), seed=1)
    is_bond = sheet.kind is s.CallableBond
    return Trial(seed, is_bond, result.price, result.std_error, quantlib_trades.value(sheet, 256))


def worst() -> str:
    """The three worst of each kind, and how many are within the limit."""
    with multiprocessing.Pool() as pool:
        trials = pool.map(trial, range(1000, 1200), chunksize=1)
    rows = []
    for is_bond in (False, True):
        own = sorted((t for t in trials if t.is_bond == is_bond), key=lambda t: -t.miss)
        rows += [each.row() for each in own[:3]]
    within = f"{sum(each.miss <= 1 for each in trials)} of {len(trials)} are within it"
    header = ["Seed", "Trade", "Price", "QuantLib", "Error", "Error over the limit"]
    return common.show(header, [*rows, ["All", "", "", "", "", within]])


TABLES = common.by_name(worst)
