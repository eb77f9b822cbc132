"""When stopping is allowed, in years or on calendar dates."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np

from stopping import checks
from stopping.dates import DAY_COUNTS, Calendar, looks_like_a_date, read_date, read_time, read_times
from stopping.errors import InputError
from stopping.problem.part import TOLERANCE, Part, dropped

When = float | str | dt.date
INSTANT = TOLERANCE / 2  # the life of an option that expires today


class Exercise(Part):
    """The exercise dates. A time is a number of years, or a date such as 2027-03-19.

    Args:
        maturity: The last exercise time.
        dates: How many, equally spaced, the last at maturity. A list is taken as `times`.
        times: Every exercise time, in place of maturity and dates. Past dates drop out.
        at_start: Whether time 0 is an exercise date too. True unless `first` is later.
        first: The first exercise time. Earlier ones are dropped.
        valuation_date: The calendar date of time 0. Needed if any time is a date.
        day_count: ACT/365 (the default), ACT/360, ACT/ACT (ISDA) or 30/360 (bond basis).
    """

    def __init__(
        self,
        maturity: When | None = None,
        dates: int | Sequence[When] | None = None,
        *,
        times: Sequence[When] | None = None,
        at_start: bool | None = None,
        first: When | None = None,
        valuation_date: When | None = None,
        day_count: str | None = None,
    ) -> None:
        self.today = None if valuation_date is None else read_date("valuation_date", valuation_date)
        if day_count is not None and self.today is None:
            raise InputError("day_count", "has no effect without valuation_date")
        self.day_count = checks.choice("day_count", day_count or "ACT/365", DAY_COUNTS)
        self.calendar = Calendar(self.today, self.day_count)
        schedule, listed = self._schedule(maturity, dates, times)
        if schedule[-1] < 0:
            key, expiry = "times" if listed else "maturity", self.calendar.show(schedule[-1])
            raise InputError(key, f"the option expired on {expiry}, before {self.today}")
        opening = 0.0 if first is None else max(self._signed("first", first), 0.0)
        if opening > schedule[-1] + TOLERANCE:
            raise InputError("first", f"is after maturity, {self.calendar.show(schedule[-1])}")
        self.expires_today = bool(schedule[-1] <= TOLERANCE)
        self.at_start = opening == 0 if at_start is None else checks.flag("at_start", at_start)
        if self.at_start and opening > 0:
            raise InputError("at_start", "cannot be true when first is after time 0")
        if not self.at_start and not opening and (schedule == 0).any():
            if self.today is None:
                raise InputError("at_start", "cannot be false when times includes 0")
            # A live trade keeps its terms from day to day, and today is one of its dates.
            self.at_start = True
        self.start_is_assumed = listed and at_start is None and self.at_start and 0 not in schedule
        """Whether time 0 is an exercise date only by default, though a list leaves it out."""
        later = schedule[schedule > opening + TOLERANCE]
        self.times: np.ndarray = np.unique(np.concatenate(([opening], later)) if opening else later)
        """The exercise times after time 0."""
        self.times = np.array([INSTANT]) if self.expires_today else self.times
        self.times.flags.writeable = False
        notes = dropped("exercise date", schedule[schedule < 0], "in the past", self.calendar)
        if meant := looks_like_a_date(schedule[-1]):
            notes.append(
                f"The maturity of {schedule[-1]:g} was read as years, but looks like {meant}. "
                "Write a date like 2027-03-19."
            )
        self.notes = tuple(notes)

    def _schedule(self, maturity: Any, dates: Any, times: Any) -> tuple[np.ndarray, bool]:
        """The years of every date, and whether they were listed."""
        if times is not None:
            if maturity is not None or dates is not None:
                raise InputError("times", "replaces maturity and dates; give one or the other")
            return self.calendar.each("times", read_times("times", times)), True
        if checks.is_list(dates):
            years = self.calendar.each("dates", read_times("dates", dates))
            end = years[-1] if maturity is None else self._signed("maturity", maturity)
            if end < years[-1] - TOLERANCE:
                raise InputError("dates", f"go on after maturity, {self.calendar.show(end)}")
            return np.append(years, end) if end > years[-1] + TOLERANCE else years, True
        if maturity is None or dates is None:
            key = "maturity" if maturity is None else "dates"
            raise InputError(key, "is required: give maturity and dates, or times")
        count = checks.count("dates", dates, high=checks.MAX_DATES)
        return np.linspace(0, self._signed("maturity", maturity), count + 1)[1:], False

    def _signed(self, key: str, time: Any) -> float:
        return self.calendar.years(key, read_time(key, time))

    def years(self, key: str, time: Any) -> float:
        """A number as it is, or a date as years after the valuation date."""
        if (years := self._signed(key, time)) < 0:
            cause = f"{self.calendar.show(years)} is before the valuation date, {self.today}"
            raise InputError(key, cause)
        return years
