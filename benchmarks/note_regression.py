"""The usual way to price the three-share note: Euler steps, and a regression for the issuer.

It is compiled, uses both cores and antithetic pairs, and shares no code with the package.
"""

import itertools
import math

import numpy as np
from numba import njit, prange

from benchmarks.note_cases import SHARES
from benchmarks.note_grid import dupire, ssvi

STEPS, QUARTER = 756, 63
_LOGS = np.linspace(-4, 2, 3001)


def volatilities() -> np.ndarray:
    """[step, share, log price]"""
    times = (np.arange(STEPS) + 0.5) / 252
    return np.sqrt([[dupire(ssvi(*share[:3]), time, _LOGS) for share in SHARES] for time in times])


@njit(parallel=True, fastmath=True)
def _quarter(x: np.ndarray, table: np.ndarray, shocks: np.ndarray) -> None:
    for path in prange(len(x)):
        sign = (1 - 2 * (path % 2)) / math.sqrt(252)
        for step in range(QUARTER):
            for share in range(3):
                place = min(max((x[path, share] + 4) * 500, 0), 2999.0)
                low, high = table[step, share, int(place)], table[step, share, int(place) + 1]
                sigma = low + (place - int(place)) * (high - low)
                x[path, share] += sigma * (sign * shocks[path // 2, step, share] - sigma / 504)


def performances(table: np.ndarray, paths: int, random: np.random.Generator) -> np.ndarray:
    """[quarter, path, share]"""
    root = np.linalg.cholesky(0.7 + 0.3 * np.eye(3)).T.astype(np.float32)
    x, found, drifts = np.zeros((paths, 3)), [], 0.04 - np.array(SHARES)[:, 3]
    for quarter in range(12):
        normals = random.standard_normal((paths // 2 * QUARTER, 3), np.float32)
        _quarter(x, table[quarter * QUARTER :], (normals @ root).reshape(-1, QUARTER, 3))
        found.append(np.exp(x + drifts * (quarter + 1) / 4))
    return np.array(found)


def _terms(shares: np.ndarray) -> np.ndarray:
    worst, second, _ = np.sort(shares).clip(max=1.5).T
    hinges = [(worst - level).clip(0) for level in np.arange(0.5, 1.25, 0.1)]
    products = [
        a * b for a, b in itertools.combinations_with_replacement(shares.clip(max=1.5).T, 2)
    ]
    return np.stack([worst**0, worst, second, worst * second, *shares.T, *hinges, *products], 1)


def values(shares: np.ndarray, rule: dict[int, np.ndarray], fitting: bool) -> np.ndarray:
    """Each path's value. The rule is fitted on the way, if asked."""
    worst = shares.min(2)
    value = 100 * np.where(worst[-1] >= 0.6, 1, worst[-1])
    for quarter in reversed(range(12)):
        if 0 < quarter < 11:
            terms, near = _terms(shares[quarter]), worst[quarter] > 0.65
            if fitting:
                rule[quarter] = np.linalg.lstsq(terms[near], value[near])[0]
            value = np.where(near & (terms @ rule[quarter] > 100), 100, value)
        value = (value + 2.25 * (worst[quarter] >= 0.7)) * math.exp(-0.01)
    return value
