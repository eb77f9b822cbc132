"""Barriers, coupons, and a callable note that has both."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks
from stopping.errors import InputError
from stopping.problem.part import TOLERANCE
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.path_dependent import Dates, Schedule, Scheduled
from stopping.problem.payoffs.payoff import Payoff


class _Wrapper(Scheduled):
    """Adds a term to another payoff, and leaves the rest to it."""

    def __init__(self, payoff: Payoff, schedule: Schedule) -> None:
        if not isinstance(payoff, Payoff):
            raise InputError("payoff", f"must be a payoff, not {payoff!r}")
        self.payoff, self.schedule = payoff, schedule
        self.basket, self.names, self.barriers = payoff.basket, payoff.names, payoff.barriers
        self.nonnegative, self.minimise = payoff.nonnegative, payoff.minimise

    def check(self, assets: int) -> None:
        self.payoff.check(assets)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return np.concatenate((super().event_times(times), self.payoff.event_times(times)))

    def on_grid(self, times: np.ndarray, grid: np.ndarray) -> Self:
        return super().on_grid(times, grid)._with(payoff=self.payoff.on_grid(times, grid))


class Barrier(_Wrapper):
    """A payoff that dies, or comes alive, once its basket is seen at or beyond a level.

    Args:
        payoff: Any payoff on a basket.
        level: The barrier. Time 0 counts as an observation.
        kind: up_and_out, down_and_out, up_and_in or down_and_in.
        monitoring: The times of the observations: how many, equally spaced, or a list. By default
            the exercise times.
    """

    basket: Basket
    KINDS = ("up_and_out", "down_and_out", "up_and_in", "down_and_in")

    def __init__(self, payoff: Payoff, level: float, kind: str, monitoring: Dates = None) -> None:
        super().__init__(payoff, Schedule("monitoring", monitoring))
        if payoff.basket is None:
            raise InputError("payoff", f"{payoff!r} has no basket for the barrier to watch")
        self.level = checks.number("level", level)
        self.up = checks.choice("kind", kind, self.KINDS).startswith("up")
        self.out = kind.endswith("out")
        self.names, self.barriers = ("breached", *payoff.names), (self.level, *payoff.barriers)

    def _breached(self, prices: Tensor) -> Tensor:
        level = self.basket.level(prices)[:, None]
        return (level >= self.level if self.up else level <= self.level).to(prices.dtype)

    def _alive(self, memory: Tensor) -> Tensor:
        return 1 - memory[:, 0] if self.out else memory[:, 0]

    def initial(self, prices: Tensor) -> Tensor:
        return torch.cat((self._breached(prices), self.payoff.initial(prices)), dim=1)

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        breached = memory[:, :1]
        if self.due(start, end):
            breached = torch.maximum(breached, self._breached(prices))
        return torch.cat((breached, self.payoff.update(start, end, prices, memory[:, 1:])), dim=1)

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self.payoff.value(time, prices, memory[:, 1:]) * self._alive(memory)

    def cash_flow(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        flow = self.payoff.cash_flow(start, end, prices, memory[:, 1:])
        return None if flow is None else flow * self._alive(memory)


class Coupons(_Wrapper):
    """A payoff plus fixed amounts, paid until it is stopped, that day's included.

    Args:
        payoff: Any payoff.
        amount: Each payment. A negative one is a fee for waiting.
        payments: Their times: how many, equally spaced, or a list. By default the exercise times.
    """

    def __init__(self, payoff: Payoff, amount: float, payments: Dates = None) -> None:
        super().__init__(payoff, Schedule("payments", payments))
        self.amount = checks.number("amount", amount)
        self.nonnegative = payoff.nonnegative and self.amount >= 0

    def initial(self, prices: Tensor) -> Tensor:
        return self.payoff.initial(prices)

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
    _maturity = 0.0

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
        self.barrier = checks.positive("barrier", barrier)
        self.barriers = (self.barrier,)
        self.schedule = Schedule("monitoring", monitoring)
        self.basket = Basket("min", weights, None)

    def on_grid(self, times: np.ndarray, grid: np.ndarray) -> Self:
        return super().on_grid(times, grid)._with(_maturity=times[-1])

    def initial(self, prices: Tensor) -> Tensor:
        return (self.basket.level(prices)[:, None] <= self.barrier).to(prices.dtype)

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        return torch.maximum(memory, self.initial(prices)) if self.due(start, end) else memory

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        if time < self._maturity - TOLERANCE:
            return torch.full_like(prices[:, 0], self.nominal)
        loss = (1 - self.basket.level(prices) / self.strike).clamp_min(0)
        return self.nominal * (1 - memory[:, 0] * loss)
