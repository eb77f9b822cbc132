"""Taking the state of a process and a payoff from date to date."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels.streams import Stream
from stopping.problem import halving, leaps
from stopping.problem.checked import checked
from stopping.problem.part import Part
from stopping.problem.payoffs.payoff import Move, Payoff
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.process import Process
from stopping.system import signals


class State(NamedTuple):
    market: Tensor  # [path, column], the process's
    memory: Tensor  # [path, column], the payoff's
    cash: Tensor  # [path], the discounted cash flows so far
    deflator: Tensor | None = None  # [path], its own discount factor over that of today's curve

    def map(self, change: Callable[[Tensor], Tensor]) -> "State":
        return State(*(part if part is None else change(part) for part in self))  # type: ignore[arg-type]

    def repeat(self, times: int) -> "State":
        return self.map(lambda part: part.repeat_interleave(times, dim=0))


Watch = Callable[[Tensor, float, float, Tensor], Tensor]
"""Numbers [path, any] from a step's first state, its start, its end and its noise."""


class Stepper(Part):
    """The half of a `Problem` that moves states. It knows the times, but nothing of exercise."""

    process: Process
    payoff: Payoff
    times: np.ndarray
    """Of each date, in years."""
    grid: np.ndarray
    """Time 0 and the end of every step, in years."""
    steps: list[int]
    """Each date's place in the grid."""
    halvings = 0
    """How often each step of the process is halved, to measure what its length does."""

    @property
    def has_numeraire(self) -> bool:
        """Whether discounting depends on the path."""
        return type(self.process).numeraire_growth is not Process.numeraire_growth

    @property
    def can_leap(self) -> bool:
        return leaps.can_leap(self.process, self.payoff)

    def discount(self, time: float) -> float:
        """What 1 that the contract pays at a time is worth today."""
        return self.process.discount(time) * math.exp(-self.payoff.discount_spread * time)

    def prices(self, state: State) -> Tensor:
        return state.market[:, : self.process.assets]

    def start(self, noise: Tensor) -> State:
        market = checked(self.process, "initial", (len(noise), None), noise)
        if market.shape[1] < self.process.assets:
            cause = f"returned {market.shape[1]} columns for {self.process.assets} assets"
            raise InputError(f"{type(self.process).__name__}.initial", cause)
        return self.start_at(market)

    def start_at(self, market: Tensor) -> State:
        prices = market[:, : self.process.assets]
        memory = checked(self.payoff, "initial", (len(market), None), prices)
        cash = self.payoff.flow_today(prices, memory)
        cash = market.new_zeros(len(market)) if cash is None else cash
        return State(market, memory, cash, torch.ones_like(cash) if self.has_numeraire else None)

    def advance(
        self, state: State, date: int, noise: Callable[[int], Tensor], watch: Watch | None = None
    ) -> tuple[State, Tensor]:
        """The state at date + 1, given each grid step's noise by its number.

        Also returns those noises summed to standard normals [path, factor]. After them come the
        sums of what `watch` gives, over the root of the time.
        """
        market, memory, cash, deflator = state
        span = self.times[date + 1] - self.times[date]
        shock = watched = None
        for step in range(self.steps[date] + 1, self.steps[date + 1] + 1):
            signals.poll()
            start, end = float(self.grid[step - 1]), float(self.grid[step])
            z = noise(step)
            z, *halves = z.chunk(2**self.halvings, dim=1) if self.halvings else (z,)
            z, spare = (z[:, :-1], z[:, -1]) if self.payoff.bridges else (z, None)
            before, earlier = market, memory
            share = math.sqrt((end - start) / span)
            shock = _plus(shock, z, share)
            if watch is not None:
                watched = _plus(watched, watch(market, start, end, z), 1 / math.sqrt(span))
            process = self.process
            if halves:
                market, process = process.split_jumps(market, start, end, z)
            for piece in halving.pieces(start, end, z, halves):
                market, deflator = _move(process, market, deflator, *piece)
            prices = market[:, : self.process.assets]
            if spare is not None:
                move = Move(start, end, before[:, : self.process.assets], prices, spare)
                memory = self.payoff.between(move, memory)
            reached = State(market, memory, cash, deflator)
            memory, cash = self._observed(reached, earlier, start, end)
        assert shock is not None
        drawn = shock if watched is None else torch.cat((shock, watched), dim=1)
        return State(market, memory, cash, deflator), drawn

    def _observed(
        self, state: State, earlier: Tensor, start: float, end: float
    ) -> tuple[Tensor, Tensor]:
        """The memory and the cash once the payoff has seen a step's end. `earlier` is the memory
        at the step's start."""
        prices = self.prices(state)
        _, memory, cash, deflator = state
        memory = checked(self.payoff, "update", memory.shape, start, end, prices, memory)
        running = checked(self.payoff, "cash_flow", cash.shape, start, end, prices, memory)
        for flow in (running, self.payoff.breach_flow(start, end, earlier, memory)):
            if flow is not None:
                cash = cash.add(deflated(flow, deflator), alpha=self.discount(end))
        return memory, cash

    def _leap(self, state: State, date: int, stream: Stream, first: int) -> tuple[State, Tensor]:
        """Like `advance`, with all steps at once."""
        step = self.steps[date]
        grid = self.grid[step : self.steps[date + 1] + 1]
        assert isinstance(self.process, CorrelatedPrices)
        market, memory, shock = leaps.leap(
            self.process, self.payoff, state.market, state.memory, grid, stream, step + 1, first
        )
        reached = State(market, memory, state.cash)
        memory, cash = self._observed(reached, state.memory, grid[0], grid[-1])
        return State(market, memory, cash), shock

    def walk(
        self, state: State, dates: range, stream: Stream, first: int, watch: Watch | None = None
    ) -> Iterator[tuple[State, Tensor | None]]:
        """The state at each date, and the noise that led to it, for paths from number `first`."""
        count, device = len(state.cash), state.cash.device

        def noise(step: int) -> Tensor:
            if self.payoff.bridges:  # the last column is the payoff's
                return stream.normals(step, first, count, self.process.factors + 1, device)
            own = self.process.noise(stream, step, first, count, device)
            middles = halving.middle_streams(stream, self.halvings)
            more = [self.process.noise(each, step, first, count, device) for each in middles]
            return torch.cat((own, *more), dim=1) if more else own

        yield state, None
        for date in dates[1:]:
            if self.can_leap:
                state, drawn = self._leap(state, date - 1, stream, first)
            else:
                state, drawn = self.advance(state, date - 1, noise, watch)
            yield state, drawn


def _plus(total: Tensor | None, part: Tensor, weight: float) -> Tensor:
    if total is None:
        return part if weight == 1 else part * weight
    return total.add(part, alpha=weight)


def _move(
    process: Process, before: Tensor, deflator: Tensor | None, start: float, end: float, z: Tensor
) -> tuple[Tensor, Tensor | None]:
    after = checked(process, "step", before.shape, before, start, end, z)
    if deflator is None:
        return after, None
    growth = checked(process, "numeraire_growth", deflator.shape, before, after, start, end)
    return after, deflator / growth * (process.discount(start) / process.discount(end))


def deflated(amount: Tensor, deflator: Tensor | None) -> Tensor:
    return amount if deflator is None else amount * deflator
