"""Steps of any length under a smile, as tables.

For each price on a grid, a table holds the quantiles of the next move at a grid of normals. A step
is then one look-up at the share's normal, and the share's own law has no error from its length.
"""

import itertools
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from stopping.kernels.diffusion import spread_masses
from stopping.kernels.quantiles import CENTRE, DENSE, NORMAL_STEP, NORMALS, ROW_STEP, ROWS
from stopping.kernels.tensors import Constant, floats
from stopping.problem.smiles.smile import Smile
from stopping.system import signals

LOG_PRICES = DENSE * np.sinh(ROW_STEP * (np.arange(ROWS) - CENTRE))
"""Of the rows."""
FINER = 8
FINE_ROWS = FINER * (ROWS - 1) + 1
_FINE = DENSE / 3 * np.sinh(np.linspace(-9, 9, 1201))
_REACH = 7.5  # of a row's lattice, in standard deviations
_COARSEST, _FINEST = 6, 24  # its nodes in one standard deviation
_GROWTH = 1.15  # of the time, over which the local variance is taken as constant
_SHARED = 1.05  # short steps of one length share a table while the time grows by this factor
_MOST_KEPT = 4096


class TableSequence(NamedTuple):
    tables: list[Constant]  # each once
    chosen: np.ndarray  # [step]: which of them


class StepTables:
    """The tables [row, normal] of one smile, each made when it is first needed."""

    def __init__(self, smile: Smile) -> None:
        self.smile = smile
        self._kept: dict[tuple[float, float, int], Constant] = {}
        self._sequences: dict[tuple[float, ...], TableSequence] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}, "_sequences": {}}

    @cached_property
    def _edges(self) -> list[float]:
        return [0.0, *self.smile.ssvi.expiries[:-1].tolist(), math.inf]

    def along(self, times: tuple[float, ...]) -> TableSequence:
        """Those of the steps from each time to the next."""
        if times not in self._sequences:
            tables = [self.between(*span) for span in itertools.pairwise(times)]
            places = {table: place for place, table in enumerate(dict.fromkeys(tables))}
            chosen = np.array([places[table] for table in tables])
            self._sequences[times] = TableSequence(list(places), chosen)
        return self._sequences[times]

    def between(self, start: float, end: float, rough: bool = False) -> Constant:
        """A `rough` one may be out by a percent, and is not for pricing."""
        length, nodes = max(round(end - start, 11), 1e-11), _COARSEST
        if start and not rough:  # the smile is sharper at the start of a long step than at its end
            nodes = min(int(_COARSEST * math.sqrt(1 + 8 * length / start)), _FINEST)
        start = round(self._shared_start(start, length), 11)
        if (key := (start, length, nodes)) not in self._kept:
            if len(self._kept) > _MOST_KEPT:
                self._kept, self._sequences = {}, {}
            signals.poll()
            self._kept[key] = Constant(floats(_table(self.smile, start, start + length, nodes)))
        return self._kept[key]

    def _shared_start(self, start: float, length: float) -> float:
        if length > (_SHARED - 1) / 2 * start:
            return start
        opens = max(edge for edge in self._edges if edge <= start + 1e-9)
        closes = min(edge for edge in self._edges if edge > opens)
        if start + length > closes + 1e-9:
            return start
        middle = _SHARED ** round(math.log(start + length / 2, _SHARED))
        return max(min(middle - length / 2, closes - length), opens)


def normals_to(table: np.ndarray, log_price: float) -> np.ndarray:
    """The normal [fine row] at which a step ends at a log price, from FINER starts to each row."""
    places = np.arange(FINE_ROWS) / FINER
    row = places.astype(int).clip(max=ROWS - 2)
    starts = DENSE * np.sinh(ROW_STEP * (places - CENTRE))
    moves = table[row] + (places - row).astype(np.float32)[:, None] * np.diff(table, axis=0)[row]
    wanted = (log_price - starts).astype(np.float32)[:, None]
    column = ((moves <= wanted).sum(1, keepdims=True) - 1).clip(0, len(NORMALS) - 2)
    low, high = (np.take_along_axis(moves, at, 1) for at in (column, column + 1))
    share = ((wanted - low) / (high - low).clip(1e-20)).clip(0, 1)
    return np.asarray(NORMALS[column] + share * NORMAL_STEP)[:, 0]


