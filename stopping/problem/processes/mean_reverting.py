"""A price that reverts to a forward curve, as those of gas and power do."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping import checks
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.market import Carry, SharePrices, warn_of_percent
from stopping.terms.events import NEW_FORWARD, PROCESS, Event
from stopping.terms.timeline import Timeline

_JUST_AFTER = 1e-7  # years


class MeanReverting(SharePrices):
    """The price is forward * exp(X - Var X / 2), with dX = -mean_reversion X dt + volatility dW
    from X = 0. Steps are exact.

    Args:
        forward: The expected price: one number, or a curve. Each value holds up to and at its
            time, or with `kind: from`, from its time on.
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
        self.forward = Curve("forward", as_curve(self, "forward", forward)).single().instantaneous()
        checks.positive("forward", float(self.forward.values.min()))
        self.mean_reversion = checks.number("mean_reversion", mean_reversion, low=0)
        volatility = as_curve(self, "volatility", volatility)
        self.volatility = Curve("volatility", volatility, power=2).single().instantaneous()
        warn_of_percent("volatility", self.volatility.values, 10)
        self.carry = Carry(as_curve(self, "rate", rate), 0.0)

    def timeline_events(self, dates: Timeline) -> list[Event]:
        jumps = self._jumps(self.forward.on_timeline(dates), 0)
        return [Event(NEW_FORWARD, time, owner=PROCESS, jump=True) for time in jumps.tolist()]

    def on_timeline(self, timeline: Timeline) -> Self:
        forward, volatility = (c.on_timeline(timeline) for c in (self.forward, self.volatility))
        return super().on_timeline(timeline)._with(forward=forward, volatility=volatility)

    def market_curves(self) -> list[Curve]:
        return [self.forward, self.volatility, self.carry.rate]

    @staticmethod
    def _jumps(forward: Curve, size: float) -> np.ndarray:
        """If a value still holds at its own time, the price jumps just after it."""
        return forward.changes(size) + (0 if forward.kind == "from" else _JUST_AFTER)

    def change_times(self, times: np.ndarray) -> np.ndarray:
        steep = self._jumps(self.forward, self.forward.values.mean() / 20)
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
        if name == "forward":
            return self._with(forward=self.forward.requoted(amount))
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount))
        return self._with(volatility=self.volatility.shifted(amount.reshape(())))
