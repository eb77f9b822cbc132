"""What the models of share prices share: spots, interest, yields and dividends."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping.errors import InputError, warn
from stopping.kernels.tensors import Constant
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.process import Process
from stopping.reading import checks, labels
from stopping.reading.dates import read_time
from stopping.terms import events as kinds
from stopping.terms.events import Event
from stopping.terms.grid import within
from stopping.terms.timeline import Timeline

PerAsset = float | Sequence[float] | Mapping[str, Any]
TermStructure = PerAsset | Mapping[str, Any]
Rows = Sequence[Sequence[float]]
Payments = Sequence[Mapping[str, Any]]
PLAUSIBLE_RATE, PLAUSIBLE_VOLATILITY = 0.99, 3  # per year: more is probably a percentage
_STEEP = 0.01  # a change in a rate or a yield that moves the exercise boundary at once


def spots(given: Any) -> np.ndarray:
    spot = checks.numbers("spot", given)
    checks.positive("spot", float(spot.min()))
    return spot


def warn_of_percent(key: str, values: np.ndarray, plausible: float) -> None:
    """Warn of a number that looks like a percentage typed without dividing by 100."""
    worst = float(values.flat[abs(values).argmax()])
    if abs(worst) > plausible:
        warn(f"{key}: {worst:g} means {100 * worst:g}%; for {worst:g}% write {worst / 100:g}")


class Dividends:
    """Dated payments, each one number or one per asset. Those on calendar dates are known only
    once they are `on_timeline`."""

    def __init__(self, key: str, given: Payments, field: str, high: float) -> None:
        self.key, self.in_cash = key, field == "amount"
        self.kind = kinds.CASH_DIVIDEND if self.in_cash else kinds.PROPORTIONAL_DIVIDEND
        self.entries = [
            (
                read_time(f"{key}[{i}].time", entry["time"]),
                Constant(checks.numbers(f"{key}[{i}].{field}", entry[field], 0, high)),
            )
            for i, entry in enumerate(checks.records(key, given, "time", field))
        ]
        self.shapes = {f"{key} at {time}": size.array.shape for time, size in self.entries}
        self._keep([(time, size) for time, size in self.entries if isinstance(time, float)])

    def _keep(self, placed: list[tuple[float, Constant]]) -> None:
        # Exercise on the day of a dividend sees the price after the drop, and so does the spot.
        ahead = sorted((entry for entry in placed if entry[0] > 0), key=lambda entry: entry[0])
        self.times, self.sizes = np.array([time for time, _ in ahead]), [size for _, size in ahead]

    def events(self, dates: Timeline) -> list[Event]:
        events = []
        for time, size in self.entries:
            dates.clock.years(time, self.key)
            if size.array.ndim:
                amount = None
                detail = "by asset: " + labels.listed([f"{value:g}" for value in size.array])
            else:
                amount, detail = float(size.array), ""
            event = Event(self.kind, dates.clock.resolved(time), amount, kinds.PROCESS)
            events.append(event.but(detail=detail, ends_step=self.in_cash, jump=True))
        return events

    def on_timeline(self, timeline: Timeline) -> "Dividends":
        times, twin = timeline.times_of(timeline.of(self.kind, kinds.PROCESS)), copy.copy(self)
        twin._keep([(time, size) for time, (_, size) in zip(times, self.entries, strict=True)])
        return twin

    def remarks(self, timeline: Timeline) -> list[str]:
        own, reasons = timeline.of(self.kind, kinds.PROCESS), (kinds.IN_THE_SPOT, kinds.LATE)
        return [note for why in reasons for note in timeline.left_out_notes(own, "dividend", why)]

    def due(self, start: float, end: float) -> list[Constant]:
        return self.sizes[within(self.times, start, end)]


class Carry:
    """Interest, yields and dividends: all that moves a price apart from its volatility."""

    def __init__(
        self,
        rate: Any,
        dividend_yield: Any,
        cash_dividends: Payments = (),
        proportional_dividends: Payments = (),
        drift: Any = None,
    ) -> None:
        self.rate = Curve("rate", rate).single()
        self.dividend_yield = Curve("dividend_yield", dividend_yield)
        self.drift = None if drift is None else Curve("drift", drift)
        if self.drift is not None and self.dividend_yield.values.any():
            raise InputError("drift", "replaces rate - dividend_yield; give only one of the two")
        warn_of_percent("rate", self.rate.values, PLAUSIBLE_RATE)
        warn_of_percent("dividend_yield", self.dividend_yield.values, PLAUSIBLE_RATE)
        self.cash = Dividends("cash_dividends", cash_dividends, "amount", math.inf)
        self.proportional = Dividends(
            "proportional_dividends", proportional_dividends, "fraction", 0.999999
        )
        self.shapes = self.cash.shapes | self.proportional.shapes
        self.shapes["dividend_yield"] = self.dividend_yield.shape
        self.shapes["drift"] = self.drift.shape if self.drift else ()

    @property
    def curves(self) -> list[Curve]:
        return [self.rate, self.dividend_yield, *([self.drift] if self.drift else [])]

    def on_timeline(self, timeline: Timeline) -> "Carry":
        twin = copy.copy(self)
        for name in ("rate", "dividend_yield", "drift", "cash", "proportional"):
            if (part := getattr(self, name)) is not None:
                setattr(twin, name, part.on_timeline(timeline))
        return twin

    def discount(self, time: float) -> float:
        return math.exp(-self.rate.integral(0, time))

    def growth(self, start: float, end: float) -> np.ndarray:
        """The logarithm of the expected growth [] or [asset], cash dividends aside."""
        if self.drift is not None:
            growth = self.drift.integral(start, end)
        else:
            growth = self.rate.integral(start, end) - self.dividend_yield.integral(start, end)
        drops = (np.log1p(-fraction.array) for fraction in self.proportional.due(start, end))
        return np.asarray(growth + sum(drops))

    def pay_cash(self, prices: Tensor, start: float, end: float) -> Tensor:
        """The prices [path, asset] after the dividends of a step. None falls below zero."""
        for amount in self.cash.due(start, end):
            prices = (prices - amount.like(prices)).clamp_min(0)
        return prices

    def shifted(self, rate: np.ndarray) -> "Carry":
        twin = copy.copy(self)
        twin.rate = self.rate.shifted(rate)
        return twin


class SharePrices(Process):
    """A process whose drift and discounting come from a Carry."""

    carry: Carry
    movable = True

    def timeline_events(self, dates: Timeline) -> list[Event]:
        return self.carry.cash.events(dates) + self.carry.proportional.events(dates)

    def on_timeline(self, timeline: Timeline) -> Self:
        return self._with(carry=self.carry.on_timeline(timeline))

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        return self.carry.cash.remarks(timeline) + self.carry.proportional.remarks(timeline)

    def market_curves(self) -> list[Curve]:
        return self.carry.curves

    def change_times(self, times: np.ndarray) -> np.ndarray:
        steep = [curve.changes(_STEEP) for curve in self.carry.curves]
        return np.concatenate((self.carry.cash.times, self.carry.proportional.times, *steep))

    def discount(self, time: float) -> float:
        return self.carry.discount(time)
