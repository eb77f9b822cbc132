"""Day counts, holiday calendars and schedules, from QuantLib.

QuantLib is imported only once dates are used. Parts hold the names of conventions and never its
objects, and its global evaluation date is neither read nor set.
"""

import datetime as dt
import difflib
import functools
import re
from dataclasses import dataclass
from typing import Any

from stopping.errors import InputError
from stopping.reading import checks
from stopping.reading.dates import Span

ICMA = "ACT/ACT ICMA"
# The name of each day count's class in QuantLib, and of its variant.
_DAY_COUNTS = {
    "ACT/365": ("Actual365Fixed", None),
    "ACT/360": ("Actual360", None),
    "ACT/ACT ISDA": ("ActualActual", "ISDA"),
    "30/360": ("Thirty360", "BondBasis"),
    "30E/360": ("Thirty360", "European"),
    "30/360 US": ("Thirty360", "USA"),
}
_OTHER_SPELLINGS = {
    "ACT/365": ("act/365f", "act/365fixed"),
    ICMA: ("act/actisma", "act/actbond"),
    "30/360": ("30/360bondbasis", "bondbasis", "30/360isda"),
    "30E/360": ("eurobondbasis", "30e/360eurobondbasis", "30/360icma"),
    "30/360 US": ("30u/360",),
}
_CONVENTIONS = {
    "unadjusted": "Unadjusted",
    "following": "Following",
    "modified following": "ModifiedFollowing",
    "preceding": "Preceding",
    "modified preceding": "ModifiedPreceding",
}
WEEKENDS = "WeekendsOnly"
_USUAL_CALENDARS = {
    "US": "UnitedStates Settlement",
    "United States": "UnitedStates Settlement",
    "New York": "UnitedStates Settlement",
    "US government": "UnitedStates GovernmentBond",
    "SIFMA": "UnitedStates GovernmentBond",
    "NYSE": "UnitedStates NYSE",
    "UK": "UnitedKingdom",
    "London": "UnitedKingdom",
    "TARGET2": "TARGET",
    "Tokyo": "Japan",
    "Zurich": "Switzerland",
    "weekends": WEEKENDS,
    # ISDA's codes of business centres.
    "EUTA": "TARGET",
    "GBLO": "UnitedKingdom",
    "USNY": "UnitedStates FederalReserve",
    "USGS": "UnitedStates GovernmentBond",
    "JPTO": "Japan",
    "CHZU": "Switzerland",
}
_FIRST_YEAR, _LAST_YEAR = 1902, 2198  # within QuantLib's range, with room to roll
_STUB_DAYS = 9  # a schedule is made this much too long, so that its stub can be dropped


def _quantlib() -> Any:
    import QuantLib

    return QuantLib


def _day(date: dt.date) -> Any:
    if not _FIRST_YEAR <= date.year <= _LAST_YEAR:
        raise InputError("", f"{date} is outside the years {_FIRST_YEAR} to {_LAST_YEAR}")
    return _quantlib().Date(date.day, date.month, date.year)


def read_day_count(key: str, value: Any, actual: str) -> str:
    """A day count's name. `actual` is what a bare ACT/ACT means."""
    text = re.sub("^a/", "act/", re.sub("[()]", "", checks.bare(str(value))))
    text = text.replace("actual", "act")
    if text == "act/act":
        return actual
    for name in (*_DAY_COUNTS, ICMA):
        if text in (checks.bare(name), *_OTHER_SPELLINGS.get(name, ())):
            return name
    raise InputError(key, f"must be one of {', '.join([*_DAY_COUNTS, ICMA])}, not {value!r}")


@functools.cache
def _day_counter(name: str) -> Any:
    class_name, variant = _DAY_COUNTS[name]
    kind = getattr(_quantlib(), class_name)
    return kind(getattr(kind, variant)) if variant else kind()


