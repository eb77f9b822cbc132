"""All events of a problem, put into years once."""

import copy
import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stopping.errors import InputError
from stopping.reading import checks, labels
from stopping.reading.dates import Span, Time
from stopping.terms import events as kinds
from stopping.terms.american import AmericanGrid
from stopping.terms.clock import Clock
from stopping.terms.events import EXERCISE, REDEMPTION, Event
from stopping.terms.grid import INSTANT, first_from, merged, nearest, snapped

_DIVIDENDS = kinds.CASH_DIVIDEND, kinds.PROPORTIONAL_DIVIDEND
_NO_TIMES = np.empty(0)


class Timeline:
    """Which events count, and at what time. Equal times are equal floats from here on.

    Args:
        clock: The valuation date and the day count.
        events: In any order. Those of an American option's exercise mark its window.
        american: For an American option, the grid that stands for its window.
        jumps: Further times at which an American holder may want to act just before.
    """

    def __init__(
        self,
        clock: Clock,
        events: Sequence[Event],
        american: AmericanGrid | None = None,
        jumps: np.ndarray = _NO_TIMES,
    ) -> None:
        self.clock = clock
        self.listed = list(events)
        self._jumps = jumps
        decisions = self._ahead(EXERCISE)
        observations = self._ahead(kinds.OBSERVATION)
        ends = merged(merged(decisions, self._ahead(REDEMPTION)), observations)
        if not len(ends):
            last = max((e.when for e in events if e.kind == EXERCISE), key=clock.years)
            raise InputError("", f"the option expired on {clock.show(last)}, before {clock.today}")
        self.maturity = float(ends[-1])
        self.has_observations = len(observations) > 0
        self.expires_today = self.maturity == 0
        self.at_start = 0 in decisions
        """Whether time 0 is an exercise date."""
        self.window = (float(decisions[0]), float(decisions[-1])) if len(decisions) else (0.0, 0.0)
        """The first and the last time at which there is a choice."""
        self.american = american is not None and self.window[1] > 0
        self.american_grid = american if self.window[0] < self.window[1] else None
        later = np.array([INSTANT]) if self.expires_today else ends[ends > 0]
        self.on_grids = np.ones((len(later), 1), dtype=bool)
        """[time after 0, grid]: at which of the times there is a choice, on each of an American
        option's grids or else on the only one. A note has observations that bring none."""
        if self.has_observations:
            self.on_grids[:-1, 0] = np.isin(later[:-1], decisions)
        if self.american_grid is not None:
            later, self.on_grids = self._american_times(self.american_grid, ends)
        self.times = _frozen(np.concatenate(([0.0], later)))
        """Time 0, the exercise times, a note's observations, and maturity."""
        self._place_events()
        stops = [self.years(e.when) for e in self.events if e.ends_step and not e.left_out]
        self.grid = _frozen(np.union1d(self.times, stops))
        """The end of every step, after time 0."""

    def _ahead(self, kind: str) -> np.ndarray:
        """The distinct times, from today on, of the events of a kind that the terms allow."""
        allowed = [e.when for e in self.listed if e.kind == kind and not e.left_out]
        years = snapped(np.array([self.clock.years(when) for when in allowed]), np.zeros(1))
        return merged(_NO_TIMES, years[years >= 0])

    def _american_times(self, grid: AmericanGrid, ends: np.ndarray) -> tuple[np.ndarray, ...]:
        listed = [self.clock.years(e.when) for e in self.listed if e.jump and not e.left_out]
        jumps = snapped(np.concatenate((listed, self._jumps)), ends)
        times, kept = grid.times(*self.window, jumps)
        if self.maturity > self.window[1]:
            return np.append(times, self.maturity), np.pad(kept, ((0, 1), (0, 0)), mode="edge")
        return times, kept

    def _place_events(self) -> None:
        whens = list({time for event in self.listed for time in event.times()})
        exact = np.array([self.clock.years(when) for when in whens])
        self._known = merged(self.times[:1] if self.expires_today else self.times, exact)
        self._years = dict(
            zip(whens, self._known[nearest(exact, self._known)].tolist(), strict=True)
        )
        self.events: list[Event] = []
        """In the order in which they were listed, each with the reason if it is left out."""
        self._decisions: dict[float, Event] = {}
        for event in self.listed:
            reason = event.left_out or self._why_left_out(event)
            if event.kind == EXERCISE and not reason:
                first = self._decisions.setdefault(self.years(event.when), event)
                reason = "" if first is event else kinds.REPEATED
            self.events.append(event.but(left_out=reason) if reason else event)

    def _why_left_out(self, event: Event) -> str:
        """The rules for events that are past, today or too late."""
        time = self.years(event.when)
        if event.kind == kinds.PRICE:  # it holds from its time on
            return ""
        if time <= 0 and event.kind in _DIVIDENDS:
            return kinds.IN_THE_SPOT
        if time == 0 and event.kind == kinds.COUPON:
            return kinds.PAID
        if time < 0 and self.years(event.effective) >= 0 and not self.has_observations:
            return kinds.NO_NOTICE
        if time < 0:
            return kinds.PAST
        if time > self.maturity and event.kind not in (kinds.FIXED, kinds.FLOATING):
            return kinds.LATE
        return ""

    def years(self, time: Time) -> float:
        """One of an event's times in years. It is negative in the past."""
        return self._years[time]

    def of(self, kind: str, owner: str = kinds.PAYOFF) -> list[Event]:
        """A part's events of one kind, those that are left out included."""
        return [event for event in self.events if event.kind == kind and event.owner == owner]

    def live(self, kind: str, owner: str = kinds.PAYOFF) -> list[Event]:
        return [event for event in self.of(kind, owner) if not event.left_out]

    def times_of(self, events: Iterable[Event]) -> np.ndarray:
        return np.array([self.years(event.when) for event in events])

    def decision(self, time: float) -> Event | None:
        """The exercise event that is due at a time, if there is one."""
        return self._decisions.get(0.0 if self.expires_today else time)

    def effective(self, time: float) -> float:
        """When a decision at any time takes effect. The length of a notice varies by a few days
        with the calendar. Between the decisions that are listed, it is interpolated."""
        times = sorted(self._decisions)
        notices = [max(self.years(self._decisions[t].effective) - t, 0) for t in times]
        return time + float(np.interp(time, times, notices)) if times else time

    def snap(self, times: np.ndarray) -> np.ndarray:
        """A part's own times, such as a curve's, made equal to ours where only rounding differs."""
        return snapped(times, np.union1d(self._known, self.grid))

    def with_steps(self, times: np.ndarray) -> "Timeline":
        """With further times at which a step must end."""
        times = self.snap(np.asarray(times, dtype=float))
        twin = copy.copy(self)
        twin.grid = _frozen(merged(self.grid, times[(times > 0) & (times < self.maturity)]))
        checks.count("time steps", len(twin.grid) - 1, high=checks.MAX_DATES)
        return twin

    def to_list(self) -> list[dict[str, Any]]:
        """The events as they were listed, as plain data."""
        return [event.to_dict() for event in self.listed]

    def on_grid(self, american: AmericanGrid) -> "Timeline":
        """The same American option on other dates."""
        return Timeline(self.clock, self.listed, american, self._jumps)

    def dates(self) -> list[Time]:
        """Each of `times` as the terms have it: a date where they give one."""
        listed = (
            e.when for e in self.events if e.kind in (EXERCISE, REDEMPTION, kinds.OBSERVATION)
        )
        whens = {0.0: self.clock.now} | {self.years(when): when for when in listed}
        return [whens.get(time, time) for time in self.times.tolist()]

    def refraction_ends(self, refraction: Span) -> np.ndarray:
        """For an exercise at each of `times`, the first time at which another is allowed."""
        dates = self.dates()
        if not all(isinstance(date, dt.date) for date in dates):
            return self.times + self.clock.length(refraction)
        return np.array([self.clock.years(self.clock.shifted(d, refraction, 1)) for d in dates])

    def first_free(self, refraction: Span) -> np.ndarray:
        """The number of the first date that is allowed after an exercise on each date."""
        following = np.arange(1, len(self.times) + 1)
        return first_from(self.times, self.refraction_ends(refraction)).clip(following)

    def left_out_notes(self, events: Sequence[Event], name: str, reason: str) -> list[str]:
        """A sentence on those of the events that were left out for a reason, if there are any."""
        shown = [self.clock.show(event.effective) for event in events if event.left_out == reason]
        if len(shown) > 1:
            reason = reason.replace(" its ", " their ")
            return [f"The {name}s at {labels.listed(shown)} are {reason}, and were left out."]
        return [f"The {name} at {day} is {reason}, and was left out." for day in shown]


def _frozen(times: np.ndarray) -> np.ndarray:
    times.flags.writeable = False
    return times
