"""Term structures: a rate, a yield or a volatility that changes with time."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stopping import checks
from stopping.dates import Calendar, Time, has_dates, looks_like_a_date, read_times
from stopping.errors import InputError, under
from stopping.problem.part import TOLERANCE


class Curve:
    """A step function of time, with one value for all assets or one for each.

    It is built from a number, a list with one number per asset, or `{times, values, kind}`.
    With kind `forward`, values[i] holds up to times[i], and the last value holds for ever.
    With kind `average`, values[i] is the zero rate or implied volatility from 0 to times[i].
    `power` is 2 for a volatility, whose square is what adds up over time.
    A curve with calendar dates is complete only once it is `dated`.
    """

    def __init__(self, key: str, given: Any, power: int = 1) -> None:
        self.key, self.power, self.low = key, power, 0 if power == 2 else -math.inf
        self.knots, self.notes, self.kind = np.empty(0), list[str](), "forward"
        self.times: list[Time] = []
        if not isinstance(given, Mapping):
            self.values = self.quotes = checks.numbers(key, given, self.low)[None]
            return
        with under(key):
            self._read(given)
        if not self.needs_calendar:
            self._place(Calendar())

    def _read(self, given: Mapping[str, Any]) -> None:
        checks.known_keys(given, ("times", "values", "kind"))
        self.kind = checks.choice("kind", given.get("kind", "forward"), ("forward", "average"))
        times = given.get("times")
        self.times = read_times("times", times if checks.is_list(times) else [times])
        rows: Any = given.get("values")
        if not checks.is_list(rows) or len(rows) != len(self.times):
            raise InputError("values", f"must be a list of {len(self.times)} entries, one per time")
        entries = [checks.numbers(f"values[{i}]", row, self.low) for i, row in enumerate(rows)]
        if len({entry.shape for entry in entries}) > 1:
            raise InputError("values", "must be all numbers, or all lists of one length")
        self.values = self.quotes = np.array(entries)

    def _place(self, calendar: Calendar) -> None:
        """Turn the quotes into the values that hold between knots after time 0."""
        self._calendar = calendar
        times, self.notes = calendar.each(f"{self.key}.times", self.times), []
        live = np.diff(times.clip(0), prepend=0) > 0
        if meant := looks_like_a_date(times[0]):
            self.notes.append(f"The times of {self.key} were read as years, but look like {meant}.")
        if not live.any():
            self.knots, self.values = np.empty(0), self.quotes[-1:]
            return
        if self.kind == "forward" and not live[0]:
            self.notes.append(
                f"The first value of {self.key} has no effect, since each value holds up to its "
                f"time, and its time is {calendar.show(times[0])}."
            )
        times, values = times[live], self.quotes[live]
        if self.kind == "average":
            totals = values.T**self.power * times
            forward = (np.diff(totals, prepend=0) / np.diff(times, prepend=0)).T
            if forward.min() < self.low - 1e-12:
                cause = "imply a negative variance between two times"
                raise InputError(f"{self.key}.values", cause)
            values = np.maximum(forward, self.low) ** (1 / self.power)
        self.knots, self.values = times[:-1], values

    def dated(self, calendar: Calendar) -> "Curve":
        if not self.needs_calendar:
            return self
        twin = copy.copy(self)
        twin._place(calendar)
        return twin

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
        if self.kind == "average":
            raise InputError(f"{self.key}.kind", "must be forward: each value holds up to its time")
        return self

    def labels(self) -> list[str]:
        """A name for each quote."""
        return [f"{t:g}y" if isinstance(t, float) else str(t) for t in self.times] or ["all"]

    def requoted(self, amounts: np.ndarray) -> "Curve":
        """With an amount [] or [quote] added to the values as they were given."""
        twin = copy.copy(self)
        twin.values = twin.quotes = self.quotes + amounts
        if self.times:
            twin._place(self._calendar)
        return twin

    def pieces(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Edges [piece + 1] from start to end, and the value that holds between each two."""
        return np.concatenate(([start], np.clip(self.knots, start, end), [end])), self.values

    def at(self, time: float) -> np.ndarray:
        """The value [] or [asset] that holds up to and at a time."""
        return np.asarray(self.values[np.searchsorted(self.knots, time - TOLERANCE)])

    def changes(self, size: float) -> np.ndarray:
        """The knots at which a value moves by more than size."""
        moves = abs(np.diff(self.values.reshape(len(self.values), -1), axis=0)).max(1)
        return self.knots[moves > size]

    def shifted(self, amount: np.ndarray) -> "Curve":
        twin = copy.copy(self)
        twin.values = np.array([row + amount for row in self.values])
        return twin
