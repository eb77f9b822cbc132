"""The dates that stand in for continuous exercise.

Exercise on a grid falls short of continuous exercise in proportion to the step. So the shortfall of
a grid is about what is lost again by leaving out every other date.
"""

import itertools
import math

import numpy as np

from stopping.terms.grid import TOLERANCE

STEPS = 128
JUST_BEFORE = 8 * TOLERANCE  # years between the instant before a jump and the jump
_FIRST_STEP = 0.25  # of the mean step: what is decided early counts most


def _elapsed(position: np.ndarray) -> np.ndarray:
    """The share of the time that has passed at a share of the steps."""
    return position * (_FIRST_STEP + (1 - _FIRST_STEP) * position)


def _position(elapsed: float) -> float:
    bend = 1 - _FIRST_STEP
    return (math.sqrt(_FIRST_STEP**2 + 4 * bend * elapsed) - _FIRST_STEP) / (2 * bend)


def american_grid(
    opening: float, closing: float, jumps: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The times after 0 from opening to closing, and which of them the coarse grid keeps.

    Both grids hold each jump, and the instant before it. A stretch between two jumps gets its
    share of the steps, as an even number.
    """
    margin, length = 2 * JUST_BEFORE, closing - opening
    jumps = np.unique(jumps[(jumps > opening + margin) & (jumps <= closing + TOLERANCE)])
    jumps = jumps[np.diff(jumps, prepend=opening) > margin]
    inner = jumps[jumps < closing - margin]
    times, coarse = [opening] * (opening > 0), [True] * (opening > 0)
    for number, (start, end) in enumerate(itertools.pairwise([opening, *inner, closing])):
        low, high = (_position((time - opening) / length) for time in (start, end))
        pairs = math.ceil(steps * (high - low) / 2 - 1e-6) or 1
        times += list(opening + length * _elapsed(np.linspace(low, high, 2 * pairs + 1)[1:-1]))
        last = [end - JUST_BEFORE, end] if number < len(jumps) else [end]
        times += last
        coarse += [False, True] * pairs + [True] * (len(last) - 1)
    return np.array(times), np.array(coarse)
