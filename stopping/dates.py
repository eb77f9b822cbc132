"""The one reader of a time: a number of years, or a calendar date."""

import calendar as gregorian
import datetime as dt
import itertools
import re
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from stopping import checks
from stopping.errors import InputError, warn

Time = float | dt.date
DAY_COUNTS = ("ACT/365", "ACT/360", "ACT/ACT", "30/360")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(r"[T ](\d{1,2}:\d\d(:\d\d(\.\d+)?)?)( ?(Z|UTC|[-+]\d\d:?\d\d))?$")
_SPAN = re.compile(r"(\d+\.?\d*) ?(d|days?|w|weeks?|m|months?|y|years?)?")
_FIRST_COMPACT, _LAST_COMPACT = 1900_01_01, 2199_12_31


def read_time(key: str, value: Any) -> Time:
    """A date if the value spells one, as 20270319 does, and else a number of years."""
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[s]"))
    if isinstance(value, dt.date):
        value = value.isoformat()
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return _spelled_date(key, value)
    years = checks.number(key, value)
    if years.is_integer() and _FIRST_COMPACT <= years <= _LAST_COMPACT:
        return _spelled_date(key, str(int(years)))
    return checks.number(key, value, low=0)


def read_date(key: str, value: Any) -> dt.date:
    time = read_time(key, value)
    if not isinstance(time, dt.date):
        raise InputError(key, f"must be a date like 2027-03-19, not {value}")
    return time


def read_times(key: str, values: Any) -> list[Time]:
    """A list of times. Their order is checked as far as it can be without a valuation date."""
    if not checks.is_list(values):
        raise InputError(key, f"must be a list, not {reprlib.repr(values)}")
    if not len(values):
        raise InputError(key, "must not be an empty list")
    if len(values) > checks.MAX_DATES:
        raise InputError(key, f"has {len(values):,} entries; the limit is {checks.MAX_DATES:,}")
    times = [read_time(f"{key}[{i}]", value) for i, value in enumerate(values)]
    for kind in (float, dt.date):
        alike: list[Any] = [time for time in times if isinstance(time, kind)]
        for before, after in itertools.pairwise(alike):
            if after <= before:
                raise InputError(key, f"must increase, but {after} follows {before}")
    return times


def has_dates(times: Any) -> bool:
    return any(isinstance(time, dt.date) for time in times)


def _spelled_date(key: str, text: str) -> dt.date:
    bare = text.strip()
    if clock := _CLOCK.search(bare):
        bare = bare[: clock.start()]
        if clock[1].strip("0:."):
            warn(f"{key}: a date's time of day is ignored; give years for part of a day")
    if re.fullmatch(r"\d{8}", bare):
        bare = f"{bare[:4]}-{bare[4:6]}-{bare[6:]}"
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", bare.lower()))
    try:
        return dt.date(*_year_month_day(key, bare, words))
    except InputError:
        raise
    except (ValueError, OverflowError):
        cause = f"{reprlib.repr(text)} is neither a number nor a date like 2027-03-19"
        raise InputError(key, cause) from None


def _year_month_day(key: str, text: str, words: list[str]) -> tuple[int, int, int]:
    named = [word for word in words if not word.isdigit()]
    if named:
        (name,), (day, year) = named, [word for word in words if word.isdigit()]
        (month,) = [i + 1 for i, full in enumerate(_MONTHS) if full.startswith(name) and name[2:]]
        day, year = (year, day) if len(day) == 4 else (day, year)
        return int(year) + 2000 * (len(year) == 2), month, int(day)
    first, second, third = map(int, words)
    if len(words[0]) == 4:
        return first, second, third
    if len(words[2]) != 4:
        raise ValueError
    # With dots, the day comes first in every country that writes dates so.
    if first > 12 or first == second or "." in text:
        return third, second, first
    if second > 12:
        return third, first, second
    cause = f"{text} is ambiguous, since either number may be the month"
    raise InputError(key, f"{cause}; write a date like 2027-03-19")


