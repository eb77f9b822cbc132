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
from stopping.problem.processes.gaussian import GaussianProcess
from stopping.problem.processes.local_volatility import smiles_of

_PILOT = 2048
_LARGEST_REGRESSION = 2**20  # entries of an estimated matrix of loadings


class Dynamics:
    """Gaussian moves of the prices, or of their logarithms, given as [step, asset or 1]."""

    def __init__(
        self, logarithmic: bool, mean: np.ndarray, variance: np.ndarray, correlation: Correlation
    ) -> None:
        self.logarithmic, self.correlation = logarithmic, correlation
        self._growth, self._variance = mean + variance / 2 * logarithmic, variance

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
        places = (assets + date * self.correlation.assets).flatten()
        return [row.index_select(0, places).view(assets.shape) for row in self._by_asset.like(like)]

    @cached_property
    def returns(self) -> Constant:
        """[date, 2, asset]: a unit of exposure's expected gain by the next date and by maturity."""
        growth = self.outlook.array[:, ::2]
        return Constant(np.expm1(growth.clip(max=30)) if self.logarithmic else growth)


def dynamics_of(problem: Problem) -> Dynamics:
    process = problem.process
    if not isinstance(process, GaussianProcess):
        return _estimate(problem)
    steps = [process.moments(*span) for span in itertools.pairwise(problem.times)]
    mean, spread = np.stack(np.broadcast_arrays(*steps), axis=1)
    if len(process.carry.cash.times):
        mean = mean + _cash_dividends(problem, process)
    return Dynamics(process.logarithmic, mean, spread**2, process.correlation)


def _cash_dividends(problem: Problem, process: GaussianProcess) -> np.ndarray:
    """What they take from the logarithm of today's forwards in each step, [step, asset]."""
    forward, drops = np.broadcast_to(process.origin.array, process.assets), []
    for span in itertools.pairwise(problem.times):
        forward = forward * np.exp(process.carry.growth(*span))
        paid = sum(amount.array for amount in process.carry.cash.due(*span))
        kept = (1 - paid / forward).clip(1e-3)
        forward = forward * kept
        drops.append(np.log(kept))
    return np.array(drops)


def _estimate(problem: Problem) -> Dynamics:
    """From a pilot run, for a process that does not state its law."""
    assets, factors = problem.process.assets, problem.process.factors
    count = max(64, min(_PILOT, 2**23 // (assets * problem.last)))
    states, noises = zip(
        *((problem.prices(state).double(), noise) for state, noise in problem.pilot(count)),
        strict=True,
    )
    prices = torch.stack(states)
    logarithmic = bool(prices.min() > 0)
    moves = (prices.log() if logarithmic else prices).diff(dim=0)
    variance, mean = torch.var_mean(moves, dim=1, correction=0)
    surprises = (moves - mean[:, None]).flatten(0, 1)
    correlation: Correlation = Uniform(assets)
    if smiles_of(problem.process):
        correlation = problem.process.correlation  # type: ignore[attr-defined]
    elif factors and (factors < assets or factors * assets <= _LARGEST_REGRESSION):
        root = torch.linalg.lstsq(torch.cat(noises[1:]).double(), surprises, driver="gelsd")[0]
        correlation = _with_unit_columns(root.numpy())
    elif not factors and assets**2 <= _LARGEST_REGRESSION:
        correlation = _with_unit_columns(torch.linalg.qr(surprises, mode="r").R.numpy())
    return Dynamics(logarithmic, mean.numpy(), variance.numpy(), correlation)


def _with_unit_columns(root: np.ndarray) -> Dense:
    root[0, ~root.any(0)] = 1  # an asset that never moves may follow any noise
    return Dense(root / np.linalg.norm(root, axis=0))
