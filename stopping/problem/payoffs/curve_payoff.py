"""Payoffs that read the curve of a model of interest rates."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.processes.coterminals import Flows
from stopping.problem.processes.process import Process
from stopping.problem.processes.term_structure import Tables, TermStructureModel
from stopping.terms.grid import TYPED, passed
from stopping.terms.timeline import Timeline

_PARTS = np.array([0, 0.1, 0.3, 0.6, 1])  # of the curve beyond the next date, for the inputs
_HIGHEST = 1.0  # of the rates that are shown: those that have exploded would set the inputs' scale


class CurvePayoff(Payoff):
    """A payoff on HullWhite or LiborMarketModel. A subclass defines `value` through `bonds`."""

    interface = "value", "bonds", "features"
    horizon: float = 0.0
    """The latest maturity that it reads, if that is after the last exercise date."""
    feature_names: tuple[str, ...] = (
        "rate to the next date",
        *(f"{part} forward rate" for part in ("nearest", "second", "third", "furthest")),
    )
    _model: TermStructureModel
    _tables: Tables
    _times: np.ndarray
    _flows: dict[float, Flows]

    @property
    def reads_until(self) -> float:
        return self.horizon

    def bonds(self, time: float, prices: Tensor, maturities: Any) -> Tensor:
        """The prices [path, maturity], at a time, of 1 paid at each of the maturities."""
        maturities = np.atleast_1d(np.asarray(maturities, dtype=float))
        if not time - TYPED <= maturities.min() <= maturities.max() <= self._model.horizon + TYPED:
            cause = f"at time {time:g} needs maturities from then to the model's end"
            raise InputError(f"{type(self).__name__}.bonds", cause)
        return self._model.bonds(time, prices, maturities.clip(time))

    def _present_value(
        self, time: float, prices: Tensor, flows: Callable[[float], Flows]
    ) -> Tensor:
        """The value [path] at a time of the payments that `flows` gives for it."""
        if time not in self._flows:
            times, amounts = flows(time)
            # Netted first, since the notionals of neighbouring periods cancel.
            days, places = np.unique(times.clip(time), return_inverse=True)
            self._flows[time] = days, np.bincount(places, amounts)
        times, amounts = self._flows[time]
        (weights,) = self._tables.get(("flows", time), lambda: (amounts,), prices)
        return self.bonds(time, prices, times) @ weights

    def features(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        """The memory, and forward rates: to the next date, and over four later spans."""
        end = max(self.horizon, self._times[-1], time)
        soon = self._times[min(passed(self._times, time), len(self._times) - 1)]
        edges = np.append(time, soon + (end - soon) * _PARTS).clip(time)
        spans = np.diff(edges)
        # Over a few hours, a forward rate would be all rounding.
        (scale,) = self._tables.get(time, lambda: ((spans > 1e-3) / spans.clip(1e-3),), prices)
        rates = -self.bonds(time, prices, edges).clamp_min(1e-30).log().diff(dim=1) * scale
        return torch.cat((rates.clamp_max(_HIGHEST), memory), 1)

    def on_process(self, process: Process) -> Self:
        if not isinstance(process, TermStructureModel):
            cause = f"needs HullWhite or LiborMarketModel, not {type(process).__name__}"
            raise InputError("", f"a {type(self).__name__} {cause}")
        if self.horizon > process.horizon + TYPED:
            raise InputError("end", f"is after the end of the model's rates, {process.horizon:g}")
        return self._with(_model=process, _tables=Tables(), _flows={})

    def on_timeline(self, timeline: Timeline) -> Self:
        return self._with(_times=timeline.times)

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        if self._model.forecast is None:
            return []
        return [f"forecast_rate has no effect on a {type(self).__name__}."]
