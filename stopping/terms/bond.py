"""The terms of a callable or puttable bond, as dated payments and decisions."""

import bisect
import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from stopping.errors import InputError
from stopping.reading import labels
from stopping.reading.dates import Span, Time
from stopping.terms.clock import Clock
from stopping.terms.events import ACCRUED, COUPON, EXERCISE, PRICE, REDEMPTION, Event
from stopping.terms.exercise_dates import ANY_TIME, ExerciseDates
from stopping.terms.period_dates import on_dates
from stopping.terms.periods import Period, Periods, each_period
from stopping.terms.timeline import Timeline

CALL_ON = "coupon dates", "listed dates"
PROTECTED = "before the first redemption price"
NOT_LISTED = "not one of the listed dates"
AT_THE_END = "at the bond's end, which repays the face"
# Beyond these, a number was probably given in another unit.
_HIGHEST_COUPON = 0.25  # a year
_LOWEST_PRICE, _HIGHEST_PRICE = 0.7, 1.3  # shares of the face


@dataclass(frozen=True)
class BondTerms:
    """The coupon is [] or [period]. Each of the prices holds from its time on, or if there are no
    times, the one price holds always. `key` is the argument that gave them."""

    periods: Periods
    face: float
    coupon: np.ndarray
    key: str
    prices: list[float]
    price_times: list[Time]
    call_on: str | None
    notice: Span

    def events(self, dates: ExerciseDates) -> list[Event]:
        clock, periods = dates.clock, self.periods.resolved(dates.clock)
        coupons = self._coupons(periods)
        prices = self._prices(clock, periods)
        decisions = self._decisions(dates, periods, prices, coupons)
        accrued = self._accrued(clock, coupons, clock.now, clock.now)
        ends = [Event(ACCRUED, clock.now, accrued), Event(REDEMPTION, coupons[-1].when, self.face)]
        if self.periods.start is None:  # we do not know how far back the bond goes
            coupons = [coupon for coupon in coupons if clock.years(coupon.when) >= 0]
        return coupons + prices + decisions + ends

    def _coupons(self, periods: list[Period]) -> list[Event]:
        if self.coupon.ndim and self.periods.start is None:
            raise InputError("coupon", "can be one per period only with issue, or with dates")
        rates = each_period("coupon", self.coupon, len(periods))
        return [
            Event(
                COUPON,
                period.payment,
                self.face * rate * period.accrual,
                start=period.start,
                end=period.end,
                detail=f"{100 * rate:.6g}% for {period.accrual:.6g} years",
                ends_step=True,
            )
            for period, rate in zip(periods, rates, strict=True)
        ]

    def _prices(self, clock: Clock, periods: list[Period]) -> list[Event]:
        """Each with the unadjusted date as its `start`."""
        edges = [periods[0].start, *(period.end for period in periods)]
        if not self.price_times:
            return [Event(PRICE, edges[0], self.prices[0])]
        clock.each(self.price_times, self.key)
        days = on_dates(clock, [clock.resolved(time) for time in self.price_times], edges)
        end, events = clock.years(periods[-1].payment), []
        for day, price in zip(days, self.prices, strict=True):
            paid = self.periods.adjusted(day)
            if clock.years(paid) > end:
                cause = f"has a time after the bond's end, {clock.show(periods[-1].payment)}"
                raise InputError(self.key, cause)
            reason = AT_THE_END if clock.years(paid) == end else ""
            events.append(Event(PRICE, paid, price, start=day, end=day, left_out=reason))
        if events[0].left_out:
            raise InputError(self.key, "has no time before the bond's end")
        return events

    def _usual_dates(
        self, dates: ExerciseDates, periods: list[Period], prices: list[Event]
    ) -> list[Time]:
        """The unadjusted days of redemption, if the exercise terms name none."""
        clock = dates.clock
        listed = [price.start for price in prices]
        if dates.american:
            return [*listed, periods[-1].end]
        if self.call_on == "listed dates":
            return listed
        # A coupon date comes last, so that it stands for a listed date with the same payment day.
        days = listed if self.price_times else []
        by_payment = {self.periods.adjusted(d): d for d in (*days, *(p.end for p in periods[:-1]))}
        if self._may_begin_today():
            by_payment.pop(clock.now, None)
            by_payment.pop(0.0, None)
        # Of a bond's past, only what the terms list is known.
        opening = max(clock.years(prices[0].when), 0 if self.periods.start is None else -math.inf)
        paid = sorted((day for day in by_payment if clock.years(day) >= opening), key=clock.years)
        return [by_payment[day] for day in paid]

    def _may_begin_today(self) -> bool:
        """A bond that ends so many years from today is a new one, and has no call today."""
        return self.periods.start is None and not isinstance(self.periods.end, dt.date)

    def _decisions(
        self, dates: ExerciseDates, periods: list[Period], prices: list[Event], coupons: list[Event]
    ) -> list[Event]:
        clock = dates.clock
        prices = [price for price in prices if not price.left_out]
        if self.call_on is not None and dates.american:
            raise InputError("call_on", "does not go with style american")
        own = {period.end for period in periods} | {p.start for p in prices}
        usual = self._usual_dates(dates, periods, prices)
        events = dates.of_contract(usual, self.periods, self.notice, sorted(own, key=clock.years))
        price_starts = [clock.years(price.when) for price in prices]
        end = clock.years(coupons[-1].when)
        if dates.given is not None and clock.years(events[-1].effective) > end:
            cause = f"goes on after the bond's end, {clock.show(coupons[-1].when)}"
            raise InputError("exercise", cause)
        if not self.price_times and self.periods.start is None:
            price_starts[0] = -math.inf  # without an issue date, a single price has held for ever
        decisions, previous_row = [], 0
        for event in events:
            day = clock.years(event.effective)
            row = bisect.bisect_right(price_starts, day) - 1
            if row < 0 and event.detail == ANY_TIME:
                continue
            price = self.face if day >= end else prices[max(row, 0)].amount or 0.0
            accrued = self._accrued(clock, coupons, event.effective, event.end)
            reason = event.left_out or (PROTECTED if row < 0 else self._off_dates(event, prices))
            detail = f"{price:.8g}" + (f" and {accrued:.6g} of interest" if accrued else "")
            jump = row > previous_row or day >= end
            if not reason:
                previous_row = row
            decisions.append(
                event.but(
                    end=event.when,
                    amount=price + accrued,
                    left_out=reason,
                    detail=detail,
                    jump=jump,
                )
            )
        if dates.given is not None and all(event.left_out == PROTECTED for event in decisions):
            raise InputError("exercise", f"has no date from {clock.show(prices[0].when)} on")
        return decisions

    def _off_dates(self, event: Event, prices: list[Event]) -> str:
        listed = self.call_on != "listed dates" or any(p.when == event.effective for p in prices)
        return "" if listed else NOT_LISTED

    def _accrued(self, clock: Clock, coupons: list[Event], paid: Time, until: Time) -> float:
        """The interest of the next unpaid coupon, up to an unadjusted day. A redemption on a
        coupon's payment day has none, and a payment that is put off earns no more."""
        place = bisect.bisect_right(coupons, clock.years(paid), key=lambda e: clock.years(e.when))
        moved_with_coupon = place > 0 and coupons[place - 1].when == paid and paid != clock.now
        if place == len(coupons) or moved_with_coupon:
            return 0.0
        coupon = coupons[place]
        until = min(until, coupon.end, key=clock.years)
        if clock.years(until) <= clock.years(coupon.start):
            return 0.0
        part, whole = self.periods.accruals(
            clock, [(coupon.start, until), (coupon.start, coupon.end)]
        )
        return (coupon.amount or 0.0) * part / (whole or 1)

    def remarks(self, timeline: Timeline, word: str) -> list[str]:
        """`word` is call or put."""
        clock, decisions = timeline.clock, timeline.of(EXERCISE)
        notes = self.periods.remarks(clock, self.notice) + self._remarks_on_units()
        for reason in (PROTECTED, NOT_LISTED):
            notes += timeline.left_out_notes(decisions, f"{word} date", reason)
        paid_today = [e for e in timeline.of(COUPON) if e.amount and timeline.years(e.when) == 0]
        if paid_today and not self._may_begin_today():
            note = "Today's coupon is taken as paid already, and was left out."
            if self.periods.start is None:
                note += " If the bond is issued today, set issue."
            notes.append(note)
        live, prices = timeline.live(EXERCISE), timeline.of(PRICE)
        if not live:
            notes.append(f"No {word} date is left, so this is the bond without the option.")
        listed = {price.when for price in prices}
        between = [clock.show(e.effective) for e in live if e.effective not in listed]
        rising = (np.diff(self.prices) > 0).any()
        if rising and timeline.american:
            notes.append(f"The {word} prices rise in steps: each holds unchanged until the next.")
        elif rising and self.call_on is None and between:
            notes.append(
                f"The {word} prices rise, and each holds until the next, so the bond can also be "
                f"redeemed on {labels.listed(between)}. If only the listed dates count, set "
                "call_on to listed dates, or else to coupon dates."
            )
        if prices[-1].left_out and not math.isclose(self.prices[-1], self.face, rel_tol=1e-3):
            notes.append(
                f"The last row of {self.key} is at the bond's end, and was left out: the bond then "
                f"repays its face of {self.face:g}, not {self.prices[-1]:g}."
            )
        return notes

    def _remarks_on_units(self) -> list[str]:
        notes = []
        highest, price = float(self.coupon.max()), max(self.prices)
        if highest > _HIGHEST_COUPON:
            notes.append(
                f"coupon is a rate per year, so {highest:g} means {100 * highest:g}%. For "
                f"{highest:g}%, write {highest / 100:g}."
            )
        if price > _HIGHEST_PRICE * self.face or (
            highest > 0 and price < _LOWEST_PRICE * self.face
        ):
            notes.append(
                f"{self.key} is in the unit of the face, so {price:g} is {price / self.face:.0%} "
                f"of it. For {price:g}%, write {price * self.face / 100:g}."
            )
        return notes
