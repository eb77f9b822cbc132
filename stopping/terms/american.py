"""The dates that approximate continuous exercise.

Exercise on a grid falls short of continuous exercise. Where the value meets the payoff smoothly,
the shortfall goes as the step. Where the holder exercises on a kink, it also has a part that goes
as the root of the step, like a discrete barrier's. Coarser grids tell how large each part is.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopping.terms.grid import TOLERANCE

STEPS = 128
JUST_BEFORE = 8 * TOLERANCE  # years between the instant before a jump and the jump
_MANY_JUMPS = 32  # with more, sixteen steps between each two would be too dear


@dataclass(frozen=True)
class AmericanGrid:
    """A grid, and the coarser ones within it."""

    steps: int
    strides: tuple[int, ...] = (1, 2)
    """Each grid keeps one date in so many, and has a rule of its own."""
    first_step: float = 0.25
    """As a share of the mean step: what is decided early counts most."""
    kinked: bool = False
    """Whether the shortfall may go as the root of the step."""

    @classmethod
    def for_kinks(cls, steps: int, jumps: int) -> "AmericanGrid":
        """Grids that are far apart magnify the errors of their rules least."""
        strides = (1, 4, 16) if jumps <= _MANY_JUMPS else (1, 2, 4)
        return cls(2 * steps, strides, first_step=0.1, kinked=True)

    @property
    def weights(self) -> list[float]:
        """Of each grid's value, in the estimate for continuous exercise."""
        return _without(self.strides, (0.5, 1) if self.kinked else (1,))

    @property
    def estimates(self) -> list[list[float]]:
        """Sets of weights, of which the one that gives the highest value counts.

        The second is as if the fit were smooth: a kink that only the coarsest grid stops on would
        pull the first lower. The last is the finest grid alone, since more dates cannot be worth
        less, although poorly trained rules may say so.
        """
        return [self.weights, _without(self.strides, (1,)), _without(self.strides, ())]

    @property
    def doubt(self) -> list[float]:
        """Of each grid's value, in the size of the error that the estimate may still have."""
        if not self.kinked:  # a tenth of the correction: the ratio of the shortfalls is not quite 2
            return [0.1, -0.1]
        # Half the way to the estimate that has the one order alone.
        simpler = _without(self.strides, (0.5,) if len(self.strides) > 2 else (1,))
        return [(ours - other) / 2 for ours, other in zip(self.weights, simpler, strict=True)]

    def overshoot(self, correction: float, doubt: float) -> float:
        """By how much the corrected value of waiting may exceed the payoff where exercise today is
        best. Waiting then loses in proportion to the first steps, which are not quite equal."""
        return abs(correction) / 4 if len(self.strides) == 2 and not self.kinked else abs(doubt)

    def times(self, opening: float, closing: float, jumps: np.ndarray) -> tuple[np.ndarray, ...]:
        """The times after 0 from opening to closing, and which each grid keeps [time, grid].

        All grids hold each jump, and the instant before it. A stretch between two jumps gets its
        share of the steps, as a whole number of the longest.
        """
        margin = 2 * JUST_BEFORE
        length = closing - opening
        longest = self.strides[-1]
        jumps = np.unique(jumps[(jumps > opening + margin) & (jumps <= closing + TOLERANCE)])
        jumps = jumps[np.diff(jumps, prepend=opening) > margin]
        inner = jumps[jumps < closing - margin]
        # A time's number counts the steps from the start of its stretch.
        times, numbers = ([opening], [0]) if opening > 0 else ([], [])
        for stretch, (start, end) in enumerate(itertools.pairwise([opening, *inner, closing])):
            low, high = (self._position((time - opening) / length) for time in (start, end))
            steps = longest * (math.ceil(self.steps * (high - low) / longest - 1e-6) or 1)
            times += list(opening + length * self._elapsed(np.linspace(low, high, steps + 1)[1:-1]))
            last = [end - JUST_BEFORE, end] if stretch < len(jumps) else [end]
            times += last
            numbers += [*range(1, steps), *[0] * len(last)]
        return np.array(times), np.array(numbers)[:, None] % np.array(self.strides) == 0

    def _elapsed(self, position: np.ndarray) -> np.ndarray:
        """The share of the time that has passed at a share of the steps."""
        return position * (self.first_step + (1 - self.first_step) * position)

    def _position(self, elapsed: float) -> float:
        first, bend = self.first_step, 1 - self.first_step
        return (math.sqrt(first**2 + 4 * bend * elapsed) - first) / (2 * bend)


def _without(strides: Sequence[int], orders: Sequence[float]) -> list[float]:
    """Weights that cancel errors in so many of these powers of the step as the grids allow."""
    count = min(len(strides), len(orders) + 1)
    powers = np.array(strides[:count], dtype=float) ** np.array([0, *orders][:count])[:, None]
    weights = np.linalg.solve(powers, np.eye(count)[0]).tolist()
    return [*weights, *[0.0] * (len(strides) - count)]
