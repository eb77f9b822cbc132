"""Term structures: a rate, a yield or a volatility that changes with time."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stopping import checks
from stopping.errors import InputError, under


class Curve:
    """A step function of time, with one value for all assets or one for each.

    It is built from a number, a list with one number per asset, or `{times, values, kind}`.
    With kind `forward`, values[i] holds up to times[i], and the last value holds for ever.
    With kind `average`, values[i] is the zero rate or implied volatility from 0 to times[i].
    `power` is 2 for a volatility, whose square is what adds up over time.
    """

    def __init__(self, key: str, given: Any, power: int = 1) -> None:
        self.power = power
        low = 0 if power == 2 else -math.inf
        if isinstance(given, Mapping):
            with under(key):
                self.knots, self.values = self._read(given, low)
        else:
            self.knots, self.values = np.empty(0), checks.numbers(key, given, low)[None]

    def _read(self, given: Mapping[str, Any], low: float) -> tuple[np.ndarray, np.ndarray]:
        checks.known_keys(given, ("times", "values", "kind"))
        kind = checks.choice("kind", given.get("kind", "forward"), ("forward", "average"))
        times = checks.increasing("times", given.get("times"))
        checks.positive("times[0]", times[0])
        rows: Any = given.get("values")
        if not checks.is_list(rows) or len(rows) != len(times):
            raise InputError("values", f"must be a list of {len(times)} entries, one per time")
        entries = [checks.numbers(f"values[{i}]", row, low) for i, row in enumerate(rows)]
        if len({entry.shape for entry in entries}) > 1:
            raise InputError("values", "must be all numbers, or all lists of one length")
        values = np.array(entries)
        if kind == "average":
            totals = values.T**self.power * times
            forward = (np.diff(totals, prepend=0) / np.diff(times, prepend=0)).T
            if forward.min() < low - 1e-12:
                raise InputError("values", "imply a negative variance between two times")
            values = np.maximum(forward, low) ** (1 / self.power)
        return times[:-1], values

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape[1:])

    def integral(self, start: float, end: float) -> np.ndarray:
        """The integral of value ** power from start to end, of shape [] or [asset]."""
        if not len(self.knots):
            return np.asarray((end - start) * self.values[0] ** self.power)
        edges = np.concatenate(([start], np.clip(self.knots, start, end), [end]))
        return np.asarray(np.diff(edges) @ self.values**self.power)

    def shifted(self, amount: np.ndarray) -> "Curve":
        twin = copy.copy(self)
        twin.values = np.array([row + amount for row in self.values])
        return twin
