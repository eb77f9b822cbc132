"""A process, a payoff and exercise dates, joined into one thing that can be stepped."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping import checks, signals
from stopping.errors import InputError, under, warn
from stopping.kernels.streams import CPU, Stream
from stopping.kernels.tensors import on_host
from stopping.problem.exercise import Exercise
from stopping.problem.part import TOLERANCE, Part
from stopping.problem.payoffs.payoff import Move, Payoff
from stopping.problem.processes.process import Process
from stopping.problem.processes.scenarios import Scenarios


class State(NamedTuple):
    market: Tensor  # [path, column], the process's
    memory: Tensor  # [path, column], the payoff's
    cash: Tensor  # [path], the discounted cash flows so far

    def repeat(self, times: int) -> "State":
        return State(*(part.repeat_interleave(times, dim=0) for part in self))


class Problem(Part):
    """An optimal stopping problem. With Scenarios, `exercise` defaults to the file's times.

    Date 0 is always time 0, whether or not stopping is allowed there.
    """

    def __init__(self, process: Process, payoff: Payoff, exercise: Exercise | None = None) -> None:
        checks.instance("process", process, Process)  # type: ignore[type-abstract]
        checks.instance("payoff", payoff, Payoff)  # type: ignore[type-abstract]
        if exercise is None and isinstance(process, Scenarios):
            exercise = _recorded_exercise(process)
        if exercise is None:
            raise InputError("exercise", "is required")
        calendar = checks.instance("exercise", exercise, Exercise).calendar
        with under("process.init_args"):
            process = process.dated(calendar)
        with under("payoff.init_args"):
            payoff = payoff.dated(calendar).on_process(process)
            payoff.check(process.assets)
        if isinstance(process, Scenarios):
            _check_recorded(process, payoff, exercise)
        self.exercise = exercise
        self.times: np.ndarray = np.concatenate(([0.0], exercise.times))
        self.grid = _merge(
            self.times, process.event_times(self.times), payoff.event_times(self.times)
        )
        self.process = process.on_grid(self.times, self.grid)
        self.payoff = payoff.on_grid(self.times, self.grid)
        self.steps: list[int] = np.searchsorted(self.grid, self.times).tolist()
        """Each date's place in the grid."""
        self.sign = -1 if payoff.minimise else 1
        """Rewards are multiplied by this, so that every problem is a maximum."""
        self.times.flags.writeable = self.grid.flags.writeable = False
        remarks = [part.remarks(self.times[-1], calendar) for part in (self.process, self.payoff)]
        self.notes = (*exercise.notes, *remarks[0], *remarks[1])
        """Sentences on terms that were left out, or may have been misread."""
        for note in self.notes:
            warn(note)

    @property
    def last(self) -> int:
        """The number of the date of maturity."""
        return len(self.times) - 1

    @property
    def first_choice(self) -> int:
        """The first date at which the decision can differ from path to path."""
        return 0 if self.process.random_start and self.exercise.at_start else 1

    @property
    def worthless_is_useless(self) -> bool:
        """Whether stopping for a payoff of 0 can never beat waiting."""
        return self.payoff.nonnegative and not self.payoff.minimise

    @cached_property
    def probe(self) -> State:
        """A few initial states on the CPU, to read shapes from."""
        return self.start(self.process.noise(Stream(0, "probe"), 0, 0, 3, CPU))

    def with_process(self, process: Process) -> "Problem":
        """The same problem with a bumped copy of its process."""
        twin = self._with(process=process, payoff=self.payoff.on_process(process))
        vars(twin).pop("probe", None)
        return twin

    def starting_at(self, time: float) -> "Problem":
        """The same problem from a time within its first step. Rewards stay discounted to 0."""
        return self._with(times=np.r_[time, self.times[1:]], grid=np.r_[time, self.grid[1:]])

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
        cash = self.payoff.breach_flow(torch.zeros_like(memory), memory)
        return State(market, memory, market.new_zeros(len(market)) if cash is None else cash)

    def advance(
        self, state: State, date: int, noise: Callable[[int], Tensor]
    ) -> tuple[State, Tensor]:
        """The state at date + 1, given each grid step's noise by its number.

        Also returns those noises summed to standard normals [path, factor].
        """
        market, memory, cash = state
        span, shock = self.times[date + 1] - self.times[date], None
        for step in range(self.steps[date] + 1, self.steps[date + 1] + 1):
            signals.poll()
            start, end, z = float(self.grid[step - 1]), float(self.grid[step]), noise(step)
            z, spare = (z[:, :-1], z[:, -1]) if self.payoff.bridges else (z, None)
            before, earlier = market[:, : self.process.assets], memory
            share = math.sqrt((end - start) / span)
            part = z if share == 1 else z * share
            shock = part if shock is None else shock + part
            market = checked(self.process, "step", market.shape, market, start, end, z)
            prices = market[:, : self.process.assets]
            if spare is not None:
                memory = self.payoff.between(Move(start, end, before, prices, spare), memory)
            memory = checked(self.payoff, "update", memory.shape, start, end, prices, memory)
            running = checked(self.payoff, "cash_flow", cash.shape, start, end, prices, memory)
            for flow in (running, self.payoff.breach_flow(earlier, memory)):
                if flow is not None:
                    cash = cash.add(flow, alpha=self.process.discount(end))
        assert shock is not None
        return State(market, memory, cash), shock

    def walk(
        self, state: State, dates: range, stream: Stream, first: int
    ) -> Iterator[tuple[State, Tensor | None]]:
        """The state at each date, and the noise that led to it, for paths from number `first`."""
        count, device = len(state.cash), state.cash.device

        def noise(step: int) -> Tensor:
            if self.payoff.bridges:  # the last column is the payoff's
                return stream.normals(step, first, count, self.process.factors + 1, device)
            return self.process.noise(stream, step, first, count, device)

        yield state, None
        for date in dates[1:]:
            state, drawn = self.advance(state, date - 1, noise)
            yield state, drawn

    def pilot(self, count: int) -> Iterator[tuple[State, Tensor | None]]:
        """A `walk` on the CPU that is the same whatever the seed, to learn about the problem."""
        count = min(count, self.process.supply("pilot") or count)
        stream = Stream(0, "pilot", antithetic=self.process.factors > 0)
        start = self.start(self.process.noise(stream, 0, 0, count, CPU))
        return self.walk(start, range(self.last + 1), stream, 0)

    def value(self, date: int, state: State) -> Tensor:
        """The payoff [path], undiscounted."""
        time, shape = float(self.times[date]), state.cash.shape
        return checked(self.payoff, "value", shape, time, self.prices(state), state.memory)

    def value_if(self, date: int, prices: Tensor, memory: Tensor) -> Tensor:
        """The payoff [path] at a date after 0, if its last step took the memory to these prices."""
        start, end = self.grid[self.steps[date] - 1 :][:2].tolist()
        memory = checked(self.payoff, "update", memory.shape, start, end, prices, memory)
        return checked(self.payoff, "value", (prices.shape[0],), end, prices, memory)

    def reward(self, date: int, state: State, payoff: Tensor) -> Tensor:
        """All that stopping now has earned [path], discounted to time 0 and times `sign`."""
        total = state.cash.add(payoff, alpha=self.process.discount(float(self.times[date])))
        return total if self.sign > 0 else -total

    def immediate_reward(self) -> float:
        """The reward of stopping at time 0, if the start is not random."""
        return float(self.reward(0, self.probe, self.value(0, self.probe))[0])

    def columns(self) -> list[str]:
        """The names of the state's columns: the process's, then the payoff's."""
        state = self.probe
        assets, width = self.process.assets, state.market.shape[1]
        market = [f"asset_{i + 1}" if i < assets else f"state_{i + 1}" for i in range(width)]
        memory = [f"memory_{i + 1}" for i in range(state.memory.shape[1])]
        named = ((self.process.names, market), (self.payoff.names, memory))
        return [name for own, plain in named for name in (*own, *plain[len(own) :])]


