"""A fixed-coupon bond that its issuer may call, or its holder may put."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.problem.payoffs.payoff import read_spread
from stopping.problem.payoffs.swap_payoff import SwapPayoff, as_flows
from stopping.problem.processes.coterminals import Flows, Swap
from stopping.reading import checks, labels
from stopping.reading.dates import Time, read_times, read_wait
from stopping.terms.bond import CALL_ON, BondTerms
from stopping.terms.events import ACCRUED, COUPON, PRICE, Event
from stopping.terms.exercise_dates import ExerciseDates
from stopping.terms.grid import passed, within
from stopping.terms.periods_input import read_conventions, read_periods
from stopping.terms.timeline import Timeline

Prices = float | Sequence[Mapping[str, Any]] | None


class CallableBond(SwapPayoff):
    """The whole bond, with its accrued interest. Redeemed early, it pays the price and the
    interest accrued by then. The exercise dates are those of redemption, by default the coupons'.

    Args:
        face: What is repaid at the end.
        coupon: The rate per year, or one per period: 0.04 on a face of 100 pays 2 every half year.
        end: The bond's maturity, from which the coupon dates are counted back.
        period: The time between two coupons: years, or text such as `6M`.
        call_price: What the issuer pays, in the unit of the face: one number, or `[{time, price}]`.
            Each price holds from its time on, and there is no call before the first.
        put_price: In place of call_price: what the holder may demand, in the same forms.
        notice: How long before a redemption it must be announced, such as `30 days`.
        issue: When interest begins to accrue. By default, regular periods go back before today.
        first_coupon: The end of an odd first period. By default that period is short.
        dates: The edges of all periods, in place of issue, first_coupon, end and period.
        calendar: Of the holidays: TARGET, US government, UK, or another of QuantLib's.
        convention: Moves the payments, and not the accrual: following (the default with a
            calendar), modified following, preceding or unadjusted.
        day_count: Of the interest. By default a period accrues its length exactly.
        end_of_month: Whether all periods end with their months, if the last one does.
        call_on: `coupon dates` (the default), or `listed dates` for the times of the prices alone.
        spread: Added to the discount rate, continuously compounded.
    """

    brings_dates = True
    rate_name = "par yield"
    _periods_kind = COUPON
    accrued: float
    """The interest that has accrued today."""
    _coupons: list[Event]
    _paid: np.ndarray  # when each coupon is

    def __init__(
        self,
        face: float,
        coupon: float | Sequence[float],
        end: Any = None,
        period: float | str | None = None,
        call_price: Prices = None,
        put_price: Prices = None,
        notice: float | str = 0.0,
        *,
        issue: Any = None,
        first_coupon: Any = None,
        dates: Sequence[Any] | None = None,
        calendar: str | Sequence[str] | None = None,
        convention: str | None = None,
        day_count: str | None = None,
        end_of_month: bool | None = None,
        call_on: str | None = None,
        spread: float | None = None,
    ) -> None:
        self.face = checks.positive("face", face)
        rates = checks.numbers("coupon", coupon, 0)
        if (highest := rates.max()) >= 1:
            raise InputError(
                "coupon", f"is a rate per year; for {highest:g}% write {highest / 100:g}"
            )
        self.coupon = rates if rates.ndim else float(rates)
        self.discount_spread = read_spread(spread)
        if (call_price is None) == (put_price is None):
            raise InputError("call_price", "or else put_price is required, and only one of the two")
        self.minimise = put_price is None
        self.gains_as_rates_rise = not self.minimise
        key, given = ("call_price", call_price) if self.minimise else ("put_price", put_price)
        prices, times = self._read_prices(key, given, lowest=0.2 if highest else 0.02)
        call_on = None if call_on is None else checks.choice("call_on", call_on, CALL_ON)
        if call_on == "listed dates" and not times:
            raise InputError("call_on", f"needs {key} as a list of {{time, price}}")
        conventions = read_conventions(calendar, convention, day_count, end_of_month, of_bond=True)
        periods = read_periods(issue, end, period, dates, conventions, first_coupon)
        span = read_wait("notice", notice or 0, business_days=True)
        self.bond = BondTerms(periods, self.face, rates, key, prices, times, call_on, span)

    def _read_prices(self, key: str, given: Any, lowest: float) -> tuple[list[float], list[Time]]:
        """`lowest` is the least share of the face that the highest price can plausibly be."""
        times = []
        if labels.is_frame(given):
            given = given.to_dict("records")
            self._store_as(**{key: given})
        if checks.is_list(given) or isinstance(given, Mapping):
            entries = checks.records(key, given, "time", "price")
            times = read_times(key, [entry["time"] for entry in entries])
            given = [entry["price"] for entry in entries]
        prices = np.atleast_1d(checks.numbers(key, given, low=0))
        if not lowest < prices.max() / self.face < 5:
            cause = f"is in the unit of the face, {self.face:g}, unlike {prices.max():g}"
            raise InputError(key, f"{cause}; for 101% of it, write {1.01 * self.face:g}")
        return prices.tolist(), times

    def contract_events(self, dates: ExerciseDates) -> list[Event]:
        return self.bond.events(dates)

    def on_timeline(self, timeline: Timeline) -> Self:
        coupons = timeline.live(COUPON)
        twin = super().on_timeline(timeline)
        return twin._with(
            horizon=timeline.maturity,
            accrued=timeline.of(ACCRUED)[0].amount,
            _coupons=coupons,
            _paid=timeline.times_of(coupons),
        )

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        own = self.bond.remarks(timeline, "call" if self.minimise else "put")
        return super().timeline_notes(timeline) + own

    def conventions_in_words(self, timeline: Timeline) -> dict[str, str]:
        return self.bond.periods.in_words(timeline.clock)

    def _redeemed(self, time: float) -> tuple[float, float]:
        """For a decision at a time: the day of redemption, and the price with its interest."""
        timeline = self._timeline
        if event := timeline.decision(time):
            return timeline.years(event.effective), event.amount or 0.0
        day = timeline.effective(time)
        if day >= self.horizon:
            return self.horizon, self.face
        prices, coupon = timeline.live(PRICE), self._coupons[passed(self._paid, day)]
        price = prices[max(passed(timeline.times_of(prices), day) - 1, 0)]
        accrued = (coupon.amount or 0.0) * self.bond.periods.elapsed(timeline, coupon, day)
        return day, (price.amount or 0.0) + accrued

    def _redemption(self, time: float) -> Flows:
        """All that is still paid once redemption has been announced."""
        day, amount = self._redeemed(time)
        due = self._coupons[within(self._paid, time, day)]
        times = np.append(self._timeline.times_of(due), day)
        amounts = np.array([*(coupon.amount for coupon in due), amount])
        return self.with_spread((times, amounts), time)

    def swap_at(self, time: float) -> Swap:
        """The coupons after a redemption, against a loan of the face until the bond's end."""
        timeline, day = self._timeline, self._redeemed(time)[0]
        every = timeline.of(COUPON)
        rates = np.atleast_1d(self.coupon)[-len(every) :]
        fixed, annuity = [], []
        for event, rate in zip(every, np.resize(rates, len(every)), strict=True):
            if day < (paid := timeline.years(event.when)):
                left = 1 - self.bond.periods.elapsed(timeline, event, day)
                fixed.append((paid, (event.amount or 0) * left))
                annuity.append((paid, self._per_rate(event, rate, self.face) * left))
        loan = [(day, self.face), (self.horizon, -self.face)]
        return Swap(as_flows(loan), as_flows(fixed), as_flows(annuity))

    def without_option(self, time: float) -> Flows:
        coupons = self._coupons[passed(self._paid, time) :]
        flows = [(self._timeline.years(event.when), event.amount or 0) for event in coupons]
        return self.with_spread(as_flows([*flows, (self.horizon, self.face)]), time)

    def gain(self, time: float) -> Flows:
        early, redeemed = self._redemption(time)
        late, kept = self.without_option(time)
        side = -1 if self.minimise else 1
        return np.concatenate((early, late)), side * np.concatenate((redeemed, -kept))

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self._present_value(time, prices, self._redemption)

    def cash_flow(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        due = self._coupons[within(self._paid, start, end)]
        return torch.full_like(prices[:, 0], sum(e.amount or 0 for e in due)) if due else None
