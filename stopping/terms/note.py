"""From a structured note's dates to its events."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopping.errors import InputError
from stopping.reading.dates import Span, Time
from stopping.terms import events as kinds
from stopping.terms.clock import Clock
from stopping.terms.events import Event
from stopping.terms.exercise_dates import ExerciseDates
from stopping.terms.grid import TYPED, nearest
from stopping.terms.periods import each_period

ISSUER, AUTO, NONE = CALLS = "issuer", "auto", "none"
DAILY = "daily"
_TRADING_DAYS = 252  # a year, if there are no dates
_LONGEST_LAG = 0.25  # years from an observation to its payment
Times = Sequence[Time]


@dataclass(frozen=True)
class NoteTerms:
    """The arguments of a StructuredNote that its events depend on, already read. Amounts and
    levels are one number, or one for each date."""

    nominal: float
    end: Time | None
    observations: int | Times
    payments: Span | Times
    coupon: np.ndarray
    coupon_barrier: np.ndarray
    knock_in: float | None
    monitoring: int | str | Times | None
    call: str
    first_call: Time | None
    calls: Times | None
    autocall_level: np.ndarray

    def events(self, exercise: ExerciseDates) -> list[Event]:
        _check_exercise(exercise)
        clock = exercise.clock
        days = self._observed(clock)
        paid = self._paid(clock, days)
        self._check_end(clock, days[-1], paid[-1])
        coupons = _one_each("coupon", self.coupon, len(days), "observation")
        barriers = _one_each("coupon_barrier", self.coupon_barrier, len(days), "observation")
        events = [
            Event(kinds.OBSERVATION, day, amount, effective=payday, level=level)
            for day, payday, amount, level in zip(days, paid, coupons, barriers, strict=True)
        ]
        for number, level in self._calls(clock, days, paid).items():
            kind = kinds.EXERCISE if number < len(days) - 1 else kinds.LAST_AUTOCALL
            events.append(
                Event(kind, days[number], self.nominal, effective=paid[number], level=level)
            )
        for day in self._monitored(clock, days[-1]):
            events.append(Event(kinds.KNOCK_IN, day, level=self.knock_in, ends_step=True))
        return [*events, Event(kinds.REDEMPTION, days[-1], self.nominal, effective=paid[-1])]

    def _observed(self, clock: Clock) -> list[Time]:
        if not isinstance(self.observations, int):
            days = _listed(clock, "observations", self.observations)
        elif self.end is None:
            raise InputError("end", "is required, unless the observations are listed")
        else:
            (end,) = _listed(clock, "end", [self.end])
            days = _spaced(clock, end, self.observations)
        if clock.years(days[-1]) <= 0:
            cause = f"the last observation, at {clock.show(days[-1])}, is not after today"
            raise InputError("observations", f"{cause}, so nothing is left to price")
        return days

    def _paid(self, clock: Clock, days: list[Time]) -> list[Time]:
        if isinstance(self.payments, Span):
            paid = [clock.shifted(day, self.payments, 1) if self.payments else day for day in days]
        else:
            paid = _listed(clock, "payments", self.payments)
        if len(paid) != len(days):
            raise InputError("payments", f"has {len(paid)} dates for {len(days)} observations")
        for day, payday in zip(days, paid, strict=True):
            lag = clock.years(payday) - clock.years(day)
            if not -TYPED <= lag <= _LONGEST_LAG:
                how = "before" if lag < 0 else "more than three months after"
                cause = f"{clock.show(payday)} is {how} its observation at {clock.show(day)}"
                raise InputError("payments", cause)
        return paid

    def _check_end(self, clock: Clock, observed: Time, paid: Time) -> None:
        if self.end is None:
            return
        end = clock.years(self.end, "end")
        if min(abs(end - clock.years(day)) for day in (observed, paid)) > TYPED:
            cause = f"is neither the last observation, {clock.show(observed)}, nor its payment date"
            raise InputError("end", f"{cause}; list the payments, or leave end out")

    def _calls(self, clock: Clock, days: list[Time], paid: list[Time]) -> dict[int, float | None]:
        """By their numbers, the observations that have a call, each with its autocall level."""
        if self.call == NONE:
            return {}
        last, paid_at = len(days) - 1, clock.each(paid)
        if self.calls is not None:
            listed = _listed(clock, "calls", self.calls)
            numbers = [_number_of(clock, day, clock.each(days), paid_at) for day in listed]
        else:
            first = -np.inf
            if self.first_call is not None:
                first = clock.years(self.first_call, "first_call")
            numbers = [n for n in range(last) if paid_at[n] >= first - TYPED]
            if not numbers and self.first_call is not None:
                cause = "leaves no call before maturity; it is a time, not an observation's number"
                raise InputError("first_call", cause)
            if self.autocall_level.size == len(numbers) + 1 and self.autocall_level.ndim:
                numbers.append(last)  # term sheets often give maturity a level too
        if self.call == ISSUER:
            return dict.fromkeys(number for number in numbers if number < last)
        levels = _one_each("autocall_level", self.autocall_level, len(numbers), "call")
        return dict(zip(numbers, levels, strict=True))

    def _monitored(self, clock: Clock, last: Time) -> list[Time]:
        if self.knock_in is None:
            return []
        if self.monitoring is None:
            return [last]
        if isinstance(self.monitoring, int):
            return _spaced(clock, last, self.monitoring)
        if not isinstance(self.monitoring, str):
            return _listed(clock, "monitoring", self.monitoring)
        if clock.today is None or not isinstance(last, dt.date):
            return [0.0, *_spaced(clock, last, max(1, round(_TRADING_DAYS * clock.years(last))))]
        days = (clock.today + dt.timedelta(n) for n in range((last - clock.today).days))
        return [*(day for day in days if day.weekday() < 5), last]


def _check_exercise(exercise: ExerciseDates) -> None:
    given = {
        "style": exercise.american,
        "maturity": exercise.given is not None,
        "first": exercise.first is not None,
        "at_start": bool(exercise.at_start),
    }
    for key, is_given in given.items():
        if is_given:
            raise InputError(
                f"exercise.{key}",
                "a StructuredNote has its own dates, so exercise takes only valuation_date and "
                "day_count; give the note calls or first_call",
            )


def _listed(clock: Clock, key: str, times: Times) -> list[Time]:
    clock.each(times, key)
    return [clock.resolved(time) for time in times]


def _spaced(clock: Clock, end: Time, count: int) -> list[Time]:
    """Equally spaced after today: by whole months if those fit, and else in years."""
    years = clock.years(end)
    if clock.today is not None and isinstance(end, dt.date):
        months, rest = divmod(round(12 * years), count)
        period = Span(months / 12)
        if months > 0 and not rest and clock.shifted(clock.today, period, count) == end:
            return [clock.shifted(clock.today, period, n + 1) for n in range(count)]
    return [*np.linspace(0, years, count + 1)[1:-1].tolist(), end]


def _one_each(key: str, values: np.ndarray, count: int, what: str) -> list[float]:
    return each_period(key, values, count, f"{what} dates, past ones included")


def _number_of(clock: Clock, day: Time, observed: np.ndarray, paid: np.ndarray) -> int:
    """Of the observation that a call date belongs to, by its own day or by its payment's."""
    years = clock.years(day)
    for times in (observed, paid):
        number = int(nearest(np.array(years), times))
        if abs(times[number] - years) <= TYPED:
            return number
    raise InputError("calls", f"{clock.show(day)} is neither an observation nor a payment date")
