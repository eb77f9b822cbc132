"""The one reader of a time (years, a date or a tenor), and of a length of time."""

import datetime as dt
import itertools
import re
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from stopping.errors import InputError, warn
from stopping.reading import checks

Time = float | dt.date
YEARS, DAYS, BUSINESS_DAYS = "years", "days", "business days"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(r"[T ](\d{1,2}:\d\d(:\d\d(\.\d+)?)?)( ?(Z|UTC|[-+]\d\d:?\d\d))?$")
_SPAN = re.compile(r"(\d+\.?\d*) ?([a-z ]*)")
_YEARS_AND_MONTHS = re.compile(r"(\d+) ?y ?(\d+) ?m")
# Each unit's spellings, its size, and what the size counts.
_UNITS: tuple[tuple[str, int | Fraction, str], ...] = (
    ("(calendar )?d(ays?)?", 1, DAYS),
    ("bd|(business|working) ?days?", 1, BUSINESS_DAYS),
    ("w(ks?|eeks?)?", 7, DAYS),
    ("m(os?|onths?)?", Fraction(1, 12), YEARS),
    ("(y(rs?|ears?)?)?", 1, YEARS),
)
_FIRST_COMPACT, _LAST_COMPACT = 1900_01_01, 2199_12_31


@dataclass(frozen=True)
class Span:
    """A length of time, in years, days or business days."""

    length: float = 0.0
    unit: str = YEARS

    @property
    def months(self) -> int | None:
        """How many whole months it is, if any. A month may be typed as 0.0833 years."""
        months = round(12 * self.length)
        return months if self.unit == YEARS and abs(12 * self.length - months) < 1e-3 else None

    @property
    def follows_calendar(self) -> bool:
        """Whether it leads from one date to another."""
        return self.months is not None if self.unit == YEARS else float(self.length).is_integer()

    def years(self, days_a_year: int = 365) -> float:
        if self.unit == YEARS:
            return self.length
        days = self.length * 7 / 5 if self.unit == BUSINESS_DAYS else self.length
        return days / days_a_year

    def __bool__(self) -> bool:
        return self.length > 0

    def __str__(self) -> str:
        count, unit = self.length, self.unit
        if self.months is not None and self.months % 12:
            count, unit = self.months, "months"
        return f"{count:g} {unit.removesuffix('s') if count == 1 else unit}"


class Tenor(float):
    """A time such as 6M. It is so many years, unless a valuation date makes it a date."""

    span: Span

    def __new__(cls, span: Span) -> Self:
        tenor = super().__new__(cls, span.years())
        tenor.span = span
        return tenor

    def __reduce__(self) -> tuple[type, tuple[Span]]:
        return Tenor, (self.span,)

    def __str__(self) -> str:
        count, _, unit = str(self.span).partition(" ")
        return count + unit[0].upper()


def read_span(key: str, value: Any, business_days: bool = False) -> Span:
    """A number of years, a timedelta, or text such as `30 days` or `6M`."""
    if isinstance(value, dt.timedelta):
        value = f"{value / dt.timedelta(1)} days"
    if not isinstance(value, str):
        return Span(checks.number(key, value, low=0))
    span = _spelled_span(value)
    if span is None:
        raise InputError(key, f"must be a number of years, or like 30 days or 6M, not {value!r}")
    if span.unit == BUSINESS_DAYS and not (business_days and span.follows_calendar):
        raise InputError(key, f"cannot be {value}; only a notice counts whole business days")
    return span


def read_step(value: Any) -> float:
    """A `max_step` in years."""
    return checks.positive("max_step", read_span("max_step", value).years())


def read_wait(key: str, value: Any, business_days: bool = False) -> Span:
    """A notice or a refraction, which is seldom meant in whole years if it has no unit."""
    span = read_span(key, value, business_days)
    if isinstance(value, int) and value > 1:
        warn(f"{key}: {value} means {value} years; for days, write {value} days")
    return span


