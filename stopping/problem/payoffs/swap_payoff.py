"""What a swaption and a callable bond share: exercise exchanges fixed interest for floating."""

from abc import abstractmethod
from typing import Self

import numpy as np

from stopping.problem.payoffs.curve_payoff import CurvePayoff
from stopping.problem.processes.coterminals import Coterminal, Flows, Swap
from stopping.terms.events import EXERCISE, Event
from stopping.terms.timeline import Timeline


def as_flows(pairs: list[tuple[float, float]]) -> Flows:
    times, amounts = np.array(pairs, float).reshape(-1, 2).T
    return times, amounts


class SwapPayoff(CurvePayoff):
    """Every method's `time` is that of a decision."""

    rate_name: str
    """What the trade calls the fixed rate at which that exchange is fair."""
    gains_as_rates_rise: bool
    _periods_kind: str
    _timeline: Timeline

    def on_timeline(self, timeline: Timeline) -> Self:
        return super().on_timeline(timeline)._with(_timeline=timeline)

    @abstractmethod
    def swap_at(self, time: float) -> Swap:
        """The swap at the deal's own rate over what is left, with no fee, premium or spread."""

    @abstractmethod
    def gain(self, time: float) -> Flows:
        """What exercise brings whoever decides, over never exercising."""

    def without_option(self, time: float) -> Flows:
        """What is still paid if nobody ever exercises."""
        return as_flows([])

    def with_spread(self, flows: Flows, time: float) -> Flows:
        times, amounts = flows
        return times, amounts * np.exp(-self.discount_spread * (times - time))

    def coterminals(self) -> list[Coterminal]:
        """One for each decision after today. With style american, one for each period's start
        within the exercise period."""
        timeline = self._timeline
        whens = [event.when for event in timeline.live(EXERCISE)]
        if timeline.american_grid is not None:
            opens, closes = timeline.window
            starts = [event.start for event in timeline.of(self._periods_kind)]
            inside = [start for start in starts if opens <= timeline.years(start) <= closes]
            whens = [start for start in inside if timeline.years(start) > 0] or whens[-1:]
        expiries = [(when, timeline.years(when)) for when in whens]
        options = [
            Coterminal(when, time, self.swap_at(time)) for when, time in expiries if time > 0
        ]
        return [option for option in options if option.swap.annuity[1].any()]

    def _per_rate(self, payment: Event, rate: float, notional: float) -> float:
        """What a period would pay at a rate of 1."""
        if rate:
            return (payment.amount or 0) / rate
        return notional * (self._timeline.years(payment.end) - self._timeline.years(payment.start))
