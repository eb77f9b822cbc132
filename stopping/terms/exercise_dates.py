"""From the exercise terms to the days on which a decision is due."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopping.errors import InputError
from stopping.reading.dates import Span, Time, looks_like_a_date
from stopping.terms.clock import Clock
from stopping.terms.events import BEFORE_FIRST, EXERCISE, Event
from stopping.terms.grid import snapped
from stopping.terms.period_dates import on_dates
from stopping.terms.periods import Periods

ADDED = "by exercise.first or at_start"
ASSUMED = "by default; see exercise.at_start"
ANY_TIME = "within the exercise period"


def until(clock: Clock, listed: tuple[Time, ...], maturity: Time) -> tuple[Time, ...]:
    """The listed dates, and maturity if that is not the last of them."""
    end = clock.each([maturity])
    latest = snapped(clock.each(listed[-1:]), end)
    if latest > end:
        raise InputError("dates", f"go on after maturity, {clock.show(maturity)}")
    return listed if latest == end else (*listed, maturity)


@dataclass(frozen=True)
class ExerciseDates:
    """The exercise terms as they were given, with tenors resolved."""

    clock: Clock
    given: tuple[Time, ...] | None = None
    """Past dates included. An American option has its last. None leaves them to the contract."""
    listed: bool = False
    first: Time | None = None
    at_start: bool | None = None
    american: bool = False

    def check(self) -> None:
        """Refuse terms that contradict each other, whatever the contract."""
        clock, opening = self.clock, self._opening
        if self.at_start and opening > 0:
            raise InputError("at_start", "cannot be true when first is after time 0")
        if self.given is None:
            return
        self._check_first("first", self.given[-1])
        if self.at_start is False and opening == 0:
            if self.american:
                raise InputError("at_start", "cannot be false with style american; set first")
            if clock.today is None and 0 in self.given:
                raise InputError("at_start", "cannot be false when times includes 0")

    @property
    def _opening(self) -> float:
        return 0.0 if self.first is None else max(self.clock.years(self.first, "first"), 0.0)

    def _check_first(self, key: str, last: Time) -> None:
        years = snapped(np.array([self.clock.years(last)]), np.array([self._opening]))
        if 0 <= years[0] < self._opening:
            raise InputError(key, f"is after maturity, {self.clock.show(last)}")

    def events(self) -> list[Event]:
        """Those of an option that has no dates of its own. A live trade keeps its terms from day
        to day, so a listed date that is today counts even if at_start is false."""
        assert self.given is not None
        opening = self._opening
        years = snapped(self.clock.each(self.given), np.array([opening]))
        events = []
        for when, time in zip(self.given, years.tolist(), strict=True):
            if time == opening > 0 and isinstance(when, float):
                when = opening
            reason = BEFORE_FIRST if 0 <= time < opening else ""
            events.append(Event(EXERCISE, when, left_out=reason))
        if opening in years or years[-1] < 0:
            return events
        if self.first is not None and opening > 0:
            return [Event(EXERCISE, self.first), *events]
        if self.at_start is False:
            return events
        detail = ASSUMED if self.listed and self.at_start is None else ""
        return [Event(EXERCISE, self.clock.now, detail=detail), *events]

    def of_contract(
        self, usual: Sequence[Time], periods: Periods, notice: Span, own: Sequence[Time]
    ) -> list[Event]:
        """Those of a swaption or a bond, in order. Each has its `effective` business day, and the
        unadjusted one as its `end`. Today is one of them only if the terms say so.

        Args:
            usual: The dates if none were given. An American option ends at the last.
            periods: The contract's, whose business days apply.
            notice: How long before each date the decision is due.
            own: The contract's sorted dates, which a time in years may stand for.
        """
        clock = self.clock

        def event(day: Time, detail: str = "") -> Event:
            meant = on_dates(clock, [day], own)[0] if self.given or detail else day
            effective = periods.adjusted(meant)
            when = periods.shifted(clock, effective, notice, -1)
            # A time in years stays as it was typed, so that `decide` knows it by that name.
            when = day if isinstance(day, float) and not notice else when
            return Event(EXERCISE, when, effective=effective, end=meant, detail=detail)

        days = list(self.given or usual)
        if self.american:
            days[:-1] = [day for day in usual[:-1] if clock.years(day) < clock.years(days[-1])]
        events = [event(day) for day in days]
        opening = -np.inf
        if self.first is not None and days:
            self._check_first("exercise.first", days[-1])
            first = event(self.first, ADDED)
            opening = self._effective(first)
            if clock.years(first.when) >= 0 and opening not in map(self._effective, events):
                events.append(first)
        events += self._today(events, periods, notice, opening)
        events = [
            e.but(left_out=BEFORE_FIRST) if self._effective(e) < opening else e for e in events
        ]
        return sorted(events, key=self._effective)

    def _today(
        self, events: list[Event], periods: Periods, notice: Span, opening: float
    ) -> list[Event]:
        """Today's decision, if the style or at_start gives one that the dates do not."""
        clock = self.clock
        decisions = snapped(np.array([clock.years(event.when) for event in events]), np.zeros(1))
        if not (self.american or self.at_start) or 0 in decisions:
            return []
        day = periods.shifted(clock, clock.now, notice, 1)
        if self.american and (decisions.max() < 0 or clock.years(day) < opening):
            return []
        detail = ANY_TIME if self.american and not self.at_start else ADDED
        return [Event(EXERCISE, clock.now, effective=day, end=day, detail=detail)]

    def _effective(self, event: Event) -> float:
        return self.clock.years(event.effective)

    def remarks(self) -> list[str]:
        last = self.given[-1] if self.given else 0.0
        meant = None if isinstance(last, dt.date) else looks_like_a_date(last)
        if meant is None:
            return []
        return [
            f"The maturity of {last:g} was read as years, but looks like {meant}. "
            "Write a date like 2027-03-19."
        ]
