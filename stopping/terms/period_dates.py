"""The unadjusted dates of a swap's or a bond's periods."""

import calendar
import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopping.reading import checks
from stopping.reading.dates import Span, Time
from stopping.terms import conventions
from stopping.terms.clock import Clock
from stopping.terms.conventions import BusinessDays
from stopping.terms.grid import TYPED, nearest

ROLL = 7 / 365  # years: holidays move a date by less than a week
_SLACK = 1.05  # on a count of periods, whose lengths vary with the calendar and the day count


def on_dates(clock: Clock, times: Sequence[Time], dates: Sequence[Time]) -> list[Time]:
    """The times, each replaced by one of the sorted dates if it is that date typed in years."""
    years, anchors = np.array([clock.years(time) for time in times]), clock.each(dates)
    found = []
    for time, own, place in zip(times, years, nearest(years, anchors), strict=True):
        typed = isinstance(time, float) or isinstance(dates[place], float)
        found.append(dates[place] if typed and abs(anchors[place] - own) <= TYPED else time)
    return found


@dataclass(frozen=True)
class PeriodDates:
    """Counted back from an end, or listed. Without a start they go back to before today."""

    start: Time | None
    end: Time
    period: Span | None
    listed: tuple[Time, ...] = ()
    first_end: Time | None = None
    """The end of an odd first period."""
    end_of_month: bool | None = None
    calendars: tuple[str, ...] | None = None

    def edges(self, clock: Clock) -> list[Time]:
        """The unadjusted dates from the first period's start to the last one's end."""
        if self.listed:
            return [clock.resolved(time) for time in self.listed]
        regular, end = self._regular(clock), clock.resolved(self.end)
        if self.start is None:
            # The period before today's may still be unpaid.
            passed = sum(clock.years(day) <= 0 for day in regular)
            return regular[max(passed - 2, 0) :]
        head = [clock.resolved(time) for time in (self.start, self.first_end) if time is not None]
        low, high = clock.years(head[-1]), clock.years(end)
        return [*head, *(d for d in regular if low < clock.years(d) < high), end]

    def _usual_period(self, clock: Clock) -> Span | None:
        """The whole months between listed dates, if all but the stubs have the same."""
        edges = [clock.resolved(time) for time in self.listed]
        if not all(isinstance(edge, dt.date) for edge in edges):
            return None
        lengths = np.diff(Clock(clock.today).each(edges))
        inner = lengths[1:-1] if len(lengths) > 2 else lengths[-1:]
        period = Span(round(12 * float(inner[0])) / 12)
        return period if period and (abs(inner - period.length) < ROLL).all() else None

    def _regular(self, clock: Clock) -> list[Time]:
        """The edges that the periods would have with no stubs. They reach beyond any stub."""
        if self.listed:
            return self._regular_around_listed(clock)
        anchor, month_ends = self._cycle(clock)
        regular = self._cycle_through(clock, anchor, month_ends)
        own = [clock.resolved(t) for t in (self.start, self.first_end, self.end) if t is not None]
        return on_dates(clock, regular, sorted({*own, clock.now}, key=clock.years))

    def _regular_around_listed(self, clock: Clock) -> list[Time]:
        edges, period = self.edges(clock), self._usual_period(clock)
        assert period is not None
        lengths = np.diff(Clock(clock.today).each(edges))
        before, after = [edges[0]], [edges[-1]]
        if abs(lengths[0] - period.length) >= ROLL:
            count = math.ceil(lengths[0] / period.length) + 1
            before = [clock.shifted(edges[1], period, step) for step in range(-count, 0)]
        if abs(lengths[-1] - period.length) >= ROLL:
            count = math.ceil(lengths[-1] / period.length) + 1
            after = [clock.shifted(edges[-2], period, step + 1) for step in range(count)]
        return [*before, *edges[1:-1], *after]

    def _cycle_through(self, clock: Clock, anchor: Time, month_ends: bool) -> list[Time]:
        """Whole periods to either side of the anchor, from before the start to the end."""
        period, origin = self.period, clock.years(anchor)
        assert period is not None
        low = 0.0 if self.start is None else clock.years(self.start)
        reaches = max(origin - low, 0), clock.years(self.end) - origin
        back, ahead = (math.ceil(_SLACK * reach / clock.length(period)) for reach in reaches)
        checks.count("periods", back + ahead + 2, high=checks.MAX_DATES)
        if not (isinstance(anchor, dt.date) and period.follows_calendar):
            return [origin + count * clock.length(period) for count in range(-back - 2, ahead + 1)]
        seed = month_end(anchor) if month_ends else anchor
        earlier = conventions.regular_dates(seed, period, -back - 2, month_ends)[:-1]
        later = conventions.regular_dates(seed, period, ahead + 1, month_ends)[1:] if ahead else []
        return [*earlier, anchor, *later]

    def _cycle(self, clock: Clock) -> tuple[Time, bool]:
        """The date that the periods are counted from, and whether they end with their months."""
        end = clock.resolved(self.end)
        month_ends = self._keeps_month_ends(end) or self.shows_month_ends(clock) is True
        if self.first_end is not None:
            first = clock.resolved(self.first_end)
            cycle = self._cycle_through(clock, end, month_ends)
            if on_dates(clock, [first], cycle)[0] not in cycle:  # the last period is odd too
                return first, self._keeps_month_ends(first)
        return end, month_ends

    def _keeps_month_ends(self, anchor: Time) -> bool:
        if not (self.end_of_month and isinstance(anchor, dt.date) and self._is_monthly):
            return False
        if anchor == month_end(anchor):
            return True
        return self.calendars is not None and BusinessDays(self.calendars).ends_month(anchor)

    @property
    def _is_monthly(self) -> bool:
        return self.period is not None and self.period.months is not None

    def shows_month_ends(self, clock: Clock) -> bool | None:
        """With end_of_month unstated, whether the first date lies on month ends counted back from
        the end, and not on the same day of each month. None if it cannot tell the two apart."""
        end = clock.resolved(self.end)
        in_doubt = isinstance(end, dt.date) and end == month_end(end) and self._is_monthly
        if self.end_of_month is not None or not in_doubt:
            return False
        same_days = set(self._cycle_through(clock, end, month_ends=False))
        month_ends = set(self._cycle_through(clock, end, month_ends=True))
        first = self.start if self.first_end is None else self.first_end
        first = None if first is None else clock.resolved(first)
        if same_days == month_ends or first in same_days - month_ends:
            return False
        return True if first in month_ends - same_days else None


def month_end(date: dt.date) -> dt.date:
    return date.replace(day=calendar.monthrange(date.year, date.month)[1])
