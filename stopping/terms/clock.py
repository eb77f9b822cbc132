"""The model's time: from dates to years after the valuation date, and back."""

import calendar
import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopping.errors import InputError
from stopping.reading.dates import Span, Tenor, Time
from stopping.terms.conventions import year_fraction
from stopping.terms.grid import APART

DAY_COUNTS = ("ACT/365", "ACT/360", "ACT/ACT", "30/360")
_DAY = dt.timedelta(1)


@dataclass(frozen=True)
class Clock:
    """From today on, a later date has more years, so comparing their years compares two dates."""

    today: dt.date | None = None
    day_count: str = "ACT/365"

    @property
    def now(self) -> Time:
        """Time 0, as a date if it has one."""
        return self.today or 0.0

    def resolved(self, time: Time) -> Time:
        """A tenor as the date that it leads to, or as plain years."""
        if not isinstance(time, Tenor):
            return time
        return self.shifted(self.now, time.span, 1)

    def years(self, time: Time, key: str = "") -> float:
        """Negative for a date in the past. `key` is blamed if there is no valuation date."""
        time = self.resolved(time)
        if not isinstance(time, dt.date):
            return time
        if self.today is None:
            raise InputError(key, "is a date, so exercise.valuation_date is required")
        if self.day_count == "30/360":
            return _years_30_360(self.today, time)
        if self.day_count == "ACT/ACT":
            return year_fraction("ACT/ACT ISDA", self.today, time)
        return (time - self.today).days / self._days_a_year

    @property
    def _days_a_year(self) -> int:
        return 360 if "360" in self.day_count else 365

    def each(self, times: Sequence[Time], key: str = "") -> np.ndarray:
        """The years of a list of times, which must not fall."""
        years = np.array([self.years(time, key) for time in times])
        for i in np.flatnonzero(np.diff(years) < 0)[:1]:
            raise InputError(key, f"must increase, but {times[i + 1]} follows {times[i]}")
        return years

    def length(self, span: Span) -> float:
        """A span in years, where no date says when it begins."""
        return span.years(self._days_a_year)

    def shifted(self, time: Time, span: Span, count: int) -> Time:
        """So many spans later, or earlier. From a date, whole days and months give a date."""
        if not (isinstance(time, dt.date) and span.follows_calendar):
            return self.years(time) + count * self.length(span)
        try:
            if span.months is None:
                return time + count * span.length * _DAY
            year, month = divmod(12 * time.year + time.month - 1 + count * span.months, 12)
            return dt.date(year, month + 1, min(time.day, calendar.monthrange(year, month + 1)[1]))
        except (OverflowError, ValueError):
            raise InputError("", f"{span} from {time} is beyond the calendar") from None

    def date(self, time: Time) -> dt.date:
        """The day nearest to a time."""
        if isinstance(time, dt.date):
            return time
        assert self.today is not None
        length = {"ACT/365": 365, "ACT/360": 360}.get(self.day_count, 365.25)
        guess = min(self.today.toordinal() + round(time * length), dt.date.max.toordinal() - 5)
        days = [dt.date.fromordinal(guess + offset) for offset in range(-4, 5)]
        return min(days, key=lambda day: abs(self.years(day) - time))

    def show(self, time: Time) -> str:
        """A time as its user would say it."""
        return f"{time:.10g}" if self.today is None else str(self.date(time))


def _years_30_360(today: dt.date, date: dt.date) -> float:
    """30/360 gives a 31st the time of the day before or after it. It is kept just apart."""
    if date < today:
        return -max(year_fraction("30/360", date, today), APART)
    years = year_fraction("30/360", today, date)
    if date.day != 31 or date == today:
        return years
    return years + APART if today.day >= 30 else years - APART
