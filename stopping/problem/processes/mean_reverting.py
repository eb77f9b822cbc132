"""A price that reverts to a forward curve, as those of gas and power do."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping import checks
from stopping.dates import Calendar
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.market import Carry, SharePrices, warn_of_percent


class MeanReverting(SharePrices):
    """The price is forward * exp(X - Var X / 2), with dX = -mean_reversion X dt + volatility dW
    from X = 0. Steps are exact.

    Args:
        forward: The expected price: one number, or `{times, values}`. Each value holds up to and
            at its time.
        mean_reversion: Per year. With 0 the price is lognormal around the curve.
        volatility: Per year: one number, or `{times, values}`.
        rate: The discount rate, continuously compounded: one number, or `{times, values}`.
    """

    def __init__(
        self,
        forward: float | Mapping[str, Any],
        mean_reversion: float,
        volatility: float | Mapping[str, Any],
        rate: float | Mapping[str, Any] = 0.0,
    ) -> None:
        self.forward = Curve("forward", forward).single().instantaneous()
        checks.positive("forward", float(self.forward.values.min()))
        self.mean_reversion = checks.number("mean_reversion", mean_reversion, low=0)
        self.volatility = Curve("volatility", volatility, power=2).single().instantaneous()
        warn_of_percent("volatility", self.volatility.values, 10)
        self.carry = Carry(rate, 0.0)

    def dated(self, calendar: Calendar) -> Self:
        curves = {name: getattr(self, name).dated(calendar) for name in ("forward", "volatility")}
        return super().dated(calendar)._with(**curves)

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        return super().remarks(maturity, calendar) + self.forward.notes + self.volatility.notes

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        """A value holds at its own time, so the price jumps just after it."""
        return self.forward.changes(0) + 1e-7

    def change_times(self, times: np.ndarray) -> np.ndarray:
        steep = self.forward.changes(self.forward.values.mean() / 20) + 1e-7
        return np.concatenate((steep, self.volatility.changes(self.volatility.values.mean() / 10)))

    def _variance(self, start: float, end: float) -> float:
        """Of X at the end, given X at the start."""
        edges, values = self.volatility.pieces(start, end)
        speed, spans = 2 * self.mean_reversion, np.diff(edges)
        grown = -np.expm1(-speed * spans) / speed if speed else spans
        return float((values**2 * grown * np.exp(-speed * (end - edges[1:]))).sum())

    def _log_median(self, time: float) -> float:
        return math.log(self.forward.at(time)) - self._variance(0, time) / 2

    def initial(self, noise: Tensor) -> Tensor:
        return noise.new_full((len(noise), 1), float(self.forward.at(0)))

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        kept = math.exp(-self.mean_reversion * (end - start))
        shift = self._log_median(end) - kept * self._log_median(start)
        logs = (noise * math.sqrt(self._variance(start, end))).add_(shift)
        return logs.add_(state.log(), alpha=kept).exp_()

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount))
        return self._with(volatility=self.volatility.shifted(amount.reshape(())))
