"""Payoffs that read the curve of a model of interest rates."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks
from stopping.dates import Calendar, read_span, read_time
from stopping.errors import InputError
from stopping.problem.part import TOLERANCE, passed
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.processes.process import Process
from stopping.problem.processes.term_structure import Tables, TermStructureModel

ROUNDING = 1e-4  # years, under an hour: an exercise time this close to a contract's date is on it
_PARTS = np.array([0, 0.1, 0.3, 0.6, 1])  # of the curve beyond the next date, for the inputs
Flows = tuple[np.ndarray, np.ndarray]  # times and amounts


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

    def bonds(self, time: float, prices: Tensor, maturities: Any) -> Tensor:
        """The prices [path, maturity], at a time, of 1 paid at each of the maturities."""
        maturities = np.atleast_1d(np.asarray(maturities, dtype=float))
        if (
            not time - ROUNDING
            <= maturities.min()
            <= maturities.max()
            <= self._model.horizon + ROUNDING
        ):
            cause = f"at time {time:g} needs maturities from then to the model's end"
            raise InputError(f"{type(self).__name__}.bonds", cause)
        return self._model.bonds(time, prices, maturities.clip(time))

    def _present_value(
        self, time: float, prices: Tensor, flows: Callable[[float], Flows]
    ) -> Tensor:
        times, amounts = flows(time)
        (weights,) = self._tables.get((flows.__name__, time), lambda: (amounts,), prices)
        return self.bonds(time, prices, times) @ weights

    def features(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        """The memory, and forward rates: to the next date, and over four later spans."""
        end = max(self.horizon, self._times[-1], time)
        soon = self._times[min(passed(self._times, time), len(self._times) - 1)]
        edges = np.append(time, soon + (end - soon) * _PARTS).clip(time)
        spans = np.diff(edges)
        # Over a few hours, a forward rate would be all rounding.
        (scale,) = self._tables.get(time, lambda: ((spans > 1e-3) / spans.clip(1e-3),), prices)
        return torch.cat((-self.bonds(time, prices, edges).log().diff(dim=1) * scale, memory), 1)

    def on_process(self, process: Process) -> Self:
        if not isinstance(process, TermStructureModel):
            cause = f"needs HullWhite or LiborMarketModel, not {type(process).__name__}"
            raise InputError("", f"a {type(self).__name__} {cause}")
        if self.horizon > process.horizon + ROUNDING:
            raise InputError("end", f"is after the end of the model's rates, {process.horizon:g}")
        return self._with(_model=process, _tables=Tables())

    def on_grid(self, times: np.ndarray, grid: np.ndarray) -> Self:
        return self._with(_times=times, _tables=Tables())


class Periods:
    """Periods counted back from an end. Without a start they go back to before today."""

    def __init__(self, start: Any, end: Any, period: Any) -> None:
        for key, value in ("end", end), ("period", period):
            if value is None:
                raise InputError(key, "is required")
        self.start = None if start is None else read_time("start", start)
        self.end, self.period = read_time("end", end), read_span("period", period)
        checks.positive("period", self.period.length)

    def placed(self, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
        """The edges [period + 1] in years, and what each period accrues: `period`, or its share
        of that if the first is short."""
        start = 0.0 if self.start is None else calendar.years("start", self.start)
        end, length = calendar.years("end", self.end), self.period.years(calendar)
        if end <= max(start, 0) + TOLERANCE:
            raise InputError(
                "end", "must be after today" if end <= TOLERANCE else "must be after start"
            )
        most = checks.count("periods", math.ceil((end - start) / length) + 2, high=checks.MAX_DATES)
        dates = [self.period.before(self.end, count, calendar) for count in range(most, -1, -1)]
        edges = np.array([calendar.years("end", date) for date in dates])
        edges = edges[passed(edges, start + ROUNDING) - 1 :]
        accruals = np.full(len(edges) - 1, length)
        if self.start is not None:
            if start > edges[0] + ROUNDING:
                accruals[0] *= (edges[1] - start) / (edges[1] - edges[0])
            edges[0] = start
        return edges, accruals