def year_fraction(day_count: str, start: dt.date, end: dt.date) -> float:
    """By any day count but ICMA, which needs the schedule."""
    return float(_day_counter(day_count).yearFraction(_day(start), _day(end)))


def regular_dates(anchor: dt.date, period: Span, count: int, month_ends: bool) -> list[dt.date]:
    """The anchor and so many unadjusted dates after it, or before it if the count is negative."""
    ql = _quantlib()
    months = period.months
    tenor = ql.Period(months, ql.Months) if months else ql.Period(int(period.length), ql.Days)
    days = int(count * period.years() * 366)
    if count > 0:
        end = _day(anchor + dt.timedelta(days + _STUB_DAYS))
        start, rule = _day(anchor), ql.DateGeneration.Forward
    else:
        start = _day(anchor + dt.timedelta(days - _STUB_DAYS))
        end, rule = _day(anchor), ql.DateGeneration.Backward
    schedule = ql.Schedule(
        start, end, tenor, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, month_ends
    )
    dates = [day.to_date() for day in schedule]
    return dates[: count + 1] if count > 0 else dates[count - 1 :]


@functools.cache
def _calendar_names() -> dict[str, str]:
    """Each of QuantLib's calendars as `Class` or `Class Market`, by its bare spellings."""
    ql, names = _quantlib(), []
    for name, kind in vars(ql).items():
        if isinstance(kind, type) and issubclass(kind, ql.Calendar) and "Calendar" not in name:
            markets = [market for market, value in vars(kind).items() if isinstance(value, int)]
            names += [name, *(f"{name} {market}" for market in markets)]
    spellings = {name: name for name in names} | _USUAL_CALENDARS
    for short, long in ("US", "UnitedStates"), ("UK", "UnitedKingdom"):
        spellings |= {n.replace(long, short): n for n in names if n.startswith(f"{long} ")}
    return {checks.bare(spelling): name for spelling, name in spellings.items()}


def read_calendars(value: Any) -> tuple[str, ...]:
    """One name, or several in a list or joined by +. A holiday of any of them then counts."""
    given = list(value) if checks.is_list(value) else re.split(r"[+,&]| and ", str(value))
    known, found = _calendar_names(), []
    for name in given or [""]:
        spelling = checks.bare(re.sub("[().:]", "", str(name)))
        if spelling not in known:
            close = difflib.get_close_matches(spelling, known, n=1)
            hint = (
                f"did you mean {known[close[0]]}?" if close else "try TARGET, US government or UK"
            )
            raise InputError("calendar", f"there is none named {str(name).strip()!r}; {hint}")
        found.append(known[spelling])
    return tuple(found)


def read_convention(value: Any) -> str:
    return checks.choice("convention", value, _CONVENTIONS)


@functools.cache
def _calendar(names: tuple[str, ...]) -> Any:
    class_name, *market = names[0].split()
    kind = getattr(_quantlib(), class_name)
    first = kind(*(getattr(kind, name) for name in market))
    return _quantlib().JointCalendar(first, _calendar(names[1:])) if names[1:] else first


@dataclass(frozen=True)
class BusinessDays:
    """Which days are business days, and where a date goes if it is none."""

    calendars: tuple[str, ...] = (WEEKENDS,)
    convention: str = "unadjusted"

    def adjusted(self, date: dt.date) -> dt.date:
        if self.convention == "unadjusted":
            return date
        rule = getattr(_quantlib(), _CONVENTIONS[self.convention])
        return _calendar(self.calendars).adjust(_day(date), rule).to_date()

    def advanced(self, date: dt.date, count: int) -> dt.date:
        """So many business days later, or earlier if the count is negative."""
        return _calendar(self.calendars).advance(_day(date), count, _quantlib().Days).to_date()

    def ends_month(self, date: dt.date) -> bool:
        """Whether no business day follows it in its month."""
        return bool(_calendar(self.calendars).isEndOfMonth(_day(date)))
