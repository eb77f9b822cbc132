"""The periods of a swap or a bond: their payment days, and what each accrues."""

import datetime as dt
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopping.errors import InputError
from stopping.reading.dates import BUSINESS_DAYS, Span, Time
from stopping.terms import conventions
from stopping.terms.clock import Clock
from stopping.terms.conventions import ICMA, BusinessDays, year_fraction
from stopping.terms.events import Event
from stopping.terms.period_dates import ROLL, PeriodDates, month_end
from stopping.terms.timeline import Timeline


class Period(NamedTuple):
    start: Time
    end: Time
    payment: Time
    accrual: float  # in years, by the day count


@dataclass(frozen=True)
class Periods(PeriodDates):
    """With the conventions that move their dates and count their interest."""

    convention: str | None = None
    day_count: str | None = None
    of_bond: bool = False
    """A bond accrues between unadjusted dates, and a swap between adjusted ones."""

    @property
    def business_days(self) -> BusinessDays:
        """A calendar alone brings the market's usual rule, and a rule alone skips weekends."""
        usual = "following" if self.of_bond else "modified following"
        convention = self.convention or (usual if self.calendars else "unadjusted")
        return BusinessDays(self.calendars or (conventions.WEEKENDS,), convention)

    def adjusted(self, time: Time) -> Time:
        return self.business_days.adjusted(time) if isinstance(time, dt.date) else time

    def shifted(self, clock: Clock, time: Time, notice: Span, count: int) -> Time:
        """A notice later (1) or earlier (-1)."""
        if not notice:
            return time
        if notice.unit != BUSINESS_DAYS:
            return clock.shifted(time, notice, count)
        if clock.today is None:
            raise InputError(
                "notice", "is in business days, so exercise.valuation_date is required"
            )
        return self.business_days.advanced(clock.date(time), count * int(notice.length))

    def resolved(self, clock: Clock, moved: dict[Time, Time] | None = None) -> list[Period]:
        """`moved` takes some unadjusted edges to other days than the convention would."""
        self._check(clock)
        edges = self.edges(clock)
        paid = [(moved or {}).get(edge, self.adjusted(edge)) for edge in edges]
        accruing = edges if self.of_bond else paid
        by_schedule = self.day_count in (None, ICMA)
        accruals = self.accruals(
            clock, list(itertools.pairwise(edges if by_schedule else accruing))
        )
        periods = map(Period, accruing, accruing[1:], paid[1:], accruals)
        return [period for period in periods if period.start != period.end]

    def accruals(self, clock: Clock, spans: list[tuple[Time, Time]]) -> list[float]:
        """The years that accrue over each span. Without a day count, a regular period accrues its
        length exactly and a part of one accrues its share, as under ACT/ACT ICMA."""
        if self.day_count not in (None, ICMA):
            dates = ((clock.date(start), clock.date(end)) for start, end in spans)
            return [year_fraction(str(self.day_count), *pair) for pair in dates]
        period = self.period or self._usual_period(clock)
        if period is None:
            return [clock.years(end) - clock.years(start) for start, end in spans]
        # ICMA counts actual days, whatever the model's time does.
        by = Clock(clock.today) if self.day_count == ICMA else clock
        regular = by.each(self._regular(clock))
        counts = np.interp(
            [[by.years(t) for t in span] for span in spans], regular, range(len(regular))
        )
        return list((clock.length(period) * np.diff(counts.reshape(-1, 2))[:, 0]).tolist())

    def elapsed(self, timeline: Timeline, payment: Event, time: float) -> float:
        """The share of a payment's interest that has accrued at any time in years."""
        clock, start, end = timeline.clock, payment.start, payment.end
        edges = timeline.years(start), timeline.years(end)
        if self.day_count in (None, ICMA) or not edges[0] < time < edges[1]:
            return float(np.interp(time, edges, [0, 1]))
        days = [clock.date(time) + dt.timedelta(offset) for offset in (-1, 0, 1)]
        whole, *parts = self.accruals(clock, [(start, day) for day in (end, *days)])
        return float(np.clip(np.interp(time, clock.each(days), parts) / (whole or 1), 0, 1))

    def _check(self, clock: Clock) -> None:
        start_key, end_key = "issue" if self.of_bond else "start", "end"
        if self.listed:
            start_key = end_key = "dates"
        end = clock.years(self.end, end_key)
        clock.each(self.listed, "dates")
        if clock.years(self.adjusted(clock.resolved(self.end))) <= 0:
            raise InputError(end_key, "must be after today")
        start = -math.inf if self.start is None else clock.years(self.start, start_key)
        if end <= start:
            raise InputError("end", f"must be after {start_key}")
        if self.first_end is not None and not start < clock.years(self.first_end) < end:
            raise InputError("first_coupon", "must be after issue and before end")
        times = [t for t in (self.start, self.end, *self.listed) if t is not None]
        dated = all(isinstance(clock.resolved(time), dt.date) for time in times)
        if not dated or not (self.period or Span()).follows_calendar:
            given = {
                "calendar": self.calendars,
                "convention": self.convention,
                "day_count": self.day_count,
                "end_of_month": self.end_of_month or None,
            }
            for key, value in given.items():
                if value is not None:
                    raise InputError(
                        key, "needs periods between calendar dates, not times in years"
                    )
        if self.listed and self.day_count == ICMA and self._usual_period(clock) is None:
            raise InputError("day_count", f"{ICMA} needs regular periods, but for the two stubs")

    def in_words(self, clock: Clock) -> dict[str, str]:
        """The conventions that apply, defaults included."""
        days = self.business_days
        words = {"Interest": self.day_count or "A regular period accrues its length exactly"}
        if self.period is not None:
            anchor, month_ends = self._cycle(clock)
            ends = ", ending with their months" if month_ends else ""
            words["Periods"] = f"Of {self.period}, counted from {clock.show(anchor)}{ends}"
        if self.calendars or self.convention:
            words["Holidays"] = " and ".join(days.calendars)
            words["Interest"] += f", between {'un' if self.of_bond else ''}adjusted dates"
        return words | {"Business days": days.convention.capitalize()}

    def remarks(self, clock: Clock, notice: Span) -> list[str]:
        """Sentences on defaults that are probably not what was meant."""
        notes, edges = [], self.edges(clock)
        if self.shows_month_ends(clock) is None:
            early = [d for d in edges[1:] if isinstance(d, dt.date) and d != month_end(d)]
            if early:
                notes.append(
                    f"The last period ends with its month, but another ends on {early[-1]}. Set "
                    "end_of_month to true if all end with their months, or else to false."
                )
        stub = clock.years(edges[1]) - clock.years(edges[0])
        if self.period and self.first_end is None and stub < min(ROLL, self.period.years() / 4):
            notes.append(
                f"The first period runs only from {clock.show(edges[0])} to {clock.show(edges[1])}"
                ", since periods are counted back from the end. Give both ends unadjusted, or set "
                f"{'first_coupon' if self.of_bond else 'dates'}."
            )
        needs_holidays = self.convention not in (None, "unadjusted") or notice.unit == BUSINESS_DAYS
        if needs_holidays and self.calendars is None:
            notes.append("Only weekends count as holidays. Set calendar for the others.")
        if self.day_count is None and clock.day_count != "ACT/365":
            notes.append(
                f"exercise.day_count is {clock.day_count}, which measures the model's time and not "
                "the interest. For the interest, set the payoff's day_count instead."
            )
        elif self.day_count is None and not self.of_bond and (self.calendars or self.convention):
            notes.append(
                "Each regular period accrues its length exactly. Set the payoff's day_count."
            )
        elif self.day_count is None and isinstance(edges[-1], dt.date) and self.listed:
            notes.append("The listed periods have no day count. Set the payoff's day_count.")
        return notes


def each_period(key: str, values: np.ndarray, count: int, what: str = "periods") -> list[float]:
    """One value for all, or one for each."""
    if values.ndim and len(values) != count:
        raise InputError(key, f"has {len(values)} entries for {count} {what}")
    return list(np.broadcast_to(values, count).tolist())
