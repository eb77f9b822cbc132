"""Payoffs that act on dates of their own: fixings, observations and payments."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from stopping.errors import InputError
from stopping.problem.payoffs.payoff import Payoff
from stopping.reading import checks
from stopping.reading.dates import read_times
from stopping.terms.events import LATE, PAID, PAST, PAYOFF, Event
from stopping.terms.grid import passed
from stopping.terms.timeline import Timeline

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

    def events(self, dates: Timeline, owner: str, amount: float | None) -> list[Event]:
        if self.listed is not None:
            dates.clock.each(self.listed, self.key)
            times = [dates.clock.resolved(time) for time in self.listed]
        elif dates.expires_today:
            times = []
        elif self.count is not None:
            times = np.linspace(0, dates.maturity, self.count + 1)[1:].tolist()
        else:
            times = dates.dates()[1:]
        return [
            Event(self.event, time, amount, owner, ends_step=True, jump=self.given)
            for time in times
        ]


class Scheduled(Payoff):
    """A payoff that acts on dates of its own."""

    schedule: Schedule
    continuous = False
    dates = np.empty(0)
    """The times of its events after 0, and up to maturity."""
    past_advice = ""
    """What a user should know if some of the dates are past."""
    _owner = PAYOFF
    _amount: float | None = None  # what each event pays, or the level that it watches
    _maturity = np.inf

    def timeline_events(self, dates: Timeline) -> list[Event]:
        return [] if self.continuous else self.schedule.events(dates, self._owner, self._amount)

    def _own(self, timeline: Timeline) -> list[Event]:
        return timeline.of(self.schedule.event, self._owner)

    def on_timeline(self, timeline: Timeline) -> Self:
        if timeline.american and not (self.schedule.given or self.continuous):
            cause = "is required with style american, which has no exercise dates to default to"
            raise InputError(self.schedule.key, cause)
        times = timeline.times_of(event for event in self._own(timeline) if not event.left_out)
        return self._with(dates=times[times > 0], _maturity=timeline.maturity)

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        past, late, paid = (
            timeline.left_out_notes(self._own(timeline), self.schedule.event, reason)
            for reason in (PAST, LATE, PAID)
        )
        return [f"{note} {self.past_advice}".strip() for note in past] + late + paid

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        """None beyond its events: any further steps serve a scheme, not the contract."""
        return np.empty(0)

    def due(self, start: float, end: float) -> bool:
        return passed(self.dates, end) > passed(self.dates, start)
