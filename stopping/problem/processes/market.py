"""What the models of share prices share: spots, interest, yields and dividends."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from stopping import checks
from stopping.errors import InputError, warn
from stopping.kernels.tensors import Constant
from stopping.problem.part import TOLERANCE, within
from stopping.problem.processes.curve import Curve

PerAsset = float | Sequence[float]
TermStructure = PerAsset | Mapping[str, Any]
Matrix = Sequence[Sequence[float]]
Payments = Sequence[Mapping[str, Any]]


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
    """Dated payments, each one number or one per asset."""

    def __init__(self, key: str, given: Payments, field: str, high: float) -> None:
        entries = [
            (
                checks.number(f"{key}[{i}].time", entry["time"], low=2 * TOLERANCE),
                checks.numbers(f"{key}[{i}].{field}", entry[field], 0, high),
            )
            for i, entry in enumerate(checks.records(key, given, "time", field))
        ]
        entries.sort(key=lambda entry: entry[0])
        self.times = np.array([time for time, _ in entries])
        self.sizes = [Constant(size) for _, size in entries]
        self.shapes = {f"{key} at {time:g}": size.shape for time, size in entries}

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
        self.rate = Curve("rate", rate)
        if self.rate.shape:
            raise InputError("rate", "must be one number or {times, values}, not one per asset")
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
