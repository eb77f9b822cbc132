"""Payoffs that act on dates of their own: fixings, observations and payments."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from stopping import checks
from stopping.dates import Calendar, read_times
from stopping.errors import InputError
from stopping.problem.exercise import Exercise
from stopping.problem.part import TOLERANCE, dropped, passed
from stopping.problem.payoffs.payoff import Payoff

Dates = int | Sequence[Any] | None


class Schedule:
    """Times given as a count (equally spaced, the last at maturity), as a list, or as None for
    the exercise times. `event` is what one of them is called."""

    def __init__(self, key: str, given: Dates, event: str) -> None:
        self.key, self.event, self.given = key, event, given is not None
        self.listed = read_times(key, given) if checks.is_list(given) else None
        counted = given is not None and self.listed is None
        if counted and isinstance(given, str):
            raise InputError(key, f"must be a count or a list of times, not {given!r}")
        self.count = checks.count(key, given, high=checks.MAX_DATES) if counted else None
        self.years = np.empty(0)
        """Those of the list, once it is dated; negative in the past."""

    def dated(self, calendar: Calendar) -> "Schedule":
        twin = copy.copy(self)
        twin.years = calendar.each(self.key, self.listed or [])
        return twin

    def resolve(self, times: np.ndarray) -> np.ndarray:
        """The times after 0 and up to maturity."""
        if self.count is not None:
            return np.linspace(0, times[-1], self.count + 1)[1:]
        if self.listed is None:
            return times[1:]
        return self.years[(self.years > TOLERANCE) & (self.years <= times[-1] + TOLERANCE)]


class Scheduled(Payoff):
    """A payoff that acts on dates of its own."""

    schedule: Schedule
    continuous = False
    dates = np.empty(0)
    past_advice = ""
    """What a user should know if some of the dates are past."""

    def dated(self, calendar: Calendar) -> Self:
        return self._with(schedule=self.schedule.dated(calendar))

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        years, event = self.schedule.years, self.schedule.event
        past = dropped(event, years[years < 0], "in the past", calendar)
        late = dropped(event, years[years > maturity + TOLERANCE], "after maturity", calendar)
        return [f"{note} {self.past_advice}".strip() for note in past] + late

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return self.schedule.resolve(times)

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        return self.schedule.resolve(times) if self.schedule.given else np.empty(0)

    def on_exercise(self, exercise: Exercise) -> Self:
        if exercise.american and not (self.schedule.given or self.continuous):
            cause = "is required with style american, which has no exercise dates to default to"
            raise InputError(self.schedule.key, cause)
        return self

    def on_grid(self, times: np.ndarray, grid: np.ndarray) -> Self:
        return self._with(dates=self.schedule.resolve(times))

    def due(self, start: float, end: float) -> bool:
        return passed(self.dates, end) > passed(self.dates, start)
