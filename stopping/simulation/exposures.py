"""Summaries of all the assets that look ahead by their dynamics.

Each comes with a hedge direction: exposures [path, asset] to the next step's correlated shocks,
scaled so that their sum is a standard normal. `kernels/exposures.py` is the compiled twin.
"""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import exposures as kernel
from stopping.kernels.exposures import CURVE, FARTHEST, FLAT, PEAK, SLOPE, TINY
from stopping.kernels.ranking import PAIR
from stopping.kernels.tensors import FEW_ROWS, Constant, array, compilable, floats
from stopping.kernels.threads import threads
from stopping.problem.processes.correlation import Dense, FactorModel, Uniform
from stopping.simulation.dynamics import Dynamics


def direction(exposure: Tensor, dynamics: Dynamics) -> tuple[Tensor, Tensor, Tensor]:
    """For exposures [path, asset] to the shocks: the direction, the standard deviation [path, 1] of
    their sum, and each shock's correlation with it."""
    size = exposure.abs().sum(1, keepdim=True) + TINY
    exposure = exposure / size
    covariance = dynamics.correlation.times(exposure)
    variance = (exposure * covariance).sum(1, keepdim=True)
    moves = variance > FLAT * exposure.square().sum(1, keepdim=True)
    gain = torch.where(moves, variance, torch.inf).rsqrt()
    return exposure * gain, variance * gain * size, covariance * gain


class Outlook:
    """With weights [asset], the moments of a sum of lognormal prices. Without, the rivals of the
    largest price, or of the smallest if `sign` is -1."""

    def __init__(self, dynamics: Dynamics, sign: int = 1, weights: Constant | None = None) -> None:
        self.dynamics, self.sign, self.weights = dynamics, sign, weights
        self.width = kernel.RIVALS if weights is None else kernel.MOMENTS

    def __call__(
        self, date: int, prices: Tensor, leaders: Tensor | None, own: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The summary [path, width] of prices [path, asset], and the hedge direction. Each path
        may have its `own` rows [path, 4, asset] of the dynamics' outlook."""
        if date == len(self.dynamics.outlook.array) - 1:  # nothing lies ahead of maturity
            return prices.new_zeros(prices.shape[0], self.width), prices[:, :0]
        x = prices.clamp_min(TINY).log_() if self.dynamics.logarithmic else prices
        x = x if self.sign > 0 else -x
        if not compilable(x) or len(x) <= FEW_ROWS:
            return self.plain(date, x, leaders, own)
        first = torch.zeros(len(x), 1) if leaders is None else leaders[:, :1]
        summary, along = x.new_empty(len(x), self.width), x.new_empty(x.shape)
        given = (
            date,
            array(x),
            array(first.int()),
            array(x.new_empty(0, 4, 0) if own is None else own),
        )
        kernel.look_rows(self.tables, given, (summary.numpy(), along.numpy()), threads())
        return summary, along

    def plain(
        self, date: int, x: Tensor, leaders: Tensor | None, own: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        moves = self.dynamics.outlook.like(x)[date][None] if own is None else own
        if self.weights is not None:
            return self._moments(moves, x.exp() * self.weights.like(x))
        assert leaders is not None
        return self._rivals(moves, x, leaders[:, :1])

    def _moments(self, moves: Tensor, terms: Tensor) -> tuple[Tensor, Tensor]:
        """The sum's expected gain by the next date and by maturity, and the standard deviation and
        the skew of its next step."""
        along, deviation, correlations = direction(terms * moves[:, 1], self.dynamics)
        skew = (along * moves[:, 1] * correlations.square()).sum(1, keepdim=True)
        gains = (terms[:, None] * moves[:, ::2].clamp_max(30).expm1()).sum(2)
        return torch.cat((gains, deviation, skew), dim=1), along

    def _rivals(self, moves: Tensor, x: Tensor, leader: Tensor) -> tuple[Tensor, Tensor]:
        """To the next date and to maturity: the leader's forward, and the total and the total
        square of the options to exchange it for each other asset. The direction weighs each
        asset by its chance of passing the leader by maturity."""
        rho, parts = self.dynamics.correlation.rows(leader[:, 0], x), []
        for growth, spread in (moves[:, :2].unbind(1), moves[:, 2:].unbind(1)):
            forward = x + self.sign * growth
            strike, own = forward.gather(1, leader), spread.expand_as(x).gather(1, leader)
            variance = spread * (spread - 2 * rho * own) + own * own
            value, chance = _options(forward.scatter(1, leader, -torch.inf) - strike, variance)
            parts += [strike[:, 0], value.sum(1), value.square().sum(1)]
        return torch.stack(parts, dim=1), direction(chance * moves[:, 1], self.dynamics)[0]

    @cached_property
    def tables(self) -> kernel.Outlook:
        correlation, assets = self.dynamics.correlation, self.dynamics.correlation.assets

        def wide(table: Any) -> np.ndarray:
            margins = [(0, 0)] * (np.ndim(table) - 1) + [(0, -assets % PAIR)]
            return np.pad(floats(table), margins)

        common = matrix = np.empty((0, assets))
        rho = correlation.rho if isinstance(correlation, Uniform) else 0.0
        if isinstance(correlation, FactorModel):
            common = correlation.common.array.T
        if isinstance(correlation, Dense):
            matrix = correlation.matrix.array
        is_sum = self.weights is not None
        return kernel.Outlook(
            moves=wide(self.dynamics.outlook.array),
            returns=wide(self.dynamics.returns.array if is_sum else np.empty((0, 2, assets))),
            weights=wide(self.weights.array if self.weights else np.zeros(assets)),
            sign=np.float32(self.sign),
            rho=np.float32(rho),
            common=floats(wide(common)),
            matrix=wide(matrix),
            strips=kernel.panels(matrix) if len(matrix) else floats(np.empty((0, 0))),
            residual=wide(1 - rho - (common**2).sum(0)),
        )


def _options(lead: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """Roughly the value of options that are `lead` in the money, and their chance of paying."""
    apart = variance.clamp_min(1e-12).sqrt()
    u = (lead.abs() / apart).clamp_max(FARTHEST)
    tail = PEAK * (-u * (SLOPE + u * CURVE)).exp()
    chance = tail * (SLOPE + 2 * CURVE * u)
    return apart * tail + lead.clamp_min(0), torch.where(lead > 0, 1 - chance, chance)
