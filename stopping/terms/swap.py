"""The terms of a swaption, as dated payments and decisions."""

import bisect
import datetime as dt
import itertools
from dataclasses import dataclass, replace

import numpy as np

from stopping.errors import InputError
from stopping.reading import labels
from stopping.reading.dates import Span, Time
from stopping.terms.clock import Clock
from stopping.terms.events import EXERCISE, FIXED, FLOATING, Event
from stopping.terms.exercise_dates import ADDED, ExerciseDates
from stopping.terms.period_dates import ROLL, on_dates
from stopping.terms.periods import Period, Periods, each_period
from stopping.terms.timeline import Timeline

ROLLED = "taken as the period's start"
MISSED = "just after a period's start"
_NOT_ENTERED = "before any swap that can be entered"
_LONGEST_DELAY = 6 / 7 * ROLL  # six days, in years: a later exercise is no rolled start


@dataclass(frozen=True)
class SwapTerms:
    """The strike and the notional are [] or [period], and the fee [] or [exercise date]."""

    periods: Periods
    strike: np.ndarray
    notional: np.ndarray
    fee: np.ndarray
    notice: Span
    floating_period: Span | None

    def events(self, dates: ExerciseDates) -> list[Event]:
        clock, terms = dates.clock, self.periods
        late = self._just_after_starts(dates)
        rolled = {}
        if terms.calendars is None and terms.convention is None:
            # Dates that were listed on business days show that the periods roll too.
            rolled = {start: day for start, day in late.items() if _all_dates(start, day)}
        if rolled:
            terms = replace(terms, convention="following")
        # Between years and dates, such a difference comes from the length of a year alone.
        meant = {day: start for start, day in late.items() if _all_dates(start) != _all_dates(day)}
        if dates.given and meant:
            dates = replace(dates, given=tuple(meant.get(day, day) for day in dates.given))
        details = dict.fromkeys(late.values(), MISSED)
        details |= dict.fromkeys([*rolled.values(), *meant.values()], ROLLED)

        periods = terms.resolved(clock, rolled)
        decisions = self._decisions(dates, terms, periods)
        decisions = [e.but(detail=details.get(e.effective, e.detail)) for e in decisions]
        payments = self._fixed(periods) + self._floating(clock, terms, periods, rolled)
        return decisions + _as_entered(clock, payments, decisions)

    def _just_after_starts(self, dates: ExerciseDates) -> dict[Time, Time]:
        """Each period's start whose only exercise date nearby comes a few days after it."""
        if dates.given is None or dates.american:
            return {}
        clock, periods = dates.clock, self.periods.resolved(dates.clock)
        days = on_dates(clock, dates.given, [period.start for period in periods])
        days = [self.periods.adjusted(day) for day in days]
        years, late = clock.each(days), {}
        for period in periods:
            start = clock.years(period.start)
            half = _length(clock, period) / 2
            low, high = np.searchsorted(years, [start - half, start + half])
            if high == low + 1 and 0 < years[low] - start < _LONGEST_DELAY:
                late[period.start] = days[low]
        return late

    def _decisions(
        self, dates: ExerciseDates, terms: Periods, periods: list[Period]
    ) -> list[Event]:
        clock, starts = dates.clock, [period.start for period in periods]
        usual = starts[-1:] if dates.american else starts
        edges = [*starts, periods[-1].end]
        events = dates.of_contract(usual, terms, self.notice, edges)
        latest = edges[-1] if dates.american else starts[-1]
        if clock.years(events[-1].effective) > clock.years(latest):
            cause = f"goes on after {clock.show(latest)}, when no period is left to enter"
            raise InputError("exercise", cause)
        years, decisions = clock.each(starts).tolist(), []
        for event, fee in zip(events, self._fees(dates, events), strict=True):
            place = bisect.bisect_left(years, clock.years(event.effective))
            start = event.effective if dates.american and place else starts[place]
            decisions.append(event.but(amount=fee or None, start=start, end=edges[-1]))
        return decisions

    def _fees(self, dates: ExerciseDates, events: list[Event]) -> list[float]:
        """A list has one for each date of the terms, past or not, or else for each from `first`."""
        if self.fee.ndim and dates.american:
            raise InputError("fee", "must be one number with style american")
        allowed = sum(not event.left_out for event in events)
        if self.fee.ndim and len(self.fee) == allowed:
            return [0.0] * (len(events) - allowed) + self.fee.tolist()
        return each_period("fee", self.fee, len(events), "exercise dates")

    def _fixed(self, periods: list[Period]) -> list[Event]:
        strikes = each_period("strike", self.strike, len(periods))
        notionals = each_period("notional", self.notional, len(periods))
        return [
            Event(
                FIXED,
                period.payment,
                notional * strike * period.accrual,
                start=period.start,
                end=period.end,
                notional=notional,
                detail=f"{100 * strike:.6g}% for {period.accrual:.6g} years",
            )
            for period, strike, notional in zip(periods, strikes, notionals, strict=True)
        ]

    def _floating(
        self, clock: Clock, terms: Periods, fixed: list[Period], rolled: dict[Time, Time]
    ) -> list[Event]:
        notionals = each_period("notional", self.notional, len(fixed))
        ends, events = clock.each([period.end for period in fixed]), []
        for start, end in itertools.pairwise(self._floating_edges(clock, terms, fixed, rolled)):
            low, high = clock.years(start), clock.years(end)
            margin = min(ROLL, (high - low) / 4)
            first, last = np.searchsorted(ends, [low + margin, high - margin])
            if len(set(notionals[first : last + 1])) > 1:
                cause = "must not be longer than a period in which the notional stays the same"
                raise InputError("floating_period", cause)
            events.append(Event(FLOATING, end, start=start, end=end, notional=notionals[first]))
        return events

    def _floating_edges(
        self, clock: Clock, terms: Periods, fixed: list[Period], rolled: dict[Time, Time]
    ) -> list[Time]:
        if self.floating_period is None:
            return [fixed[0].start, *(period.end for period in fixed)]
        leg = replace(terms, period=self.floating_period, listed=(), day_count=None)
        if not terms.listed:
            return [fixed[0].start, *(period.end for period in leg.resolved(clock, rolled))]
        edges = [fixed[0].start]
        for period in fixed:
            count = round(_length(clock, period) / clock.length(self.floating_period))
            cuts = (clock.shifted(period.end, self.floating_period, n) for n in range(1 - count, 0))
            edges += [*map(terms.adjusted, cuts), period.end]
        return edges

    def remarks(self, timeline: Timeline) -> list[str]:
        clock, decisions = timeline.clock, timeline.live(EXERCISE)
        notes = self.periods.remarks(clock, self.notice)

        def days(events: list[Event]) -> str:
            return labels.listed([clock.show(event.effective) for event in events])

        if rolled := [event for event in timeline.of(EXERCISE) if event.detail == ROLLED]:
            notes.append(
                f"Exercise on {days(rolled)} was listed just after a period's start, and is taken "
                "to be on that start. To be exact, give dates, and set calendar and convention."
            )
        if missed := [event for event in decisions if event.detail == MISSED]:
            notes.append(
                f"Exercise on {days(missed)} comes just after a period's start, so it does not "
                "enter that period. If it should, list the start itself."
            )
        early = [event for event in decisions if event.effective != event.start]
        early = [event for event in early if event.detail != ADDED]
        if self.notice and early and not timeline.american:
            notes.append(
                f"No period starts on {days(early)}, and the notice is counted back from there. "
                "If the exercise dates are already the days for notice, leave out notice."
            )
        return notes


def _length(clock: Clock, period: Period) -> float:
    """In the model's years."""
    start, end = clock.each([period.start, period.end])
    return float(end - start)


def _all_dates(*times: Time) -> bool:
    return all(isinstance(time, dt.date) for time in times)


def _as_entered(clock: Clock, payments: list[Event], decisions: list[Event]) -> list[Event]:
    """With those payments left out that no exercise from today on could bring."""
    ahead = [e for e in decisions if not e.left_out and clock.years(e.when) >= 0]
    entry = min((clock.years(event.start) for event in ahead), default=np.inf)
    return [e.but(left_out=_NOT_ENTERED) if clock.years(e.end) <= entry else e for e in payments]
