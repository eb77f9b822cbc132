"""When stopping is allowed, and how often."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from stopping import checks
from stopping.dates import (
    DAY_COUNTS,
    Calendar,
    looks_like_a_date,
    read_date,
    read_span,
    read_time,
    read_times,
)
from stopping.errors import InputError
from stopping.problem.american import american_grid
from stopping.problem.part import TOLERANCE, Part, dropped

When = float | str | dt.date
INSTANT = TOLERANCE / 2  # the life of an option that expires today
NO_SCHEDULE = "is required: give maturity and dates, or times"


class Exercise(Part):
    """The exercise dates and rights. A time is a number of years, or a date such as 2027-03-19.

    Args:
        maturity: The last exercise time.
        dates: How many, equally spaced, the last at maturity. A list is taken as `times`.
        times: Every exercise time, in place of maturity and dates. Past dates drop out.
        at_start: Whether time 0 is an exercise date too. True unless `first` is later.
        first: The first exercise time. Earlier ones are dropped.
        valuation_date: The calendar date of time 0. Needed if any time is a date.
        day_count: ACT/365 (the default), ACT/360, ACT/ACT (ISDA) or 30/360 (bond basis).
        style: bermudan (the default), or american: at any time up to maturity.
        rights: How often the holder may exercise, once a date at most. If neither this nor
            min_rights is given, there is one right, which maturity uses whatever it pays.
        min_rights: How often the holder must exercise, even at a loss. By default never.
        refraction: The least time between two exercises: years, or text such as `3 days`.
    """

    times: np.ndarray
    """The exercise times after time 0. Those of an American option are the product's grid."""
    at_start: bool
    expires_today: bool
    start_is_assumed: bool
    """Whether time 0 is an exercise date only by default, though a list leaves it out."""
    window: tuple[float, float]
    """The first and the last time at which there is a choice."""
    notes: tuple[str, ...]
    coarse: np.ndarray | None = None
    """Of an American option: which of the times form a grid of twice the step."""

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
        style: str | None = None,
        rights: int | None = None,
        min_rights: int | None = None,
        refraction: float | str | None = None,
    ) -> None:
        self.today = None if valuation_date is None else read_date("valuation_date", valuation_date)
        if day_count is not None and self.today is None:
            raise InputError("day_count", "has no effect without valuation_date")
        self.day_count = checks.choice("day_count", day_count or "ACT/365", DAY_COUNTS)
        self.calendar = Calendar(self.today, self.day_count)
        styles = "bermudan", "american"
        self.american = style is not None and checks.choice("style", style, styles) == "american"
        self._at_start = None if at_start is None else checks.flag("at_start", at_start)
        self._first = -np.inf if first is None else self._signed("first", first)
        self._read_rights(rights, min_rights, refraction)
        self.schedule: np.ndarray | None = None
        """The times as given, past ones included. None leaves them to the payoff or the paths."""
        terms = [key for key, value in self.arguments().items() if value is not None]
        if not terms or {"maturity", "dates", "times"} & set(terms):
            self.schedule, listed = self._read_schedule(maturity, dates, times)
            vars(self).update(self._placed(self.schedule, listed, self._first, self._at_start))

    def _read_rights(self, rights: Any, least: Any, refraction: Any) -> None:
        self.counts_rights = rights is not None or least is not None
        self.rights = 1 if rights is None else checks.count("rights", rights, 1, checks.MAX_DATES)
        self.min_rights = 0 if least is None else checks.count("min_rights", least, 0)
        if self.min_rights > self.rights:
            raise InputError("min_rights", f"exceeds rights, which is {self.rights}")
        self.refraction = 0.0
        if refraction is not None:
            self.refraction = read_span("refraction", refraction).years(self.calendar)
        if self.refraction and self.rights == 1:
            raise InputError("refraction", "has no effect with one right; set rights")
        if self.american and self.rights > 1:
            raise InputError("rights", "above 1 do not go with style american; list the dates")

    def _read_schedule(self, maturity: Any, dates: Any, times: Any) -> tuple[np.ndarray, bool]:
        """The years of every date, and whether they were listed."""
        if self.american:
            if dates is not None or times is not None:
                key = "times" if dates is None else "dates"
                raise InputError(key, "do not go with style american, which needs only maturity")
            dates = 1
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
            raise InputError("maturity" if maturity is None else "dates", NO_SCHEDULE)
        count = checks.count("dates", dates, high=checks.MAX_DATES)
        return np.linspace(0, self._signed("maturity", maturity), count + 1)[1:], False

    def _placed(
        self, schedule: np.ndarray, listed: bool, first: float, asked: bool | None
    ) -> dict[str, Any]:
        """The attributes that follow from a schedule. `asked` is at_start as it was given."""
        opening, end, show = max(float(first), 0.0), float(schedule[-1]), self.calendar.show
        if end < 0:
            key = "times" if listed else "maturity"
            raise InputError(key, f"the option expired on {show(end)}, before {self.today}")
        if opening > end + TOLERANCE:
            raise InputError("first", f"is after maturity, {show(end)}")
        at_start = opening == 0 if asked is None else asked
        if at_start and opening > 0:
            raise InputError("at_start", "cannot be true when first is after time 0")
        if not at_start and not opening and self.american:
            raise InputError("at_start", "cannot be false with style american; set first")
        if not at_start and not opening and (schedule == 0).any():
            if self.today is None:
                raise InputError("at_start", "cannot be false when times includes 0")
            # A live trade keeps its terms from day to day, and today is one of its dates.
            at_start = True
        later = schedule[schedule > opening + TOLERANCE]
        times = np.unique(np.concatenate(([opening], later)) if opening else later)
        times = np.array([INSTANT]) if end <= TOLERANCE else times
        times.flags.writeable = False
        notes = dropped("exercise date", schedule[schedule < 0], "in the past", self.calendar)
        if meant := looks_like_a_date(end):
            notes.append(
                f"The maturity of {end:g} was read as years, but looks like {meant}. "
                "Write a date like 2027-03-19."
            )
        return {
            "times": times,
            "at_start": at_start,
            "expires_today": end <= TOLERANCE,
            "start_is_assumed": listed and asked is None and at_start and 0 not in schedule,
            "window": (opening, end),
            "notes": tuple(notes),
        }

    def for_contract(
        self, usual: np.ndarray, opens: float, notice: float = 0.0, final: float | None = None
    ) -> Self:
        """With the terms of a contract that has dates of its own, and none today by default.

        Args:
            usual: The times if none were given. An American option ends at the last.
            opens: The contract allows no exercise before this time.
            notice: How long before each time the decision is due.
            final: A last date after all others, on which the contract ends.
        """
        given = usual if self.schedule is None else self.schedule
        first = self._first
        if self.american:
            given, first = given[-1:], max(first, opens)
        schedule = given[given >= opens - TOLERANCE] - notice
        if not len(schedule):
            raise InputError("", f"has no date from {self.calendar.show(opens)} on")
        ends_later = final is not None and final > schedule[-1] + TOLERANCE
        american = self.american and schedule[-1] > TOLERANCE
        today = first <= notice and (american or bool((schedule == 0).any()))
        twin = self._with(american=bool(american), schedule=given)
        whole = np.append(schedule, [final] if ends_later else [])
        placed = twin._placed(whole, True, first - notice, bool(self._at_start or today))
        return twin._with(**placed | {"window": (placed["window"][0], float(schedule[-1]))})

    def with_grid(self, jumps: np.ndarray, steps: int) -> Self:
        """An American option with so many steps, and a date at and just before each jump."""
        opening, closing = self.window
        if not self.american or closing - opening <= TOLERANCE:
            return self
        times, coarse = american_grid(opening, closing, jumps, steps)
        if self.times[-1] > closing + TOLERANCE:
            times, coarse = np.append(times, self.times[-1]), np.append(coarse, True)
        times.flags.writeable = False
        return self._with(times=times, coarse=coarse)

    def _signed(self, key: str, time: Any) -> float:
        return self.calendar.years(key, read_time(key, time))

    def years(self, key: str, time: Any) -> float:
        """A number as it is, or a date as years after the valuation date."""
        if (years := self._signed(key, time)) < 0:
            cause = f"{self.calendar.show(years)} is before the valuation date, {self.today}"
            raise InputError(key, cause)
        return years
