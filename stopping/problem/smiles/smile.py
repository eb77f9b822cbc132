"""The local variance of a price that starts at 1 and has no drift, and the options on it."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stopping.kernels.diffusion import solve_tridiagonal
from stopping.problem.smiles import black
from stopping.problem.smiles.ssvi import Ssvi

_NODES = 200  # on each side of the money
_DIAGONAL = 1 - math.sqrt(0.5)  # of the two-stage scheme that is of second order and damps kinks
_EARLY_GROWTH, _GROWTH = 1.25, 1.1  # of the time in one step: long before the first stop, and after
_LISTS = "nodes", "corrections"


@dataclass(frozen=True, eq=False)
class Smile:
    """SSVI's local variance times a correction. Whatever that is, no arbitrage is possible.

    In each piece of SSVI's term structure, the correction's logarithm is linear between `nodes`,
    which are logarithms of prices, and constant beyond them. With no nodes there is none.
    """

    ssvi: Ssvi
    nodes: tuple[np.ndarray, ...] = ()
    corrections: tuple[np.ndarray, ...] = ()

    def local_variance(self, time: float, k: np.ndarray) -> np.ndarray:
        variance, piece = self.ssvi.local_variance(time, k), self.ssvi.piece(time)
        if not self.nodes:
            return variance
        return variance * np.exp(np.interp(k, self.nodes[piece], self.corrections[piece]))

    def mean_variance(self, start: float, end: float, k: np.ndarray) -> np.ndarray:
        """Over a short time within one piece. Far from the money it falls as 1 / root of time."""
        return self.local_variance(((math.sqrt(start) + math.sqrt(end)) / 2) ** 2, k)

    def with_corrections(self, flat: np.ndarray) -> "Smile":
        ends = np.cumsum([len(each) for each in self.nodes])
        return replace(self, corrections=tuple(np.split(flat, ends[:-1])))

    def time_values(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """A fine grid of log strikes, and the prices of the options that are out of the money."""
        k = strike_grid(self.ssvi, time, time)
        if not self.nodes:
            return k, black.time_value(k, np.sqrt(self.ssvi.total_variance(time, k)))
        earlier = self.ssvi.expiries[self.ssvi.expiries < time]
        return k, ForwardEquation(self, k, np.r_[earlier, time]).solve(self)[0][-1]

    def implied_volatility(self, time: float, k: np.ndarray) -> np.ndarray:
        grid, values = self.time_values(time)
        guess = np.sqrt(self.ssvi.total_variance(time, k))
        spread = black.implied_spread(k, StrikeReader(grid, k).values(values), guess)
        return spread / math.sqrt(time)

    def to_dict(self) -> dict[str, Any]:
        ssvi = {name: np.asarray(value).tolist() for name, value in vars(self.ssvi).items()}
        lists = {name: [each.tolist() for each in getattr(self, name)] for name in _LISTS}
        return {"ssvi": ssvi} | lists

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Smile":
        given = stored["ssvi"]
        expiries, variances = (np.array(given[name], float) for name in ("expiries", "variances"))
        ssvi = Ssvi(expiries, variances, float(given["rho"]), float(given["eta"]))
        return cls(ssvi, *(tuple(np.array(each, float) for each in stored[n]) for n in _LISTS))


def strike_grid(ssvi: Ssvi, first: float, last: float) -> np.ndarray:
    """Log strikes that are dense at the money, where the middle one is, and reach both tails."""
    dense = math.sqrt(ssvi.at_the_money(first)) / 6
    reach = min(2 + 30 * math.sqrt(ssvi.at_the_money(last)), 25)
    return dense * np.sinh(np.arange(-_NODES, _NODES + 1) * math.asinh(reach / dense) / _NODES)


class StrikeReader:
    """Cubic interpolation, from a grid of log strikes to some others."""

    def __init__(self, grid: np.ndarray, k: np.ndarray) -> None:
        first = (np.searchsorted(grid, k) - 2).clip(0, len(grid) - 4)
        self._places = first[:, None] + np.arange(4)
        near, self._weights = grid[self._places], np.ones((len(k), 4))
        for own, other in itertools.permutations(range(4), 2):
            self._weights[:, own] *= (k - near[:, other]) / (near[:, own] - near[:, other])
        # A put's or a call's price is smooth across the money, unlike its time value.
        intrinsic = (np.expm1(near) * np.where(k < 0, 1, -1)[:, None]).clip(0)
        self._intrinsic = (self._weights * intrinsic).sum(1)

    def values(self, on_grid: np.ndarray) -> np.ndarray:
        return np.asarray(self.slopes(on_grid) + self._intrinsic)

    def slopes(self, on_grid: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("qn,qn...->q...", self._weights, on_grid[self._places]))


class ForwardEquation:
    """Dupire's equation for time values on the grid `k`, from time 0 through the `stops`, which
    include every expiry on the way. It serves all smiles that differ only in their corrections."""

    def __init__(self, smile: Smile, k: np.ndarray, stops: np.ndarray) -> None:
        strikes = np.exp(k)
        gaps, self._k = np.diff(strikes), k
        scale = strikes[1:-1] ** 2 / (gaps[:-1] + gaps[1:])
        self._below, self._above = np.pad(scale / gaps[:-1], 1), np.pad(scale / gaps[1:], 1)
        self._kink = np.pad(scale, 1) * (k == 0)  # the intrinsic value's part
        self._spans = []
        for start, end in itertools.pairwise([0.0, *stops]):
            steps = list(itertools.pairwise(_steps(start, end)))
            plain = Smile(smile.ssvi).mean_variance
            variances = [(late - early) * plain(early, late, k) for early, late in steps]
            self._spans.append((int(smile.ssvi.piece(end)), variances))

    def solve(self, smile: Smile, slopes: bool = False) -> tuple[np.ndarray, list[np.ndarray]]:
        """The time values [stop, strike]. With `slopes`, also how those of each stop change with
        the corrections up to it [strike, correction], to within a few percent."""
        value, slope = np.zeros(len(self._k)), np.zeros((len(self._k), 0))
        values, all_slopes = [], []
        for piece, variances in self._spans:
            nodes = smile.nodes[piece]
            hats = np.stack([np.interp(self._k, nodes, unit) for unit in np.eye(len(nodes))], 1)
            factor = np.exp(hats @ smile.corrections[piece])
            if slopes:
                slope = np.pad(slope, ((0, 0), (0, len(nodes))))
            for variance in variances:
                before, value = value, self._step(value, variance * factor)
                if slopes:
                    slope[:, -len(nodes) :] += hats * (value - before)[:, None] / 2
                    slope = self._implicit(variance * factor, slope)
                    slope[:, -len(nodes) :] += hats * (value - before)[:, None] / 2
            values.append(value)
            all_slopes.append(slope)
        return np.array(values), all_slopes

    def _step(self, value: np.ndarray, variance: np.ndarray) -> np.ndarray:
        variance = _DIAGONAL * variance
        source = variance * self._kink
        stage = self._implicit(variance, (value + source)[:, None])[:, 0]
        known = value + (stage - value) * (1 - _DIAGONAL) / _DIAGONAL + source
        return self._implicit(variance, known[:, None])[:, 0]

    def _implicit(self, variance: np.ndarray, known: np.ndarray) -> np.ndarray:
        return np.asarray(solve_tridiagonal(variance * self._below, variance * self._above, known))


def _steps(start: float, end: float) -> np.ndarray:
    if not start:
        return np.r_[0.0, end * _EARLY_GROWTH ** np.arange(-24.0, -6), _steps(end / 4, end)]
    return np.geomspace(start, end, 2 + math.ceil(math.log(end / start, _GROWTH)))
