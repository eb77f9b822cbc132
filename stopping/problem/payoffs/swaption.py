"""The right to enter an interest rate swap."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.problem.payoffs.swap_payoff import SwapPayoff, as_flows
from stopping.problem.processes.coterminals import Flows, Swap
from stopping.problem.processes.market import PLAUSIBLE_RATE, warn_of_percent
from stopping.reading import checks
from stopping.reading.dates import read_span, read_wait
from stopping.terms.events import FIXED, FLOATING, Event
from stopping.terms.exercise_dates import ExerciseDates
from stopping.terms.periods_input import read_conventions, read_periods
from stopping.terms.swap import SwapTerms
from stopping.terms.timeline import Timeline


class Swaption(SwapPayoff):
    """Exercise enters the periods of a swap that have not begun. With style american it also
    enters the rest of the current one. By default the exercise dates are the periods' starts.

    Args:
        side: payer or receiver, of the fixed rate.
        strike: The fixed rate, simple and per year: one number, or one per period.
        notional: One number, or one per period.
        start: When the first period begins. If it is short, it is the stub.
        end: When the last period ends. The periods are counted back from it.
        period: Of the fixed leg: years, or text such as `6M`.
        dates: The edges of all periods, in place of start, end and period.
        calendar: Of the holidays: TARGET, US government, UK, or another of QuantLib's.
        convention: modified following (the default with a calendar), following, preceding or
            unadjusted. Interest accrues between the adjusted dates.
        day_count: Of the fixed leg. By default a period accrues its length exactly.
        end_of_month: Whether all periods end with their months, if the last one does.
        notice: How long before each exercise date the decision is due, such as `5 business days`.
        floating_period: By default that of the fixed leg.
        fee: What the holder pays on the exercise date: one number, or one per exercise date.
    """

    nonnegative = brings_dates = entered_once = True
    feature_names = ("swap's value", *SwapPayoff.feature_names)
    rate_name = "swap rate"
    _periods_kind = FIXED

    def __init__(
        self,
        side: str,
        strike: float | Sequence[float],
        notional: float | Sequence[float] = 100.0,
        start: Any = None,
        end: Any = None,
        period: float | str | None = None,
        *,
        dates: Sequence[Any] | None = None,
        calendar: str | Sequence[str] | None = None,
        convention: str | None = None,
        day_count: str | None = None,
        end_of_month: bool | None = None,
        notice: float | str | None = None,
        floating_period: float | str | None = None,
        fee: float | Sequence[float] | None = None,
    ) -> None:
        self.side = checks.choice("side", side, ("payer", "receiver"))
        self.gains_as_rates_rise = self.side == "payer"
        strikes = checks.numbers("strike", strike)
        warn_of_percent("strike", strikes, PLAUSIBLE_RATE)
        self.strike = strikes if strikes.ndim else float(strikes)
        self.notional = checks.numbers("notional", notional, low=0)
        conventions = read_conventions(calendar, convention, day_count, end_of_month, of_bond=False)
        floating = None
        if floating_period is not None:
            floating = read_span("floating_period", floating_period)
            checks.positive("floating_period", floating.length)
        self.swap = SwapTerms(
            read_periods(start, end, period, dates, conventions),
            strikes,
            self.notional,
            checks.numbers("fee", 0 if fee is None else fee),
            read_wait("notice", notice or 0, business_days=True),
            floating,
        )

    def contract_events(self, dates: ExerciseDates) -> list[Event]:
        return self.swap.events(dates)

    def on_timeline(self, timeline: Timeline) -> Self:
        horizon = timeline.years(timeline.of(FIXED)[-1].when)
        return super().on_timeline(timeline)._with(horizon=horizon)

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        notes = self.swap.remarks(timeline)
        if self._model.forecast is not None and self.swap.floating_period is None:
            notes.append("The floating leg has the fixed leg's periods. Set floating_period.")
        return notes

    def conventions_in_words(self, timeline: Timeline) -> dict[str, str]:
        pays = "pays" if self.side == "payer" else "receives"
        amounts = f"The holder {pays} the fixed payments. That of an exercise is its fee"
        return self.swap.periods.in_words(timeline.clock) | {"Amounts": amounts}

    def _entry(self, time: float) -> tuple[float, float, float]:
        """For a decision at a time: when the swap begins, when the fee is due, and the fee."""
        timeline = self._timeline
        if event := timeline.decision(time):
            return timeline.years(event.start), timeline.years(event.effective), event.amount or 0
        if timeline.american:
            day = timeline.effective(time)
            return day, day, float(self.swap.fee)
        # No choice is made now, so this only tells the networks about the market.
        starts = (timeline.years(event.start) for event in timeline.of(FIXED))
        return min((start for start in starts if start >= time), default=self.horizon), time, 0

    def swap_at(self, time: float) -> Swap:
        """A floating payment is worth as much as lending the notional over its period, and more
        by the basis of the forecast curve."""
        timeline, entry = self._timeline, self._entry(time)[0]
        floating, fixed, annuity = [], [], []
        for event in timeline.of(FLOATING):
            start, end = max(timeline.years(event.start), entry), timeline.years(event.end)
            if start < end:
                lent = event.notional or 0
                floating += [(start, lent * self._model.basis(start, end)), (end, -lent)]
        payments = timeline.of(FIXED)
        for event, strike in zip(payments, np.resize(self.strike, len(payments)), strict=True):
            if entry < timeline.years(event.end):
                paid = timeline.years(event.when)
                left = 1 - self.swap.periods.elapsed(timeline, event, entry)
                fixed.append((paid, (event.amount or 0) * left))
                annuity.append((paid, self._per_rate(event, strike, event.notional or 0) * left))
        return Swap(as_flows(floating), as_flows(fixed), as_flows(annuity))

    def gain(self, time: float) -> Flows:
        _, fee_time, fee = self._entry(time)
        times, amounts = self.swap_at(time).of_payer()
        side = 1 if self.gains_as_rates_rise else -1
        return np.append(fee_time, times), np.append(-fee, side * amounts)

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self._present_value(time, prices, self.gain).clamp_min(0)

    def features(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        swap = self._present_value(time, prices, self.gain)
        return torch.cat((swap[:, None], super().features(time, prices, memory)), dim=1)
