"""Term structures: a rate, a yield, a volatility or a forward price that changes with time."""

import copy
import datetime as dt
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stopping.errors import InputError, under
from stopping.reading import checks
from stopping.reading.dates import (
    Span,
    Tenor,
    Time,
    has_dates,
    looks_like_a_date,
    read_curve_time,
    read_month,
    read_times,
)
from stopping.terms.clock import Clock
from stopping.terms.timeline import Timeline

KINDS = "forward", "from", "average", "zero", "discount"
DISCOUNTING = "rate", "forecast_rate"
_FAR_BEYOND = 1.25  # times the last quote's time, after which holding it flat deserves a note


def _first_missing_month(labels: Any) -> str | None:
    """Among delivery months and quarters."""
    for label, following in itertools.pairwise(map(str, labels)):
        start, months = read_month(label), 3 if "q" in label.lower() else 1
        assert start is not None
        expected = Clock().shifted(start, Span(months / 12), 1)
        if read_month(following) != expected:
            return f"{expected:%Y-%m}"
    return None


class Curve:
    """A step function of time, with one value for all assets or one for each.

    It is built from a number, a list with one number per asset, or `{times, values, kind}`.
    By its kind, values[i] is:

    - `forward`: what holds up to and at times[i]. The last holds for ever.
    - `from`: what holds from times[i] on. The first holds from today.
    - `average` or `zero`: the zero rate or the implied volatility from today to times[i].
    - `discount`: the discount factor to times[i].

    `power` is 2 for a volatility, whose square is what adds up over time.
    A curve with calendar dates is complete only once it is `on_timeline`.
    """

    def __init__(self, key: str, given: Any, power: int = 1) -> None:
        self.key, self.power = key, power
        self.low = 0 if power == 2 else -math.inf
        self.knots = np.empty(0)
        self.kind, self.kind_is_given = "forward", False
        self.may_be_average = True
        self._missing: str | None = None
        self.times: list[Time] = []
        self.years = np.empty(0)
        """Those of the quotes."""
        self._clock, self._shift = Clock(), np.zeros(())
        self._timeline: Timeline | None = None
        if not isinstance(given, Mapping):
            self.values = self.quotes = checks.numbers(key, given, self.low)[None]
            return
        with under(key):
            self._read(given)
        if not self.needs_calendar:
            self._place()

    def _read(self, given: Mapping[str, Any]) -> None:
        checks.known_keys(given, ("times", "values", "kind"))
        times: Any = given.get("times")
        times = times if checks.is_list(times) else [times]
        self.times = read_times("times", times, read_curve_time)
        by_month = all(read_month(str(time)) for time in times)
        self._missing = _first_missing_month(times) if by_month and not given.get("kind") else None
        self.kind_is_given = by_month or given.get("kind") is not None
        default = "from" if by_month else "forward"
        kind = checks.choice("kind", given.get("kind") or default, KINDS)
        self.kind = "average" if kind == "zero" else kind
        rows: Any = given.get("values")
        if not checks.is_list(rows) or len(rows) != len(self.times):
            raise InputError("values", f"must be a list of {len(self.times)} entries, one per time")
        entries = [checks.numbers(f"values[{i}]", row, self.low) for i, row in enumerate(rows)]
        if len({entry.shape for entry in entries}) > 1:
            raise InputError("values", "must be all numbers, or all lists of one length")
        self.values = self.quotes = np.array(entries)
        if self.kind == "discount":
            if self.power == 2:
                raise InputError("kind", "cannot be discount for a volatility")
            if not 0 < self.quotes.min() <= self.quotes.max() < 2:
                raise InputError("values", "must be discount factors, such as 0.98")
            self.values = np.zeros_like(self.quotes)

    def _place(self) -> None:
        """Turn the quotes into the values that hold between knots after time 0."""
        times = self._clock.each(self.times, f"{self.key}.times")
        self.years = times = self._timeline.snap(times) if self._timeline else times
        live = np.diff(times.clip(0), prepend=0) > 0
        if self.kind == "discount" and (not live.any() or (self.quotes[times == 0] != 1).any()):
            cause = "must be discount factors from the valuation date, which has the factor 1"
            raise InputError(f"{self.key}.values", cause)
        if self.kind == "from":
            first = max(int((times <= 0).sum()) - 1, 0)
            knots, values = times[first + 1 :], self.quotes[first:]
        elif not live.any():
            knots, values = np.empty(0), self.quotes[-1:]
        else:
            knots, values = times[live][:-1], self._between(times[live], self.quotes[live])
        self.knots, self.values = knots, np.array([row + self._shift for row in values])

    def _between(self, times: np.ndarray, quotes: np.ndarray) -> np.ndarray:
        """The value that holds up to each time from the one before."""
        if self.kind == "forward":
            return quotes
        totals = -np.log(quotes.T) if self.kind == "discount" else quotes.T**self.power * times
        forward = (np.diff(totals, prepend=0) / np.diff(times, prepend=0)).T
        if forward.min() < self.low - 1e-12:
            raise InputError(f"{self.key}.values", "imply a negative variance between two times")
        return np.asarray(np.maximum(forward, self.low) ** (1 / self.power))

    def on_timeline(self, timeline: Timeline) -> "Curve":
        if not self.times:
            return self
        twin = copy.copy(self)
        twin._timeline, twin._clock = timeline, timeline.clock
        twin._place()
        return twin

    def remarks(self, horizon: float) -> list[str]:
        """Sentences on quotes that may have been misread, for a trade that ends at the horizon."""
        if not self.times:
            return []
        key, years, show, notes = self.key, self.years, self._clock.show, []
        if meant := looks_like_a_date(years[0]):
            notes.append(f"The times of {key} were read as years, but look like {meant}.")
        if self.kind == "forward" and years[0] <= 0 < years[-1]:
            notes.append(
                f"The first value of {key} has no effect, since each value holds up to its time, "
                f"and its time is {show(years[0])}. To have it hold from then on, set kind: from."
            )
        elif not self.kind_is_given and (meant := self._other_kind()):
            notes.append(f"Each value of {key} was taken to hold up to its time. {meant}")
        if self.kind in ("average", "discount") and years[0] < 0:
            notes.append(
                f"The quotes of {key} before today were left out. The others are taken to count "
                "from the valuation date."
            )
        if self.kind == "discount" and (self.quotes[years > 0][0] == 1).all():
            notes.append(
                f"The discount factor of {key} is still 1 at {show(years[years > 0][0])}, so "
                "the rate until then is 0. The factors must count from the valuation date."
            )
        if self.kind == "discount" and (highest := self.values.max()) > 1:
            notes.append(f"The discount factors of {key} imply a rate of {highest:.0%}.")
        if self._missing:
            notes.append(
                f"{key} has no value for {self._missing}, so the one before it holds. If that is "
                "meant, set kind: from."
            )
        if len(years) > 1 and horizon > self._reach():
            notes.append(
                f"The quotes of {key} end at {show(years[-1])}, and the trade at {show(horizon)}. "
                "The last forward value holds until then."
            )
        return notes

    def _other_kind(self) -> str:
        """Advice, if the default kind is probably not what was meant."""
        if len(self.times) < 2 or not np.ptp(self.quotes, axis=0).any():
            return ""
        if self.key in DISCOUNTING:
            kind = "discount" if self.quotes.min() > 0.3 else "zero"
            what = "discount factors" if kind == "discount" else "zero rates"
            return f"If they are {what}, set kind: {kind}, and otherwise kind: forward."
        if all(isinstance(time, dt.date) and time.day == 1 for time in self.times):
            return (
                "If the dates begin delivery months, set kind: from, and otherwise kind: forward."
            )
        if self.power == 2 and self.may_be_average and isinstance(self.times[0], Tenor):
            return (
                "If they are implied volatilities, set kind: average, and otherwise kind: forward."
            )
        return ""

    def _reach(self) -> float:
        """Up to when the quotes can be said to cover."""
        if self.kind == "from":
            return float(self.years[-1] + _FAR_BEYOND * np.diff(self.years).max())
        return math.inf if self.kind == "forward" else _FAR_BEYOND * float(self.years[-1])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape[1:])

    def integral(self, start: float, end: float) -> np.ndarray:
        """The integral of value ** power from start to end, of shape [] or [asset]."""
        if not len(self.knots):
            return np.asarray((end - start) * self.values[0] ** self.power)
        edges, values = self.pieces(start, end)
        return np.asarray(np.diff(edges) @ values**self.power)

    @property
    def needs_calendar(self) -> bool:
        return has_dates(self.times)

    def single(self) -> "Curve":
        """Itself, unless it has a value for each asset."""
        if self.shape:
            raise InputError(self.key, "must be one number or {times, values}, not one per asset")
        return self

    def instantaneous(self) -> "Curve":
        """Itself, unless its values are averages from time 0, which have no meaning for it."""
        if self.kind not in ("forward", "from"):
            cause = "must be forward or from: each value holds up to its time, or from it on"
            raise InputError(f"{self.key}.kind", cause)
        self.may_be_average = False
        return self

    def labels(self) -> list[str]:
        """A name for each quote."""
        return [f"{t:g}y" if type(t) is float else str(t) for t in self.times] or ["all"]

    def requoted(self, amounts: np.ndarray) -> "Curve":
        """With an amount [] or [quote] added to the values as they were given, or to the zero
        rates of discount factors."""
        twin = copy.copy(self)
        twin.values = twin.quotes = self.quotes + amounts
        if self.kind == "discount":
            twin.quotes = self.quotes * np.exp(-amounts * self.years)
        if self.times:
            twin._place()
        return twin

    def pieces(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Edges [piece + 1] from start to end, and the value that holds between each two."""
        return np.concatenate(([start], np.clip(self.knots, start, end), [end])), self.values

    def at(self, time: float) -> np.ndarray:
        """The value [] or [asset] that holds at a time."""
        place = np.searchsorted(self.knots, time, "right" if self.kind == "from" else "left")
        return np.asarray(self.values[place])

    def changes(self, size: float) -> np.ndarray:
        """The knots at which a value moves by more than size."""
        moves = abs(np.diff(self.values.reshape(len(self.values), -1), axis=0)).max(1)
        return self.knots[moves > size]

    def shifted(self, amount: np.ndarray) -> "Curve":
        twin = copy.copy(self)
        twin.values = np.array([row + amount for row in self.values])
        twin._shift = self._shift + amount
        return twin
