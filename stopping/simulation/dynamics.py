"""How each asset is expected to move from date to date.

Inputs and hedges are built on this. If it is wrong they are less useful, and no less valid.
"""

import itertools
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.tensors import Constant
from stopping.problem.problem import Problem
from stopping.problem.processes.correlation import Correlation, Dense, Uniform
from stopping.problem.processes.gaussian import GaussianProcess, is_gaussian
from stopping.problem.processes.heston import Heston
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.process import Process

PROBIT_TO_LOGIT = 1.7  # sigmoid(1.7 x) is within 0.01 of the normal distribution function
_PILOT = 2048  # paths
_PILOT_PRICES = 2**23  # over all paths, dates and assets
_LARGEST_REGRESSION = 2**20  # entries of an estimated matrix of loadings


class Dynamics:
    """Gaussian moves of the prices, or of their logarithms, given as [step, asset or 1]."""

    def __init__(
        self, logarithmic: bool, mean: np.ndarray, variance: np.ndarray, correlation: Correlation
    ) -> None:
        self.logarithmic, self.correlation = logarithmic, correlation
        self._growth = mean + variance / 2 * logarithmic
        self._variance = variance

    def scaled(self, scale: Constant | None) -> "Dynamics":
        """Those of the prices times a scale [asset], which leaves returns as they are."""
        if scale is None or self.logarithmic:
            return self
        mean, variance = self._growth * scale.array, self._variance * scale.array**2
        return Dynamics(False, mean, variance, self.correlation)

    @cached_property
    def outlook(self) -> Constant:
        """[date, 4, asset]: the forward's growth to the next date and the standard deviation of
        that move, and then both to maturity. At maturity all are 0."""
        steps = np.stack(np.broadcast_arrays(self._growth, self._variance), axis=1)
        steps = np.pad(steps, ((0, 1), (0, 0), (0, 0)))
        table = np.concatenate((steps, steps[::-1].cumsum(0)[::-1]), axis=1)
        table[:, 1::2] = np.sqrt(table[:, 1::2])
        return Constant(np.broadcast_to(table, (*table.shape[:2], self.correlation.assets)))

    @cached_property
    def _by_asset(self) -> Constant:
        return Constant(self.outlook.array[:, :2].swapaxes(0, 1).reshape(2, -1))

    def next_moves(self, date: int | Tensor, assets: Tensor, like: Tensor) -> list[Tensor]:
        """The growth and the standard deviation to the next date of the numbered assets."""
        if self._growth.shape[-1] == self._variance.shape[-1] == 1:  # identical assets
            first = self.outlook.like(like)[:, :2, 0]
            return [first[date, row].expand(assets.shape) for row in range(2)]
        places = (assets + date * self.correlation.assets).flatten()
        return [row.index_select(0, places).view(assets.shape) for row in self._by_asset.like(like)]

    @cached_property
    def returns(self) -> Constant:
        """[date, 2, asset]: a unit of exposure's expected gain by the next date and by maturity."""
        growth = self.outlook.array[:, ::2]
        return Constant(np.expm1(growth.clip(max=30)) if self.logarithmic else growth)


def dynamics_of(problem: Problem, correlation: Correlation | None = None) -> Dynamics:
    """Without a correlation, that is estimated too if the process does not state it."""
    process = problem.process
    if not is_gaussian(process):
        return _estimate(problem, correlation)
    steps = [process.moments(*span) for span in itertools.pairwise(problem.times)]
    mean, spread = np.stack(np.broadcast_arrays(*steps), axis=1)
    if len(process.carry.cash.times):
        mean = mean + _cash_dividends(problem, process)
    return Dynamics(process.logarithmic, mean, spread**2, process.correlation)


def _cash_dividends(problem: Problem, process: GaussianProcess) -> np.ndarray:
    """What they take from the logarithm of today's forwards in each step, [step, asset]."""
    forward = np.broadcast_to(process.origin.array, process.assets)
    drops = []
    for span in itertools.pairwise(problem.times):
        forward = forward * np.exp(process.carry.growth(*span))
        paid = sum(amount.array for amount in process.carry.cash.due(*span))
        kept = (1 - paid / forward).clip(1e-3)
        forward = forward * kept
        drops.append(np.log(kept))
    return np.array(drops)


def pilot_size(problem: Problem) -> int:
    return max(64, min(_PILOT, _PILOT_PRICES // (problem.process.assets * problem.last)))


def _estimate(problem: Problem, correlation: Correlation | None) -> Dynamics:
    """From a pilot run, for a process that does not state its law."""
    process = problem.process
    if correlation is None and _states_its_correlation(process):
        correlation = process.correlation  # type: ignore[attr-defined]
    prices, noises = [], []
    for state, noise in problem.pilot(pilot_size(problem)):
        prices.append(problem.prices(state).contiguous())
        if noise is not None and correlation is None:
            noises.append(noise)
    logarithmic = all(each.min() > 0 for each in prices)
    levels = (each.double().log() if logarithmic else each.double() for each in prices)
    means, variances, surprises = [], [], []
    for before, after in itertools.pairwise(levels):
        move = after - before
        means.append(move.mean(0))
        move -= means[-1]
        variances.append(move.square().mean(0))
        if correlation is None:
            surprises.append(move)
    if correlation is None:
        correlation = _regressed(torch.cat(surprises), torch.cat(noises))
    return Dynamics(logarithmic, np.array(means), np.array(variances), correlation)


def _states_its_correlation(process: Process) -> bool:
    on_many = isinstance(process, GaussianProcess | Heston) and process.assets > 1
    return on_many or smiles_of(process) is not None


def _regressed(surprises: Tensor, noises: Tensor) -> Correlation:
    """From the prices' surprises [row, asset] and the noises [row, factor] behind them."""
    assets, factors = surprises.shape[1], noises.shape[1]
    if factors and (factors < assets or factors * assets <= _LARGEST_REGRESSION):
        root = torch.linalg.lstsq(noises.double(), surprises, driver="gelsd")[0]
        return _with_unit_columns(root.numpy())
    if not factors and assets**2 <= _LARGEST_REGRESSION:
        return _with_unit_columns(torch.linalg.qr(surprises, mode="r").R.numpy())
    return Uniform(assets)


def _with_unit_columns(root: np.ndarray) -> Dense:
    root[0, ~root.any(0)] = 1  # an asset that never moves may follow any noise
    return Dense(root / np.linalg.norm(root, axis=0))
