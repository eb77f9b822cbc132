"""Means and standard errors, accumulated in float64 on the CPU, which always has it."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torchmetrics import Metric

Z95 = 1.959963984540054


class Estimate(NamedTuple):
    value: float
    std_error: float

    @property
    def interval(self) -> list[float]:
        return [self.value - Z95 * self.std_error, self.value + Z95 * self.std_error]

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor + 0.0, self.std_error * abs(factor))

    def plus(self, other: "Estimate") -> "Estimate":
        """The sum with an independent estimate."""
        return Estimate(self.value + other.value, math.hypot(self.std_error, other.std_error))


class Sample(NamedTuple):
    values: Tensor  # [draw, column], independent from draw to draw
    tallies: Tensor  # [tally]: counts that need no standard error


class Moments(Metric):
    """The count, some columns' sums of powers 1, 2 and 4, and tallies, in one vector."""

    full_state_update = False
    totals: Tensor

    def __init__(self, columns: int, tallies: int = 0) -> None:
        # Blocks are merged in their own order, not by rank, so that sums round the same way.
        super().__init__(sync_on_compute=False, compute_with_cache=False)
        self.sizes = [1, columns, columns, columns, tallies]
        self.add_state("totals", torch.zeros(sum(self.sizes), dtype=torch.float64), "sum")

    def reduce(self, sample: Sample) -> Tensor:
        """One block's contribution to the totals."""
        values = sample.values.cpu().double()
        count = torch.tensor([len(values)])
        squares = values.square()
        powers = values.sum(0), squares.sum(0), squares.square().sum(0)
        return torch.cat((count, *powers, sample.tallies.cpu()))

    def update(self, block: Tensor) -> None:
        self.totals += block

    def compute(self) -> Any:
        """An Estimate for each column."""
        count, sums, squares, _, _ = self.totals.split(self.sizes)
        mean = sums / count
        variance = (squares - sums * mean).clamp_min(0) / (count - 1).clamp_min(1)
        return list(map(Estimate, mean.tolist(), (variance / count).sqrt().tolist()))

    def carriers(self) -> list[float]:
        """For each column, how many equal draws would spread its squares as evenly as they are."""
        _, _, squares, fourths, _ = self.totals.split(self.sizes)
        return (squares.square() / fourths).nan_to_num(torch.inf).tolist()

    @property
    def tallies(self) -> Tensor:
        return self.totals[sum(self.sizes[:4]) :]


def paired(values: Tensor, copies: int) -> Tensor:
    """The means of consecutive paths [path, column]: a mirrored group is one draw."""
    return values if copies == 1 else values.unflatten(0, (-1, copies)).mean(1)
