"""Reading the arguments that a swaption and a bond have in common."""

import datetime as dt
from typing import Any

from stopping.errors import InputError
from stopping.reading import checks
from stopping.reading.dates import looks_like_a_date, read_span, read_time, read_times
from stopping.terms.conventions import ICMA, read_calendars, read_convention, read_day_count
from stopping.terms.periods import Periods


def read_conventions(
    calendar: Any, convention: Any, day_count: Any, end_of_month: Any, of_bond: bool
) -> dict[str, Any]:
    """Those that were given, as arguments of Periods."""
    read: dict[str, Any] = {"of_bond": of_bond}
    if calendar is not None:
        read["calendars"] = read_calendars(calendar)
    if convention is not None:
        read["convention"] = read_convention(convention)
    if day_count is not None:
        # A bond's term sheet means one thing by ACT/ACT, and a swap's another.
        actual = ICMA if of_bond else "ACT/ACT ISDA"
        read["day_count"] = read_day_count("day_count", day_count, actual)
    if end_of_month is not None:
        read["end_of_month"] = checks.flag("end_of_month", end_of_month)
    return read


def read_periods(
    start: Any,
    end: Any,
    period: Any,
    dates: Any,
    conventions: dict[str, Any],
    first_coupon: Any = None,
) -> Periods:
    start_key = "issue" if conventions["of_bond"] else "start"
    given = {start_key: start, "end": end, "period": period, "first_coupon": first_coupon}
    if dates is not None:
        given["end_of_month"] = conventions.get("end_of_month")
        for key, value in given.items():
            if value is not None:
                raise InputError(key, "does not go with dates, which lists every period's edges")
        listed = read_times("dates", dates)
        if len(listed) < 2:
            raise InputError("dates", "must list the first period's start, and each period's end")
        return Periods(listed[0], listed[-1], None, tuple(listed), **conventions)
    for key in ("start", "end", "period"):
        if key in given and given[key] is None:
            raise InputError(key, "is required, unless dates lists the periods")
    if first_coupon is not None and start is None:
        raise InputError("issue", "is required with first_coupon")
    span, last = read_span("period", period), read_time("end", end)
    checks.positive("period", span.length)
    if not isinstance(last, dt.date) and (meant := looks_like_a_date(last)):
        cause = f"{last:g} looks like {meant}, not like years; write a date like 2027-03-19"
        raise InputError("end", cause)
    first = None if start is None else read_time(start_key, start)
    first_end = None if first_coupon is None else read_time("first_coupon", first_coupon)
    return Periods(first, last, span, first_end=first_end, **conventions)