def _spelled_span(text: str) -> Span | None:
    text = text.strip().lower()
    if found := _YEARS_AND_MONTHS.fullmatch(text):
        return Span(int(found[1]) + int(found[2]) / 12)
    if found := _SPAN.fullmatch(text):
        for spellings, size, unit in _UNITS:
            if re.fullmatch(spellings, found[2]):
                return Span(float(Fraction(found[1]) * size), unit)
    return None


def read_time(key: str, value: Any) -> Time:
    """A date if the value spells one, as 20270319 does, or a Tenor, or a number of years."""
    if isinstance(value, Tenor):
        return value
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[s]"))
    if isinstance(value, dt.date):
        value = value.isoformat()
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            if _spelled_span(value) is not None:
                return Tenor(read_span(key, value))
            return _spelled_date(key, value)
    years = checks.number(key, value)
    if years.is_integer() and _FIRST_COMPACT <= years <= _LAST_COMPACT:
        return _spelled_date(key, str(int(years)))
    return checks.number(key, value, low=0)


def read_date(key: str, value: Any) -> dt.date:
    time = read_time(key, value)
    if not isinstance(time, dt.date):
        meant = looks_like_a_date(time)
        hint = f", which looks like {meant}" if meant else ""
        raise InputError(key, f"must be a date like 2027-03-19, not {value}{hint}")
    return time


def read_curve_time(key: str, value: Any) -> Time:
    """A time, which in a curve may also be a month or overnight."""
    text = str(value).strip()
    if isinstance(value, dt.timedelta):
        return Tenor(read_span(key, value))
    if text.upper() in ("ON", "O/N"):
        return Tenor(Span(1, DAYS))
    return read_month(text) or read_time(key, value)


def read_times(key: str, values: Any, read: Callable[[str, Any], Time] = read_time) -> list[Time]:
    """A list of times. Their order is checked as far as it can be without a valuation date."""
    if not checks.is_list(values):
        raise InputError(key, f"must be a list, not {reprlib.repr(values)}")
    if not len(values):
        raise InputError(key, "must not be an empty list")
    if len(values) > checks.MAX_DATES:
        raise InputError(key, f"has {len(values):,} entries; the limit is {checks.MAX_DATES:,}")
    times = [read(f"{key}[{i}]", value) for i, value in enumerate(values)]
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
    """Raises ValueError if the words are no date."""
    named = [word for word in words if not word.isdigit()]
    if named:
        (name,) = named
        day, year = [word for word in words if word.isdigit()]
        if len(day) == 4:
            day, year = year, day
        century = 2000 if len(year) == 2 else 0
        return century + int(year), _month_number(name), int(day)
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


def _month_number(name: str) -> int:
    """From three or more of its first letters."""
    for number, month in enumerate(_MONTHS, 1):
        if len(name) >= 3 and month.startswith(name):
            return number
    raise ValueError


def looks_like_a_date(years: float) -> str | None:
    """What a number of years may have been meant as."""
    if 1950 <= years <= 2150:
        return "a calendar year"
    return "a spreadsheet's date" if 30_000 <= years <= 80_000 else None


def read_month(text: str) -> dt.date | None:
    """The first day of a month like 2027-07 or Jul-27, or of a quarter like Q3-27; or None."""
    if quarter := re.fullmatch(r"(?i)(\d{4})?\W?q([1-4])\W?(\d{2}|\d{4})?", text):
        year = int(quarter[1] or quarter[3] or 0)
        century = 2000 if year < 100 else 0
        return dt.date(century + year, 3 * int(quarter[2]) - 2, 1) if year else None
    words = re.findall(r"\d+|[^\W\d]+", text.lower())
    if len(words) != 2 or _spelled_span(text) is not None or "." in text:
        return None
    month, year = reversed(words) if len(words[0]) == 4 and words[0].isdigit() else words
    if len(year) != 4 and (month.isdigit() or len(year) != 2):
        return None
    try:
        order = [year, month, "1"] if month.isdigit() else ["1", month, year]
        return dt.date(*_year_month_day("", text, order))
    except ValueError:
        return None