def looks_like_a_date(years: float) -> str | None:
    """What a number of years may have been meant as."""
    if 1950 <= years <= 2150:
        return "a calendar year"
    return "a spreadsheet's date" if 30_000 <= years <= 80_000 else None


@dataclass(frozen=True)
class Calendar:
    """Turns dates into years from the valuation date, and back."""

    today: dt.date | None = None
    day_count: str = "ACT/365"

    def years(self, key: str, time: Time) -> float:
        """Negative for a date in the past."""
        if not isinstance(time, dt.date):
            return time
        if self.today is None:
            raise InputError(key, "is a date, so exercise.valuation_date is required")
        return (
            self._between(self.today, time)
            if time >= self.today
            else min(-self._between(time, self.today), -1 / 366)
        )

    def each(self, key: str, times: list[Time]) -> np.ndarray:
        """The years of a list of times, which must not fall."""
        years = np.array([self.years(key, time) for time in times])
        for i in np.flatnonzero(np.diff(years) < 0)[:1]:
            raise InputError(key, f"must increase, but {times[i + 1]} follows {times[i]}")
        return years

    def date(self, years: float) -> dt.date:
        """The day nearest to a time."""
        assert self.today is not None
        length = {"ACT/365": 365, "ACT/360": 360}.get(self.day_count, 365.25)
        guess = min(self.today.toordinal() + round(years * length), dt.date.max.toordinal() - 5)
        days = [dt.date.fromordinal(guess + offset) for offset in range(-4, 5)]
        return min(days, key=lambda day: abs(self.years("", day) - years))

    def show(self, years: float) -> str:
        """A time as its user would say it."""
        return f"{years:.10g}" if self.today is None else str(self.date(years))

    def _between(self, start: dt.date, end: dt.date) -> float:
        if self.day_count == "30/360":
            first = min(start.day, 30)
            last = min(end.day, 30) if first == 30 else end.day
            months = 12 * (end.year - start.year) + end.month - start.month
            return (30 * months + last - first) / 360
        if self.day_count == "ACT/ACT":
            return end.year - start.year + _part_of_year(end) - _part_of_year(start)
        return (end - start).days / int(self.day_count[-3:])


@dataclass(frozen=True)
class Span:
    """A length of time: so many `days`, or else so many years."""

    length: float
    days: bool = False

    def years(self, calendar: Calendar) -> float:
        return (
            self.length / (360 if "360" in calendar.day_count else 365)
            if self.days
            else self.length
        )

    def before(self, time: Time, count: int, calendar: Calendar) -> Time:
        """So many spans earlier. From a date, whole days and months follow the calendar."""
        months = 12 * self.length * count
        if isinstance(time, dt.date) and self.days:
            return time - dt.timedelta(round(self.length * count))
        if isinstance(time, dt.date) and abs(12 * self.length - round(12 * self.length)) < 1e-3:
            year, month = divmod(12 * time.year + time.month - 1 - round(months), 12)
            return dt.date(year, month + 1, min(time.day, gregorian.monthrange(year, month + 1)[1]))
        return calendar.years("", time) - count * self.years(calendar)


def read_span(key: str, value: Any) -> Span:
    """A number of years, a timedelta, or text such as `30 days` or `6M`."""
    if isinstance(value, dt.timedelta):
        value = f"{value / dt.timedelta(1)} days"
    if not isinstance(value, str):
        return Span(checks.number(key, value, low=0))
    if not (found := _SPAN.fullmatch(value.strip().lower())):
        raise InputError(key, f"must be a number of years, or like 30 days or 6M, not {value!r}")
    size, unit = float(found[1]), (found[2] or "y")[0]
    return Span({"d": size, "w": 7 * size, "m": size / 12, "y": size}[unit], days=unit in "dw")


def _part_of_year(day: dt.date) -> float:
    return (day.timetuple().tm_yday - 1) / dt.date(day.year, 12, 31).timetuple().tm_yday
