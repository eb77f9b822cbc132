"""Drifts and volatilities that depend on each path's own state.

Two trial steps from a state, with every price pushed up and then down, give each asset's variance
and drift there. A pilot run tells how long such a departure from the average lasts.
"""

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.exposures import TINY
from stopping.kernels.tensors import Constant
from stopping.problem.checked import checked
from stopping.problem.problem import Problem
from stopping.problem.processes.heston import Heston
from stopping.problem.processes.local_volatility import LocalVolatility
from stopping.simulation.dynamics import Dynamics, pilot_size

_VARIES = 0.05  # the least departure worth following, as a share of a variance or of its root
_OFTEN = 0.1  # the share of the dates and assets that must show such a departure
_LEAST = 0.01  # of the average variance
_DRIFT, _VARIANCE = 0, 1  # rows of the table, to the next date; those to maturity are 2 further on


class OwnMoves:
    """The table of `Dynamics.outlook` for each path, as linear in its signals."""

    def __init__(self, problem: Problem, dynamics: Dynamics) -> None:
        self.problem, self.logarithmic = problem, dynamics.logarithmic
        correlation, assets = dynamics.correlation, problem.process.assets
        push = correlation.loadings(np.ones(assets))
        shocks = correlation.mix(torch.tensor(push, dtype=torch.float32)[None])[0].numpy()
        size = max(abs(shocks).max(), 1e-6)
        self._push = Constant(np.pad(push, (0, problem.process.factors - len(push))) / size)
        self._gain = Constant(size / np.where(abs(shocks) > 0.05 * size, shocks, np.inf))
        table = dynamics.outlook.array.copy()
        table[:, 1::2] **= 2
        self.floor = Constant(_LEAST * table[:, 1::2])
        self.slopes: dict[int, Constant] = {}
        """For each row of the table that has a signal, its slopes [date, horizon, asset]."""
        walk = zip(range(problem.last), problem.pilot(pilot_size(problem)), strict=False)
        signals = [self._signals(date, state.market) for date, (state, _) in walk]
        for row in signals[0]:
            values = [each[row] for each in signals]
            slopes, means, deviations = _lasting(values, np.diff(problem.times))
            departure = abs(slopes[:, 1]) * deviations
            usual = table[:-1, 3] ** (1 if row == _VARIANCE else 0.5)
            if (departure > _VARIES * usual).mean() > _OFTEN:
                table[:, row::2][:-1] -= slopes * means[:, None]
                self.slopes[row] = Constant(slopes)
        self.table = Constant(table)

    def _signals(self, date: int, state: Tensor) -> dict[int, Tensor]:
        """The drift and the variance per year, each [path, asset]."""
        problem, assets = self.problem, self.problem.process.assets
        if type(problem.process) is Heston:
            return {_VARIANCE: state[:, assets:].contiguous()}
        start, end = problem.grid[problem.steps[date] :][:2].tolist()
        if type(problem.process) is LocalVolatility and self.logarithmic:
            return {_VARIANCE: self.deviations(state, start, end).square() / (end - start)}
        push = self._push.like(state).expand(state.shape[0], -1)
        ends = []
        for noise in (push.contiguous(), -push):
            after = checked(problem.process, "step", state.shape, state, start, end, noise)
            ends.append(self._level(after))
        variance = ((ends[0] - ends[1]) * self._gain.like(state) / 2).square()
        drift = (ends[0] + ends[1]) / 2 - self._level(state) + variance / 2 * self.logarithmic
        return {_DRIFT: drift / (end - start), _VARIANCE: variance / (end - start)}

    def deviations(self, state: Tensor, start: float, end: float) -> Tensor:
        """Roughly the standard deviations [path, asset] of one step, from a single trial."""
        process = self.problem.process
        if type(process) is Heston:
            return (state[:, process.assets :] * (end - start)).sqrt_()
        if type(process) is LocalVolatility and process.smiles is None:
            return process.volatility(start, state) * (end - start) ** 0.5
        push = self._push.like(state).expand(state.shape[0], -1).contiguous()
        after = checked(process, "step", state.shape, state, start, end, push)
        return (self._level(after) - self._level(state)) * self._gain.like(state)

    def _level(self, state: Tensor) -> Tensor:
        prices = state[:, : self.problem.process.assets]
        return prices.clamp_min(TINY).log() if self.logarithmic else prices

    def __call__(self, date: int, state: Tensor) -> Tensor | None:
        """[path, 4, asset], or None where every path has the average."""
        if not self.slopes or date == self.problem.last:
            return None
        signals, table = self._signals(date, state), self.table.like(state)[date]
        moves = table.repeat(state.shape[0], 1, 1)
        for row, slopes in self.slopes.items():
            moves[:, row::2].addcmul_(slopes.like(state)[date], signals[row][:, None])
        moves[:, 1::2].clamp_min_(self.floor.like(state)[date]).sqrt_()
        return moves


def _lasting(signals: list[Tensor], spans: np.ndarray) -> list[np.ndarray]:
    """From each date's signals [path, asset]: the slopes [date, 2, asset] on them of their
    integrals to the next date and to maturity, their means and their deviations [date, asset]."""
    slopes, means, deviations = [], [], []
    following, total = signals[-1], torch.zeros_like(signals[-1])
    for signal, span in zip(signals[::-1], spans[::-1], strict=True):
        step = (signal + following) * (span / 2)
        following, total = signal, total + step
        surprise = signal - signal.mean(0)
        variance = surprise.square().mean(0)
        covariances = [((each - each.mean(0)) * surprise).mean(0) for each in (step, total)]
        slopes.append(torch.stack(covariances) / variance.clamp_min(TINY))
        means.append(signal.mean(0))
        deviations.append(variance.sqrt())
    # Today's state is the same on every path, but a policy may be asked about another.
    if len(slopes) > 1:
        slopes[-1] = slopes[-2]
    return [torch.stack(each[::-1]).numpy() for each in (slopes, means, deviations)]
