"""A payoff that dies, or comes alive, at a level."""

import math
from typing import Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.payoff import Move, Payoff
from stopping.problem.payoffs.schedule import Dates, Schedule
from stopping.problem.payoffs.structured import Wrapper
from stopping.problem.payoffs.vanilla import Vanilla
from stopping.problem.processes.gaussian import BlackScholes
from stopping.problem.processes.process import Process
from stopping.reading import checks
from stopping.terms.grid import subdivide
from stopping.terms.timeline import Timeline

_REBATE_STEPS = 50  # a rebate is discounted from the middle of a step, so steps must be short
_AT_THE_LEVEL = 1e-3  # of the level: so close, there is no time left to wait for the touch


class Barrier(Wrapper):
    """A payoff that dies, or comes alive, once its basket is seen at or beyond a level.

    Args:
        payoff: Any payoff on a basket.
        level: The barrier. Time 0 counts as an observation.
        kind: up_and_out, down_and_out, up_and_in or down_and_in.
        monitoring: The times of the observations: how many, equally spaced, or a list. By default
            the exercise times. Or `continuous`, for one Black-Scholes asset.
        rebate: Paid when a knock-out is seen, or at maturity if a knock-in never was.
    """

    basket: Basket
    KINDS = ("up_and_out", "down_and_out", "up_and_in", "down_and_in")
    past_advice = "The barrier is taken as not breached so far."
    _market: BlackScholes
    _last_chance = 0.0  # what an American holder takes just before a continuous knock-out
    _opening = math.inf  # from when

    def __init__(
        self,
        payoff: Payoff,
        level: float,
        kind: str,
        monitoring: Dates | str = None,
        rebate: float | None = None,
    ) -> None:
        self.continuous = isinstance(monitoring, str)
        if self.continuous:
            checks.choice("monitoring", monitoring, ("continuous",))
        dates = None if isinstance(monitoring, str) else monitoring
        super().__init__(payoff, Schedule("monitoring", dates, "barrier observation"))
        if payoff.basket is None:
            raise InputError("payoff", f"{payoff!r} has no basket for the barrier to watch")
        if self.continuous and payoff.bridges:
            raise InputError("monitoring", "can be continuous for only one of two barriers")
        self.level = self._amount = checks.number("level", level)
        self.rebate = 0.0 if rebate is None else checks.number("rebate", rebate, low=0)
        kind = checks.choice("kind", kind, self.KINDS)
        self.up, self.out = kind.startswith("up"), kind.endswith("out")
        self.names, self.barriers = ("breached", *payoff.names), (self.level, *payoff.barriers)
        self.bridges = self.continuous or payoff.bridges

    @property
    def pays_while_waiting(self) -> bool:
        return self.rebate > 0 or self.payoff.pays_while_waiting

    def on_process(self, process: Process) -> Self:
        bound = super().on_process(process)
        if not self.continuous:
            return bound
        lognormal = isinstance(process, BlackScholes) and type(process).step is BlackScholes.step
        if not lognormal or process.assets > 1 or self.basket.multiplicative:
            cause = "continuous needs one BlackScholes asset; list the times, or give their count"
            raise InputError("monitoring", cause)
        assert isinstance(process, BlackScholes)
        if process.jumps is not None:
            cause = "continuous does not go with jumps; list the times, or give their count"
            raise InputError("monitoring", cause)
        if len(process.carry.cash.times) + len(process.carry.proportional.times):
            raise InputError("monitoring", "continuous does not go with dated dividends")
        if self.level <= 0 or bound.basket.weights(1).array[0] <= 0:
            raise InputError("monitoring", "continuous needs a level and a weight above 0")
        return bound._with(_market=process)

    def on_timeline(self, timeline: Timeline) -> Self:
        bound = super().on_timeline(timeline)
        if not (timeline.american and self.continuous and self.out):
            return bound._with(_opening=math.inf)
        if not isinstance(self.payoff, Vanilla):
            cause = "continuous goes with style american only around a Call, Put, Forward or Legs"
            raise InputError("monitoring", cause)
        at_level = float(self.payoff.settle(torch.tensor(self.level)))
        return bound._with(_last_chance=at_level, _opening=timeline.window[0])

    @property
    def is_exercised_at(self) -> bool:
        """Whether an American holder exercises at the level, rather than be knocked out."""
        return self._opening < math.inf and self._last_chance > self.rebate

    def is_at_level(self, prices: Tensor) -> Tensor:
        return (self.basket.level(prices) / self.level - 1).abs() <= _AT_THE_LEVEL

    def most(self) -> float:
        """The most that it can pay if that is at the level, and else infinity."""
        assert isinstance(self.payoff, Vanilla)
        alive = self.level * torch.logspace(0, -6 if self.up else 6, 4000, dtype=torch.float64)
        paid = self.payoff.settle(alive)
        return self._last_chance if paid.argmax() == 0 else math.inf

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        """A knock-in that never came pays its rebate at maturity."""
        return times[-1:] if self.rebate and not self.out else np.empty(0)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        if self.continuous and self.out and self.rebate:
            return subdivide(times, times[-1] / _REBATE_STEPS)
        return np.empty(0)

    def _breached(self, prices: Tensor) -> Tensor:
        level = self.basket.level(prices)[:, None]
        return (level >= self.level if self.up else level <= self.level).to(prices.dtype)

    def _alive(self, memory: Tensor) -> Tensor:
        return 1 - memory[:, 0] if self.out else memory[:, 0]

    def initial(self, prices: Tensor) -> Tensor:
        return torch.cat((self._breached(prices), self.payoff.initial(prices)), dim=1)

    def between(self, move: Move, memory: Tensor) -> Tensor:
        if not self.continuous:
            return torch.cat((memory[:, :1], self.payoff.between(move, memory[:, 1:])), dim=1)
        before, after = (
            (self.basket.level(prices) / self.level).log() for prices in (move.before, move.after)
        )
        variance = max(self._market.volatility.integral(move.start, move.end).item(), 1e-30)
        # The chance that a Brownian bridge touches the level, which is 1 if it ends beyond it.
        touched = torch.special.log_ndtr(move.noise) <= -2 * before * after / variance
        return torch.cat((memory[:, :1].maximum(touched[:, None].float()), memory[:, 1:]), dim=1)

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        breached = memory[:, :1]
        if self.continuous or self.due(start, end):
            breached = torch.maximum(breached, self._breached(prices))
        return torch.cat((breached, self.payoff.update(start, end, prices, memory[:, 1:])), dim=1)

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        value = self.payoff.value(time, prices, memory[:, 1:]) * self._alive(memory)
        if self.rebate and not self.out and time >= self._maturity:
            return value + self.rebate * (1 - memory[:, 0])
        return value

    def cash_flow(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        flow = self.payoff.cash_flow(start, end, prices, memory[:, 1:])
        return None if flow is None else flow * self._alive(memory)

    def breach_flow(self, start: float, end: float, before: Tensor, after: Tensor) -> Tensor | None:
        inner = self.payoff.breach_flow(start, end, before[:, 1:], after[:, 1:])
        inner = None if inner is None else inner * self._alive(after)
        amount = max(self.rebate, self._last_chance) if end > self._opening else self.rebate
        if not (amount and self.out):
            return inner
        if self.continuous:  # on average, the level was touched in the middle of the step
            amount *= self._market.discount((start + end) / 2) / self._market.discount(end)
        flow = amount * (after[:, 0] - before[:, 0])
        return flow if inner is None else flow + inner