def checked(part: Part, method: str, shape: tuple[int | None, ...], *args: Any) -> Any:
    """Call a method that a user may have written, and blame it for a wrong shape or a NaN."""
    culprit = f"{type(part).__name__}.{method}"
    # torch has no public way to tell that a tensor was changed in place.
    versions = [(a, a._version) for a in args if isinstance(a, Tensor) and not a.is_inference()]
    out = getattr(part, method)(*args)
    if any(arg._version != version for arg, version in versions):
        raise InputError(culprit, "changed an argument in place; return a new tensor instead")
    if out is None and method in ("cash_flow", "features"):
        return None
    if not isinstance(out, Tensor):
        raise InputError(culprit, f"returned {type(out).__name__}, not a tensor")
    fits = out.ndim == len(shape) and all(
        wanted in (None, got) for wanted, got in zip(shape, out.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(culprit, f"returned shape {list(out.shape)}, not [{wanted}]")
    out = out.float()
    # Elsewhere, looking would stall the device; the pilot run on the CPU looks instead.
    if on_host(out) and out.numel() and not math.isfinite(out.detach().sum()):
        when = next((f" at time {arg:g}" for arg in args if isinstance(arg, float)), "")
        raise InputError(culprit, f"returned NaN or infinity{when}")
    return out


def _merge(times: np.ndarray, *events: np.ndarray) -> np.ndarray:
    """The exercise times, exactly, and every other event before maturity."""
    extra = np.unique(np.concatenate([np.asarray(event, dtype=float) for event in events]))
    extra = extra[(extra > 0) & (extra < times[-1])]
    extra = extra[np.diff(extra, prepend=-1) > TOLERANCE]
    after = np.searchsorted(times, extra)
    apart = np.minimum(times[after] - extra, extra - times[after - 1]) > TOLERANCE
    grid = np.union1d(times, extra[apart])
    checks.count("time steps", len(grid) - 1, high=checks.MAX_DATES)
    return grid


def _recorded_exercise(process: Scenarios) -> Exercise:
    starts_today = bool(process.times[0] == 0)
    if process.first_date is None:
        return Exercise(times=process.times.tolist(), at_start=starts_today)
    return Exercise(times=process.schedule, at_start=True, valuation_date=process.first_date)


def _check_recorded(process: Scenarios, payoff: Payoff, exercise: Exercise) -> None:
    if (process.times == 0).any():
        return
    if exercise.at_start:
        raise InputError("exercise.at_start", "must be false: the scenarios have no time 0")
    if payoff.initial(torch.ones(1, process.assets)).numel():
        raise InputError("payoff", "depends on the path, so the scenarios must start at time 0")
