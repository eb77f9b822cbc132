"""Paths as a policy sees them, by stepping the process with torch on any device."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from stopping.kernels.streams import CPU, StratifiedStream, Stream
from stopping.problem.problem import Problem, State
from stopping.simulation.region import Region
from stopping.simulation.view import View
from stopping.system import signals

_CELLS = 2**19  # of state stepped at a time on the CPU, so that it stays in cache
_LEAP_COST = 8  # of one asset and step
_FEW_STEPS = 4  # between two dates; over more, stratifying each step costs more than it saves


class Paths(NamedTuple):
    features: Tensor  # [date, path, feature], the payoff last
    rewards: Tensor  # [date, path]
    shocks: Tensor  # [date - 1, path, shock]: what moves each path on to the next date
    deflators: Tensor | None = None  # [date, path], as in State, if there is a numeraire

    def map(self, change: Callable[[Tensor], Tensor]) -> "Paths":
        return Paths(*(part if part is None else change(part) for part in self))  # type: ignore[arg-type]

    def on_dates(self, dates: slice) -> "Paths":
        """The same paths on evenly spaced dates before maturity, and at maturity. The shocks
        between two of them are summed to one."""
        chosen = self.map(lambda part: torch.cat((part[:-1][dates], part[-1:])))
        shocks, ends = self.shocks[dates.start :], (len(chosen.rewards) - 2) * dates.step
        sums = shocks[:ends].unflatten(0, (-1, dates.step)).sum(1) / math.sqrt(dates.step)
        final = shocks[ends:].sum(0, keepdim=True) / math.sqrt(len(shocks) - ends)
        return chosen._replace(shocks=torch.cat((sums, final)))


def mirrored(
    problem: Problem, seed: int, purpose: str, index: int = 0, reduced: bool = True
) -> Stream:
    """A stream of antithetic pairs, if the variance is to be `reduced` and there is any noise."""
    return Stream(seed, purpose, index, antithetic=reduced and problem.process.factors > 0)


def _joined(parts: list[Paths]) -> Paths:
    if len(parts) == 1:
        return parts[0]
    columns = [each for each in zip(*parts, strict=True) if each[0] is not None]
    return Paths(*(torch.cat(each, dim=1) for each in columns))


class Simulator:
    """The plain simulator, which serves every problem."""

    savings = 1.0
    """How many times less time a path takes than its `cost` says, by shortcuts between paths."""

    def __init__(self, view: View, device: torch.device = CPU) -> None:
        self.view, self.problem, self.device = view, view.problem, device

    @property
    def features(self) -> int:
        return self.view.width

    @cached_property
    def columns(self) -> int:
        return len(self.problem.columns())

    @property
    def held(self) -> int:
        """How many numbers of a path's state are in memory while it is stepped."""
        return self.columns

    @property
    def cost(self) -> float:
        """Rough work per path, in units of one compiled asset-step."""
        problem, steps = self.problem, len(self.problem.grid) - 1
        stepping: float = steps * (2 * self.columns + 3 * problem.process.factors + 10)
        if problem.can_leap:
            stepping = steps * _LEAP_COST * problem.process.factors
        if (own := self.view.hedge.own) is not None:  # its bets take trial steps
            stepping *= 1 + own.jumps + own.steps / 2
        looking = 2 * self.view.looking_cost + 20 * self.features * (self.view.dynamics is not None)
        looking += sum(block.passes for block in self.view.blocks) * problem.process.assets
        return stepping + problem.last * (200 + 2 * self.features + looking)

    def stream(self, seed: int, purpose: str, index: int = 0, reduced: bool = True) -> Stream:
        """The noise that gives this simulator the least error for its work, if `reduced`."""
        return mirrored(self.problem, seed, purpose, index, reduced)

    def inner_stream(self, seed: int, date: int, samples: int) -> Stream:
        """The quietest noise that this simulator can use for so many samples from each state."""
        if self.problem.steps[date + 1] - self.problem.steps[date] > _FEW_STEPS:
            return Stream(seed, "inner", date, antithetic=True)
        return StratifiedStream(seed, "inner", date, antithetic=True, group=samples)

    def start(self, stream: Stream, first: int, count: int) -> State:
        return self.problem.start(self.problem.process.noise(stream, 0, first, count, self.device))

    def walk(
        self, origins: State, repeats: int, dates: range, stream: Stream, first: int
    ) -> Iterator[tuple[State, Paths]]:
        """The state at each date, with its features, its rewards and the shocks that led to it.
        The origins come first, each once, however many paths start from them."""
        view, start = self.view, origins.repeat(repeats) if repeats > 1 else origins
        seen, shocks = view.observe(dates[0], origins), origins.cash[:0]
        walk = self.problem.walk(start, dates, stream, first, view.hedge.watch(view.market))
        for date, (state, noise) in zip(dates, walk, strict=True):
            if noise is None:
                state = origins
            else:
                shocks = view.hedge.shocks(noise, seen, view.market)
                seen = view.observe(date, state)
            reward = self.problem.reward(date, state, seen.payoff)
            yield state, Paths(view.features(seen), reward, shocks, state.deflator)

    def paths(self, stream: Stream, first: int, count: int, scattered: bool = False) -> Paths:
        """Whole paths, from time 0 to maturity. If `scattered`, they start all over the region."""
        group = max(stream.copies, self.region.group if scattered else 1)
        low, high = first // group * group, -(-(first + count) // group) * group
        size, parts = -(-(self._at_once() or high - low) // group) * group, []
        for at in range(low, high, size):
            signals.poll()
            many, dates = min(size, high - at), range(self.problem.last + 1)
            if scattered:
                origins = self.region.starts(stream, at // group, many // group, self.device)
                parts.append(self.onwards(origins, group, dates, stream, at))
            else:
                parts.append(self._from_start(stream, at, many))
        return _joined(parts).map(lambda part: part[:, first - low : first - low + count])

    @cached_property
    def region(self) -> Region:
        return Region(self.view)

    def _at_once(self) -> int | None:
        """An even number of paths to simulate in one go, if there is a limit."""
        return 2 * max(1, _CELLS // self.columns // 2) if self.device.type == "cpu" else None

    def _from_start(self, stream: Stream, first: int, count: int) -> Paths:
        start, dates = self.start(stream, first, count), range(self.problem.last + 1)
        return self.onwards(start, 1, dates, stream, first)

    def sample(self, stream: Stream, most: int = 4096, scattered: bool = False) -> Paths:
        """A few thousand paths, or fewer if they are large or the supply is short."""
        count = max(64, min(most, 2**24 // (self.problem.last * self.features)))
        count = min(count, self.problem.process.supply(stream.purpose) or count)
        return self.paths(stream, 0, count, scattered)

    def onwards(
        self,
        origins: State,
        repeats: int,
        dates: range,
        stream: Stream,
        first: int,
        with_start: bool = True,
    ) -> Paths:
        """`repeats` consecutive paths over `dates` from each of the states at the first. Unless
        `with_start`, only the shocks tell of that date."""
        walk = (now for _, now in self.walk(origins, repeats, dates, stream, first))
        start, later = next(walk), list(walk)
        shocks = torch.stack([now.shocks for now in later])
        if with_start:
            later.insert(0, start.map(lambda part: part.repeat_interleave(repeats, dim=0)))
        features, rewards, _, deflators = zip(*later, strict=True)
        stacked = None if origins.deflator is None else torch.stack(deflators)
        return Paths(torch.stack(features), torch.stack(rewards), shocks, stacked)