def _table(smile: Smile, start: float, end: float, nodes: int) -> np.ndarray:
    moves = _quantiles(smile, start, end, 1 / nodes) - LOG_PRICES[:, None]
    moves[1:-1] -= np.diff(moves, 2, axis=0) / 12  # so that a straight line is right on average
    if start == 0:
        # From today's price, the smile's first hours are finer than a lattice.
        moves[CENTRE] = _implied_quantiles(smile, end)
    moves[:, 1:-1] -= np.diff(moves, 2, axis=1) / 12
    moves = np.maximum.accumulate(moves, axis=1)
    # Simpson's rule for the mean of the next price, which must be this one.
    middles, density = (moves[:, 1:] + moves[:, :-1]) / 2, np.exp(-(NORMALS**2) / 2)
    between = 2 * np.exp(-((NORMALS[1:] + NORMALS[:-1]) ** 2) / 8)
    mean = (np.exp(moves) @ density + np.exp(middles) @ between) / (density.sum() + between.sum())
    return np.asarray(moves - np.log(mean)[:, None])


def _quantiles(smile: Smile, start: float, end: float, spacing: float) -> np.ndarray:
    """Of the log price [row, normal]. Each row diffuses on a lattice of its own, which is even in
    standard deviations. So a day is resolved as well as a year."""
    spans = itertools.pairwise(_pieces(smile, start, end))
    variances = [(late - early) * smile.mean_variance(early, late, _FINE) for early, late in spans]
    density = np.sum(variances, axis=0) ** -0.5
    distance = np.r_[0.0, np.cumsum(np.diff(_FINE) * (density[1:] + density[:-1]) / 2)]
    origins = np.interp(LOG_PRICES, _FINE, distance)[:, None]
    reach, middle = _REACH + 1, round(_REACH / spacing)
    lattice = spacing * np.arange(-middle, middle + 1)
    distance = np.r_[-reach, distance, distance[-1] + reach]
    logs = np.r_[_FINE[0] - reach / density[0], _FINE, _FINE[-1] + reach / density[-1]]
    nodes = np.interp(origins + lattice, distance, logs)
    gaps = np.diff(nodes, axis=1)
    lower, upper = gaps[:, :-1], gaps[:, 1:]
    # The odds of a jump each way, for a unit of variance, that leave the price without drift.
    down = (1 + upper / 2) / (lower * (lower + upper))
    up = (1 - lower / 2).clip(0) / (upper * (lower + upper))
    masses = np.zeros((len(lattice), ROWS), np.float32)
    masses[middle] = 1
    for variance in variances:
        local = np.interp(nodes[:, 1:-1], _FINE, variance)
        jumps = np.zeros((2, *masses.shape), np.float32)  # none from the lattice's ends
        jumps[:, 1:-1] = (local * down).T, (local * up).T
        spread_masses(masses, *jumps)
    places = lattice[:-1] + spacing / 2
    found = np.array(
        [np.interp(NORMALS, scores, places) for scores in _scores(masses.T.astype(float))]
    )
    return np.asarray(np.interp(origins + found, distance, logs))


def _pieces(smile: Smile, start: float, end: float) -> np.ndarray:
    first, expiries = max(start, end / 32), smile.ssvi.expiries[:-1]
    times = np.geomspace(first, end, 2 + int(math.log(end / first, _GROWTH)))
    return np.unique(np.r_[start, times, expiries[(expiries > start) & (expiries < end)]])


def _scores(masses: np.ndarray) -> np.ndarray:
    """The normal [row, node - 1] that has as much mass below it as lies below each midpoint."""
    bend = np.diff(masses, axis=1) / 24  # the masses are samples of a density, not its integrals
    below = masses.cumsum(1)[:, :-1] + bend
    above = masses[:, ::-1].cumsum(1)[:, -2::-1] - bend
    return _normal_scores(below, above)


def _normal_scores(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """From both tails, each of which is precise where it is small."""
    tail = torch.special.ndtri(torch.from_numpy(np.minimum(below, above).clip(1e-13, 0.5))).numpy()
    return np.asarray(np.maximum.accumulate(np.where(below < above, tail, -tail), axis=-1))


def _implied_quantiles(smile: Smile, time: float) -> np.ndarray:
    """Of the log price [normal], from the slopes of the options that expire at that time."""
    k, values = smile.time_values(time)
    strikes = np.exp(k)
    middles, slopes = np.log((strikes[1:] + strikes[:-1]) / 2), np.diff(values) / np.diff(strikes)
    below = np.where(middles < 0, slopes, 1 + slopes)
    above = np.where(middles < 0, 1 - slopes, -slopes)
    return np.asarray(np.interp(NORMALS, _normal_scores(below, above), middles))
