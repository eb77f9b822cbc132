"""Paths as a policy sees them, by stepping the process with torch on any device."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from stopping.kernels.streams import CPU, Stream
from stopping.policy.view import Sight, View
from stopping.problem.problem import State

_CELLS = 2**19  # of state stepped at a time on the CPU, so that it stays in cache


class Paths(NamedTuple):
    features: Tensor  # [date, path, feature], the payoff last
    rewards: Tensor  # [date, path]
    shocks: Tensor  # [date - 1, path, shock]: what moves each path on to the next date


class Simulator:
    """The plain simulator, which serves every problem."""

    def __init__(self, view: View, device: torch.device = CPU) -> None:
        self.view, self.problem, self.device = view, view.problem, device

    @cached_property
    def probe(self) -> State:
        """A few initial states on the CPU, to read shapes from."""
        return self.problem.start(self.problem.process.noise(Stream(0, "probe"), 0, 0, 3, CPU))

    @cached_property
    def features(self) -> int:
        return self.view.see(0, self.probe).features.shape[1]

    @cached_property
    def columns(self) -> int:
        return len(self.problem.columns(self.probe))

    @property
    def held(self) -> int:
        """How many numbers of a path's state are in memory while it is stepped."""
        return self.columns

    @property
    def cost(self) -> float:
        """Rough work per path, in units of one compiled asset-step."""
        problem, steps = self.problem, len(self.problem.grid) - 1
        stepping = steps * (2 * self.columns + 3 * problem.process.factors + 10)
        return stepping + problem.last * (200 + 2 * self.features)

    def start(self, stream: Stream, first: int, count: int) -> State:
        return self.problem.start(self.problem.process.noise(stream, 0, first, count, self.device))

    def walk(
        self, state: State, dates: range, stream: Stream, first: int
    ) -> Iterator[tuple[State, Sight, Tensor | None]]:
        """The state at each date, what is seen of it, and the shocks that led to it."""

        def noise(step: int) -> Tensor:
            return self.problem.process.noise(stream, step, first, len(state.cash), self.device)

        sight = self.view.see(dates[0], state)
        yield state, sight, None
        for date in dates[1:]:
            state, drawn = self.problem.advance(state, date - 1, noise)
            shocks, sight = self.view.shocks(drawn, sight.leaders), self.view.see(date, state)
            yield state, sight, shocks

    def paths(self, stream: Stream, first: int, count: int) -> Paths:
        """Whole paths, from time 0 to maturity."""
        size = max(2, _CELLS // self.columns) if self.device.type == "cpu" else count
        dates, parts = range(self.problem.last + 1), []
        for low in range(first, first + count, size):
            start = self.start(stream, low, min(size, first + count - low))
            parts.append(self.onwards(start, 1, dates, stream, low))
        if len(parts) == 1:
            return parts[0]
        return Paths(*(torch.cat(tensors, dim=1) for tensors in zip(*parts, strict=True)))

    def sample(self, stream: Stream, most: int = 4096) -> Paths:
        """A few thousand paths, or fewer if they are large or the supply is short."""
        count = max(64, min(most, 2**24 // (self.problem.last * self.features)))
        return self.paths(
            stream, 0, min(count, self.problem.process.supply(stream.purpose) or count)
        )

    def onwards(
        self, origins: State, repeats: int, dates: range, stream: Stream, first: int
    ) -> Paths:
        """`repeats` consecutive paths over `dates` from each of the states at the first."""
        start = origins.repeat(repeats) if repeats > 1 else origins
        count = len(start.cash)
        features = start.cash.new_empty(len(dates), count, self.features)
        rewards = start.cash.new_empty(len(dates), count)
        shocks = start.cash.new_empty(len(dates) - 1, count, 1 + self.view.picks)
        for i, (_, sight, shock) in enumerate(self.walk(start, dates, stream, first)):
            features[i], rewards[i] = sight.features, sight.reward
            if shock is not None:
                shocks[i - 1] = shock
        return Paths(features, rewards, shocks)
