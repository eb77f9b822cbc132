"""Terms added to another payoff, and a callable note."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.payoffs.payoff import Move, Payoff, layers
from stopping.problem.payoffs.schedule import Dates, Schedule, Scheduled
from stopping.problem.processes.process import Process
from stopping.reading import checks
from stopping.terms.events import COUPON
from stopping.terms.timeline import Timeline


class Wrapper(Scheduled):
    """Adds a term to another payoff, and leaves the rest to it."""

    def __init__(self, payoff: Payoff, schedule: Schedule) -> None:
        if not isinstance(payoff, Payoff):
            raise InputError("payoff", f"must be a payoff, not {payoff!r}")
        if isinstance(payoff, StructuredNote):
            raise InputError("payoff", "a StructuredNote takes no further terms; use its own")
        self.payoff, self.schedule = payoff, schedule
        self.basket, self.names, self.barriers = payoff.basket, payoff.names, payoff.barriers
        self.nonnegative, self.minimise = payoff.nonnegative, payoff.minimise
        self.bridges, self.discount_spread = payoff.bridges, payoff.discount_spread
        self.entered_once = payoff.entered_once
        self._owner = f"wrapper {len(list(layers(payoff)))}"

    def on_timeline(self, timeline: Timeline) -> Self:
        return super().on_timeline(timeline)._with(payoff=self.payoff.on_timeline(timeline))

    def on_process(self, process: Process) -> Self:
        payoff = self.payoff.on_process(process)
        return self._with(payoff=payoff, basket=payoff.basket)


class Coupons(Wrapper):
    """A payoff plus fixed amounts, paid until it is stopped, that day's included.

    Args:
        payoff: Any payoff.
        amount: Each payment. A negative one is a fee for waiting.
        payments: Their times: how many, equally spaced, or a list. By default the exercise times.
    """

    def __init__(self, payoff: Payoff, amount: float, payments: Dates = None) -> None:
        super().__init__(payoff, Schedule("payments", payments, COUPON))
        self.amount = self._amount = checks.number("amount", amount)
        self.nonnegative = payoff.nonnegative and self.amount >= 0

    def initial(self, prices: Tensor) -> Tensor:
        return self.payoff.initial(prices)

    def between(self, move: Move, memory: Tensor) -> Tensor:
        return self.payoff.between(move, memory)

    def breach_flow(self, start: float, end: float, before: Tensor, after: Tensor) -> Tensor | None:
        return self.payoff.breach_flow(start, end, before, after)

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self.payoff.update(start, end, prices, memory)

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self.payoff.value(time, prices, memory)

    def features(self, time: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        return self.payoff.features(time, prices, memory)

    def cash_flow(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        flow = self.payoff.cash_flow(start, end, prices, memory)
        if not self.due(start, end):
            return flow
        return prices.new_full((len(prices),), self.amount) if flow is None else flow + self.amount


class ReverseConvertible(Scheduled):
    """The principal of a barrier reverse convertible that its issuer may redeem early.

    Redeemed early, it pays the nominal. At maturity it pays nominal * worst / strike if the worst
    asset was ever seen at or below the barrier and ends at or below the strike, and otherwise the
    nominal. The issuer minimises. Wrap it in Coupons for the interest.

    Args:
        nominal: The principal.
        strike: In the unit of the prices.
        barrier: In the unit of the prices.
        monitoring: The times of the observations: how many, equally spaced, or a list. By default
            the exercise times.
        weights: One per asset, which scales its price first: 100 / spot for a worst-of on
            performances, with the strike and the barrier in percent.
    """

    basket: Basket
    minimise = True
    names = ("breached",)
    past_advice = "The barrier is taken as not breached so far."

    def __init__(
        self,
        nominal: float,
        strike: float,
        barrier: float,
        monitoring: Dates = None,
        weights: Sequence[float] | None = None,
    ) -> None:
        self.nominal = checks.positive("nominal", nominal)
        self.strike = checks.positive("strike", strike)
        self.barrier = self._amount = checks.positive("barrier", barrier)
        self.barriers = (self.barrier,)
        self.schedule = Schedule("monitoring", monitoring, "barrier observation")
        self.basket = Basket("min", weights, None)

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        """At maturity the nominal turns into the worst asset."""
        return times[-1:]

    def initial(self, prices: Tensor) -> Tensor:
        return (self.basket.level(prices)[:, None] <= self.barrier).to(prices.dtype)

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        return torch.maximum(memory, self.initial(prices)) if self.due(start, end) else memory

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        if time < self._maturity:
            return torch.full_like(prices[:, 0], self.nominal)
        loss = (1 - self.basket.level(prices) / self.strike).clamp_min(0)
        return self.nominal * (1 - memory[:, 0] * loss)
