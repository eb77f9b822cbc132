"""Payoffs on the average or the extreme of a basket's level so far."""

from typing import Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.schedule import Dates, Schedule, Scheduled
from stopping.problem.payoffs.vanilla import Call, Put, Vanilla
from stopping.reading import checks
from stopping.terms.grid import passed, subdivide
from stopping.terms.timeline import Timeline

_AVERAGE_STEPS = 100  # the fewest on which a continuous average is taken


class _OnLevel(Scheduled):
    basket: Basket

    def __init__(self, payoff: Vanilla, schedule: Schedule) -> None:
        if not isinstance(payoff, Vanilla):
            raise InputError("payoff", f"must be a Call, Put, Forward or Legs, not {payoff!r}")
        self.payoff, self.basket, self.nonnegative = payoff, payoff.basket, payoff.nonnegative
        self.schedule = schedule


class Average(_OnLevel):
    """Settles a payoff on the arithmetic average of its basket so far.

    Args:
        payoff: A Call, Put, Forward or Legs.
        fixings: The times that count: how many, equally spaced, or a list. Before the first, the
            level itself stands in. Left out, the average is continuous: the trapezoid rule on
            at least 100 steps.
        past_average: The average at time 0, if it began earlier.
        past_length: How long it has run by then: in fixings, or in years if it is continuous. By
            default, the number of listed fixings before today.
    """

    past_advice = "They count through past_average."
    fixes_today = False

    def __init__(
        self,
        payoff: Vanilla,
        fixings: Dates = None,
        past_average: float | None = None,
        past_length: float | None = None,
    ) -> None:
        super().__init__(payoff, Schedule("fixings", fixings, "fixing"))
        listed = self.schedule.listed is not None and past_average is not None
        if (past_average is None) != (past_length is None) and not listed:
            raise InputError("past_average", "and past_length must be given together")
        self.continuous = fixings is None
        self.names = ("average", "level") if self.continuous else ("average",)
        self.past = None if past_average is None else checks.number("past_average", past_average)
        self._past_length = (
            None if past_length is None else checks.positive("past_length", past_length)
        )
        self.length = self._past_length or 0.0

    def on_timeline(self, timeline: Timeline) -> Self:
        fixings = timeline.times_of(self._own(timeline))
        before, today = int((fixings < 0).sum()), 0 in fixings
        if before and self.past is None:
            raise InputError("past_average", f"is required, since {before} fixings are in the past")
        length = self._past_length or float(before)
        if self.past is not None and not length:
            raise InputError("past_length", "is required, since no listed fixing is in the past")
        return super().on_timeline(timeline)._with(length=length + today, fixes_today=today)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return subdivide(times, times[-1] / _AVERAGE_STEPS) if self.continuous else np.empty(0)

    def initial(self, prices: Tensor) -> Tensor:
        level = self.basket.level(prices)
        average = level if self.past is None else torch.full_like(level, self.past)
        if self.fixes_today:
            average = average.lerp(level, 1 / self.length)
        return torch.stack((average, level), dim=1)[:, : len(self.names)]

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        level, average = self.basket.level(prices), memory[:, 0]
        if self.continuous:
            share = (end - start) / (self.length + end)
            return torch.stack((average.lerp((memory[:, 1] + level) / 2, share), level), dim=1)
        fixed = self.length + passed(self.dates, end)
        if not fixed:
            return level[:, None]
        return average.lerp(level, 1 / fixed)[:, None] if self.due(start, end) else memory

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self.payoff.settle(memory[:, 0])


class Lookback(_OnLevel):
    """A Call on the highest level so far, or a Put on the lowest. Time 0 counts.

    Args:
        payoff: A Call or a Put.
        floating: Pay level - lowest - strike for a Call, and highest - level - strike for a Put,
            if positive. The usual contract has strike 0.
        monitoring: The times that count: how many, equally spaced, or a list. By default the
            exercise times.
        past_extreme: The extreme at time 0, if it was reached earlier.
    """

    names = ("extreme",)
    past_advice = "Only past_extreme tells what was seen on them."

    def __init__(
        self,
        payoff: Vanilla,
        floating: bool = False,
        monitoring: Dates = None,
        past_extreme: float | None = None,
    ) -> None:
        if not isinstance(payoff, Call | Put):
            raise InputError("payoff", f"must be a Call or a Put, not {payoff!r}")
        super().__init__(payoff, Schedule("monitoring", monitoring, "observation"))
        self.floating, self.strike = checks.flag("floating", floating), payoff.strike
        self.side = 1 if isinstance(payoff, Call) else -1
        self.keep = torch.maximum if (self.side > 0) != floating else torch.minimum
        self.past = None if past_extreme is None else checks.number("past_extreme", past_extreme)

    def initial(self, prices: Tensor) -> Tensor:
        level = self.basket.level(prices)[:, None]
        return level if self.past is None else self.keep(level, torch.full_like(level, self.past))

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        if not self.due(start, end):
            return memory
        return self.keep(memory, self.basket.level(prices)[:, None])

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        if not self.floating:
            return self.payoff.settle(memory[:, 0])
        return (self.side * (self.basket.level(prices) - memory[:, 0]) - self.strike).clamp_min(0)
