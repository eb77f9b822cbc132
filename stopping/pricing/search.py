"""Where a price meets a target, from as few evaluations of it as will do."""

import itertools
from collections.abc import Callable

import numpy as np

Miss = Callable[[float], float | None]
"""The price less the target at a value of the input, or None if that value is not allowed."""

STEP = 0.02  # of an input's size: the distance over which slopes are taken
_LEAST_SIZE = 0.01  # for a rate or a spread that is near 0
_NEAR = 0.2  # of an input's size: how far a policy stays about as good as the best
_MOST_TRIALS = 12


def size_of(value: float) -> float:
    return max(abs(value), _LEAST_SIZE)


def is_near(value: float, start: float) -> bool:
    return abs(value - start) <= _NEAR * size_of(start)


def reach_from(value: float) -> tuple[float, float]:
    """How far one policy is trusted to show the way: to ten times a value, or a tenth of it."""
    if abs(value) <= _LEAST_SIZE:
        return value - 9 * _LEAST_SIZE, value + 9 * _LEAST_SIZE
    low, high = sorted((value / 10, value * 10))
    return low, high


def nearest(miss: Miss, start: float, first: float, close: float) -> tuple[float, float]:
    """The value within reach whose miss is the smallest, and that miss. `first` is the miss at the
    start, and one of `close` ends the search."""
    low, high = reach_from(start)
    size = size_of(start)
    found = {start: first}
    refused: list[float] = []
    # Where the price is flat, only a look further out can tell which way to go.
    looks = [start + STEP * size, start + size / 2, start - size / 2, high, low]
    for _ in range(_MOST_TRIALS):
        best = min(found, key=lambda value: abs(found[value]))
        # Far from its start, a policy tells less than a new one would.
        if abs(found[best]) <= (close if is_near(best, start) else abs(first) / 2):
            break
        guess = _next_guess(found, best)
        if guess is not None:
            guess = float(np.clip(guess, low, high))
            for wall in refused:  # go half way to a value that is not allowed
                if (guess - wall) * (best - wall) <= 0:
                    guess = (best + wall) / 2
        if guess is None or guess in found:
            looks = [look for look in looks if look not in (*found, *refused)]
            if not looks:
                break
            guess = looks[0]
        if (value := miss(guess)) is None:
            refused.append(guess)
        else:
            found[guess] = value
    best = min(found, key=lambda value: abs(found[value]))
    return best, found[best]


def _next_guess(found: dict[float, float], best: float) -> float | None:
    """By the secant through the two best values, kept between two that lie on either side."""
    others = [value for value in found if found[value] != found[best]]
    if not others:
        return None
    other = min(others, key=lambda value: abs(found[value]))
    guess = best - found[best] * (other - best) / (found[other] - found[best])
    brackets = [(a, b) for a, b in itertools.pairwise(sorted(found)) if found[a] * found[b] < 0]
    if not brackets:
        return guess
    low, high = min(brackets, key=lambda pair: abs(sum(pair) / 2 - best))
    return guess if low < guess < high else (low + high) / 2


def slopes_around(miss: Miss, value: float, here: float, step: float) -> tuple[float, float] | None:
    """The slopes half a step below and above a value whose miss is `here`. At the end of what is
    allowed, both are that of the other side. None if neither side is allowed."""
    sides = [(side, miss(value + side * step)) for side in (-1, 1)]
    slopes = [side * (there - here) / step for side, there in sides if there is not None]
    return (slopes[0], slopes[-1]) if slopes else None


def along_parabola(miss: float, slopes: tuple[float, float], step: float) -> float:
    """The move that takes a miss to 0, given the `slopes_around` its value."""
    below, above = slopes
    slope = (below + above) / 2
    half_way = min(max(-miss / slope / 2, -step / 2), step / 2)
    return -miss / (slope + (above - below) * half_way / step)
