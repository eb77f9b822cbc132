"""When stopping is allowed, and how often."""

import datetime as dt
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stopping.errors import InputError
from stopping.problem.part import Part
from stopping.reading import checks
from stopping.reading.dates import (
    Span,
    Time,
    read_date,
    read_span,
    read_time,
    read_times,
    read_wait,
)
from stopping.terms.clock import DAY_COUNTS, Clock
from stopping.terms.exercise_dates import ExerciseDates, until
from stopping.terms.timeline import Timeline

When = float | str | dt.date
NO_SCHEDULE = "is required: give maturity and dates, or times, unless the contract has its own"


class Exercise(Part):
    """The exercise dates and rights. A time is a number of years, a date such as 2027-03-19, or a
    tenor from today such as 6M.

    Args:
        maturity: The last exercise time.
        dates: How many, equally spaced, the last at maturity. A list is taken as `times`.
        times: Every exercise time, in place of maturity and dates. Past dates drop out.
        at_start: Whether time 0 is an exercise date too. True unless `first` is later.
        first: The first exercise time. Earlier ones are dropped.
        valuation_date: The calendar date of time 0. Needed if any time is a date.
        day_count: Of the model's time: ACT/365 (the default), ACT/360, ACT/ACT (ISDA) or 30/360.
        style: bermudan (the default), or american: at any time up to maturity.
        rights: How often the holder may exercise, once a date at most. If neither this nor
            min_rights is given, there is one right, which maturity uses whatever it pays.
        min_rights: How often the holder must exercise, even at a loss. By default never.
        refraction: The least time between two exercises: years, or text such as `3 days`.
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
        style: str | None = None,
        rights: int | None = None,
        min_rights: int | None = None,
        refraction: float | str | None = None,
    ) -> None:
        today = None if valuation_date is None else read_date("valuation_date", valuation_date)
        if day_count is not None and today is None:
            raise InputError("day_count", "has no effect without valuation_date")
        self.clock = Clock(today, checks.choice("day_count", day_count or "ACT/365", DAY_COUNTS))
        styles = "bermudan", "american"
        if checks.bare(str(style)) == "european":
            raise InputError("style", "for a European option, give one date and at_start: false")
        self.american = style is not None and checks.choice("style", style, styles) == "american"
        self._read_rights(rights, min_rights, refraction)
        terms = {key for key, value in self.arguments().items() if value is not None}
        has_dates = not terms or terms & {"maturity", "dates", "times"}
        self.dates = ExerciseDates(
            self.clock,
            given=self._read_dates(maturity, dates, times) if has_dates else None,
            listed=times is not None or checks.is_list(dates),
            first=None if first is None else self._time("first", first),
            at_start=None if at_start is None else checks.flag("at_start", at_start),
            american=self.american,
        )
        self.dates.check()

    def _read_rights(self, rights: Any, least: Any, refraction: Any) -> None:
        self.counts_rights = rights is not None or least is not None
        self.rights = 1 if rights is None else checks.count("rights", rights, 1, checks.MAX_DATES)
        self.min_rights = 0 if least is None else checks.count("min_rights", least, 0)
        if self.min_rights > self.rights:
            raise InputError("min_rights", f"exceeds rights, which is {self.rights}")
        # Without dates, time may count periods, such as days.
        read = read_wait if self.clock.today else read_span
        self.refraction = Span() if refraction is None else read("refraction", refraction)
        if self.refraction and self.rights == 1:
            raise InputError("refraction", "has no effect with one right; set rights")
        if self.american and self.rights > 1:
            raise InputError("rights", "above 1 do not go with style american; list the dates")

    def _read_dates(self, maturity: Any, dates: Any, times: Any) -> tuple[Time, ...]:
        if self.american and (dates is not None or times is not None):
            key = "times" if dates is None else "dates"
            raise InputError(key, "do not go with style american, which needs only maturity")
        if times is not None:
            if maturity is not None or dates is not None:
                raise InputError("times", "replaces maturity and dates; give one or the other")
            return self._listed("times", times)
        if checks.is_list(dates) and maturity is None:
            return self._listed("dates", dates)
        if maturity is None or (dates is None and not self.american):
            raise InputError("maturity" if maturity is None else "dates", NO_SCHEDULE)
        last = self._time("maturity", maturity)
        end = self.clock.years(last)
        if self.american:
            return (last,)
        if checks.is_list(dates):
            return until(self.clock, self._listed("dates", dates), last)
        if end < 0:
            raise InputError("maturity", f"the option expired on {last}, before {self.clock.today}")
        count = checks.count("dates", dates, high=checks.MAX_DATES) if end else 1
        return *np.linspace(0, end, count + 1)[1:-1].tolist(), last

    def _time(self, key: str, given: Any) -> Time:
        time = self.clock.resolved(read_time(key, given))
        self.clock.years(time, key)
        return time

    def _listed(self, key: str, given: Any) -> tuple[Time, ...]:
        times = tuple(map(self.clock.resolved, read_times(key, given)))
        self.clock.each(times, key)
        return times

    def rights_in_words(self) -> str:
        least = f", of which {self.min_rights} must be used" if self.min_rights else ""
        rest = f", at least {self.refraction} apart" if self.refraction else ""
        return f"{self.rights}{least}{rest}"

    @cached_property
    def timeline(self) -> Timeline:
        """That of its problem. On its own, it has that of its dates alone."""
        if self.dates.given is None:
            raise InputError("maturity", NO_SCHEDULE)
        return Timeline(self.clock, self.dates.events())

    @property
    def times(self) -> np.ndarray:
        """The exercise times after time 0, in years."""
        return self.timeline.times[1:]

    @property
    def at_start(self) -> bool:
        return self.timeline.at_start
