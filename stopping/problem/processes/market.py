"""What the models of share prices share: spots, interest, yields and dividends."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping import checks
from stopping.dates import Calendar, Time, read_time
from stopping.errors import InputError, warn
from stopping.kernels.tensors import Constant
from stopping.problem.part import TOLERANCE, dropped, passed, within
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.process import Process

PerAsset = float | Sequence[float] | Mapping[str, Any]
TermStructure = PerAsset | Mapping[str, Any]
Rows = Sequence[Sequence[float]]
Payments = Sequence[Mapping[str, Any]]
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
    once they are `dated`."""

    def __init__(self, key: str, given: Payments, field: str, high: float) -> None:
        self.key = key
        self.entries = [
            (
                read_time(f"{key}[{i}].time", entry["time"]),
                Constant(checks.numbers(f"{key}[{i}].{field}", entry[field], 0, high)),
            )
            for i, entry in enumerate(checks.records(key, given, "time", field))
        ]
        self.shapes = {f"{key} at {time}": size.array.shape for time, size in self.entries}
        self._place(Calendar(), [each for each in self.entries if isinstance(each[0], float)])

    def _place(self, calendar: Calendar, entries: list[tuple[Time, Constant]]) -> None:
        placed = [(calendar.years(self.key, time), size) for time, size in entries]
        placed.sort(key=lambda entry: entry[0])
        # Exercise on the day of a dividend sees the price after the drop, and so does the spot.
        self.past = np.array([time for time, _ in placed if time < 2 * TOLERANCE])
        self.times = np.array([time for time, _ in placed[len(self.past) :]])
        self.sizes = [size for _, size in placed[len(self.past) :]]

    def dated(self, calendar: Calendar) -> "Dividends":
        twin = copy.copy(self)
        twin._place(calendar, self.entries)
        return twin

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        late = self.times[passed(self.times, maturity) :]
        past = dropped("dividend", self.past, "already out of the spot", calendar)
        return past + dropped("dividend", late, "after maturity", calendar)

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
        warn_of_percent("rate", self.rate.values, 0.99)
        warn_of_percent("dividend_yield", self.dividend_yield.values, 0.99)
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

    def dated(self, calendar: Calendar) -> "Carry":
        twin = copy.copy(self)
        for name in ("rate", "dividend_yield", "drift", "cash", "proportional"):
            if (part := getattr(self, name)) is not None:
                setattr(twin, name, part.dated(calendar))
        return twin

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        notes = [note for curve in self.curves for note in curve.notes]
        for dividends in (self.cash, self.proportional):
            notes += dividends.remarks(maturity, calendar)
        return notes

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

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        return np.concatenate((self.carry.cash.times, self.carry.proportional.times))

    def change_times(self, times: np.ndarray) -> np.ndarray:
        steep = [curve.changes(_STEEP) for curve in self.carry.curves]
        return np.concatenate((self.jump_times(times), *steep))

    def dated(self, calendar: Calendar) -> Self:
        return self._with(carry=self.carry.dated(calendar))

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        return self.carry.remarks(maturity, calendar)

    def discount(self, time: float) -> float:
        return self.carry.discount(time)
