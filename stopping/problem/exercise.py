"""When stopping is allowed, in years or on calendar dates."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np

from stopping import checks
from stopping.errors import InputError
from stopping.problem.part import TOLERANCE, Part

DAY_COUNTS = ("ACT/365", "ACT/360", "ACT/ACT", "30/360")


class Exercise(Part):
    """The exercise dates. A time is a number of years, or a date such as 2027-03-19.

    Args:
        maturity: The last exercise time.
        dates: How many, equally spaced, the last at maturity.
        times: Every exercise time, in place of maturity and dates.
        at_start: Whether time 0 is an exercise date too. True unless `first` is later.
        first: The first exercise time. Earlier ones are dropped.
        valuation_date: The calendar date of time 0. Needed if any time is a date.
        day_count: ACT/365 (the default), ACT/360, ACT/ACT (ISDA) or 30/360 (bond basis).
    """

    def __init__(
        self,
        maturity: float | str | None = None,
        dates: int | None = None,
        *,
        times: Sequence[float | str] | None = None,
        at_start: bool | None = None,
        first: float | str | None = None,
        valuation_date: str | None = None,
        day_count: str | None = None,
    ) -> None:
        self.today = None if valuation_date is None else _date("valuation_date", valuation_date)
        if day_count is not None and self.today is None:
            raise InputError("day_count", "has no effect without valuation_date")
        self.day_count = checks.choice("day_count", day_count or "ACT/365", DAY_COUNTS)
        schedule = self._schedule(maturity, dates, times)
        opening = 0.0 if first is None else self.years("first", first)
        if opening > schedule[-1] + TOLERANCE:
            raise InputError("first", f"is after maturity, {schedule[-1]:g}")
        self.at_start = opening == 0 if at_start is None else checks.flag("at_start", at_start)
        if self.at_start and opening > 0:
            raise InputError("at_start", "cannot be true when first is after time 0")
        if at_start is False and schedule[0] == 0:
            raise InputError("at_start", "cannot be false when times includes 0")
        later = schedule[schedule > opening + TOLERANCE]
        self.times: np.ndarray = np.concatenate(([opening], later)) if opening else later
        """The exercise times after time 0."""
        if not len(self.times):
            raise InputError("times", "must include a time after 0")

    def _schedule(self, maturity: Any, dates: Any, times: Any) -> np.ndarray:
        if times is None:
            if maturity is None or dates is None:
                key = "maturity" if maturity is None else "dates"
                raise InputError(key, "is required: give maturity and dates, or times")
            end = checks.positive("maturity", self.years("maturity", maturity))
            return np.linspace(0, end, checks.count("dates", dates, high=checks.MAX_DATES) + 1)[1:]
        if maturity is not None or dates is not None:
            raise InputError("times", "replaces maturity and dates; give one or the other")
        if not checks.is_list(times):
            raise InputError("times", f"must be a list, not {times!r}")
        listed = times.tolist() if hasattr(times, "tolist") else times
        years = [self.years(f"times[{i}]", time) for i, time in enumerate(listed)]
        return checks.increasing("times", years)

    def years(self, key: str, time: Any) -> float:
        """A number as it is, or a date as years after the valuation date."""
        if not isinstance(time, str | dt.date):
            return checks.number(key, time, low=0)
        day = _date(key, time)
        if self.today is None:
            raise InputError(key, "is a date, so valuation_date is required")
        if day < self.today:
            raise InputError(key, f"{day} is before the valuation date, {self.today}")
        return _year_fraction(self.today, day, self.day_count)


def _date(key: str, value: Any) -> dt.date:
    try:
        return dt.date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError(key, f"{value!r} is neither a number nor a date like 2027-03-19") from None


def _year_fraction(start: dt.date, end: dt.date, day_count: str) -> float:
    if day_count == "30/360":
        first = min(start.day, 30)
        last = min(end.day, 30) if first == 30 else end.day
        return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
    if day_count == "ACT/ACT":
        return end.year - start.year + _part_of_year(end) - _part_of_year(start)
    return (end - start).days / int(day_count[-3:])


def _part_of_year(day: dt.date) -> float:
    return (day.timetuple().tm_yday - 1) / dt.date(day.year, 12, 31).timetuple().tm_yday
