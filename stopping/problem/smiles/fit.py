"""The smile that comes closest to implied volatilities on a price with a forward of 1.

SSVI is fitted first. It gives the wings, and the shape between expiries. Its local variance is then
corrected through the forward equation, after Andreasen and Huge (2011), for all expiries at once.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stopping.problem.smiles import black
from stopping.problem.smiles.smile import ForwardEquation, Smile, StrikeReader, strike_grid
from stopping.problem.smiles.ssvi import ARBITRAGE_LIMIT, Ssvi
from stopping.system import signals

OUTLIER = 0.01  # of volatility: the pull of a quote that is missed by more than this fades
FARTHEST = 5.0  # standard deviations from the money, beyond which a quote's pull fades too
_MOST_NODES, _ALL_NODES = 15, 360  # of one expiry, and of all
# What a unit of each costs, as a quote's miss in volatility. All are of log variances.
_BEND, _CHANGE, _SIZE = 0.002, 0.002, 0.001
_NUDGE = 1e-6  # of a parameter, for a finite difference
_SMALLEST_STEP = 1e-3  # of any parameter, below which the search ends
Model = Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]


class Points(NamedTuple):
    """Quotes in order of time, each [quote]."""

    times: np.ndarray
    k: np.ndarray  # the logarithm of the strike over the forward
    volatilities: np.ndarray

    @property
    def spreads(self) -> np.ndarray:
        return np.asarray(self.volatilities * np.sqrt(self.times))

    @property
    def deviations(self) -> np.ndarray:
        """How far each is from the money."""
        return np.asarray(abs(self.k) / self.spreads)


def fit(points: Points) -> Smile:
    return _fit(np.stack(points).tobytes())


@functools.lru_cache(32)
def _fit(packed: bytes) -> Smile:
    """The rows of a book often share their quotes."""
    points = Points(*np.frombuffer(packed).reshape(3, -1))
    weights = 1 / (1 + (points.deviations / FARTHEST) ** 24)
    ssvi = _fit_ssvi(points, weights)
    most = int(np.clip(_ALL_NODES // len(ssvi.expiries), 5, _MOST_NODES))
    nodes = tuple(_nodes(points.k[points.times == expiry], most) for expiry in ssvi.expiries)
    smile, start = Smile(ssvi, nodes), np.zeros(sum(map(len, nodes)))
    model = _corrected(smile, points)
    return smile.with_corrections(_least_squares(model, start, weights, _roughness(smile)))


def misses(smile: Smile, points: Points) -> np.ndarray:
    """The smile's implied volatilities less the quoted ones."""
    return _corrected(smile, points)(np.concatenate(smile.corrections), False)[0]


def _fit_ssvi(points: Points, weights: np.ndarray) -> Ssvi:
    expiries = np.unique(points.times)
    level = float(np.median(points.volatilities)) ** 2

    def surface(x: np.ndarray) -> Ssvi:
        """Any numbers give one that is free of arbitrage."""
        rho = 0.9 * math.tanh(x[0])
        eta = 0.97 * math.sqrt(ARBITRAGE_LIMIT / (1 + abs(rho))) * math.tanh(x[1])
        return Ssvi(expiries, level * np.exp(x[2:]), rho * math.copysign(1, eta), abs(eta))

    def errors(x: np.ndarray) -> np.ndarray:
        variances = surface(x).total_variance(points.times, points.k) / points.times
        return np.asarray(np.sqrt(variances) - points.volatilities)

    def model(x: np.ndarray, slopes: bool) -> tuple[np.ndarray, np.ndarray]:
        here = errors(x)
        if not slopes:
            return here, np.empty(0)
        nudges = _NUDGE * np.eye(len(x))
        return here, np.array([(errors(x + nudge) - here) / _NUDGE for nudge in nudges]).T

    # Where the quotes say nothing, the smile is flat, and so is the term structure.
    units = np.eye(2 + len(expiries))
    penalty = np.vstack((_SIZE * units[:2], _CHANGE * np.diff(units[2:], axis=0)))
    return surface(_least_squares(model, np.r_[-0.3, 0.5, 0 * expiries], weights, penalty))


def _nodes(k: np.ndarray, most: int) -> np.ndarray:
    """As dense as the quotes are."""
    k = np.unique(k)
    return np.quantile(k, np.linspace(0, 1, min(len(k), most)))


def _roughness(smile: Smile) -> np.ndarray:
    """Rows [term, correction] that are 0 if the corrections are straight, steady and small."""
    units = np.eye(sum(map(len, smile.nodes)))
    own, rows = smile.with_corrections(units).corrections, [_SIZE * units]
    for piece, nodes in enumerate(smile.nodes):
        gaps = np.diff(nodes) / math.sqrt(smile.ssvi.at_the_money(smile.ssvi.expiries[piece]))
        gaps = gaps.clip(0.02)[:, None]
        slopes = np.diff(own[piece], axis=0) / gaps
        rows.append(_BEND * np.diff(slopes, axis=0) / np.sqrt(gaps[1:] + gaps[:-1]))
        if piece:
            earlier = [np.interp(nodes, smile.nodes[piece - 1], each) for each in own[piece - 1].T]
            rows.append(_CHANGE * (own[piece] - np.array(earlier).T))
    return np.vstack(rows)


def _corrected(smile: Smile, points: Points) -> Model:
    expiries, roots = smile.ssvi.expiries, np.sqrt(points.times)
    grid = strike_grid(smile.ssvi, expiries[0], expiries[-1])
    equation = ForwardEquation(smile, grid, expiries)
    k = points.k.clip(-2 * FARTHEST * points.spreads, 2 * FARTHEST * points.spreads)
    readers = [StrikeReader(grid, k[points.times == expiry]) for expiry in expiries]

    def model(x: np.ndarray, slopes: bool) -> tuple[np.ndarray, np.ndarray]:
        values, changes = equation.solve(smile.with_corrections(x), slopes)
        prices = np.concatenate([each.values(v) for each, v in zip(readers, values, strict=True)])
        spreads = black.implied_spread(k, prices, points.spreads)
        blocks = [each.slopes(change) for each, change in zip(readers, changes, strict=True)]
        by_price = np.vstack([np.pad(b, ((0, 0), (0, len(x) - b.shape[1]))) for b in blocks])
        vegas = roots * black.vega(k, spreads).clip(1e-12)
        return spreads / roots - points.volatilities, by_price / vegas[:, None]

    return model


def _least_squares(
    model: Model, x: np.ndarray, weights: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """Gauss-Newton on Cauchy's loss, which lets go of an outlier, plus |penalty @ x|^2. `model`
    gives the errors, and if asked their slopes [quote, parameter]."""
    stiffness = penalty.T @ penalty

    def cost(errors: np.ndarray, at: np.ndarray) -> float:
        return float(weights @ np.log1p((errors / OUTLIER) ** 2) * OUTLIER**2 + at @ stiffness @ at)

    for _ in range(40):
        signals.poll()
        errors, slopes = model(x, True)
        pulls = slopes.T * weights / (1 + (errors / OUTLIER) ** 2)
        normal = pulls @ slopes + stiffness + 1e-12 * np.eye(len(x))
        step = -np.linalg.solve(normal, pulls @ errors + stiffness @ x)
        step, before = step / max(1, abs(step).max()), cost(errors, x)
        while not cost(model(x + step, False)[0], x + step) <= before:
            step = step / 3
            if abs(step).max() < _SMALLEST_STEP:
                return x
        x = x + step
        if abs(step).max() < _SMALLEST_STEP:
            break
    return x
