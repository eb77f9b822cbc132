"""A process, a payoff and exercise dates, joined into one thing that can be stepped."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping import checks, signals
from stopping.errors import InputError, under, warn
from stopping.kernels.streams import CPU, Stream
from stopping.problem.american import STEPS
from stopping.problem.checked import checked
from stopping.problem.exercise import NO_SCHEDULE, Exercise
from stopping.problem.part import TOLERANCE, Part
from stopping.problem.payoffs.payoff import Move, Payoff
from stopping.problem.processes.process import Process
from stopping.problem.processes.scenarios import Scenarios
from stopping.problem.recorded import check_recorded, recorded_exercise
from stopping.problem.rights import Rights


class State(NamedTuple):
    market: Tensor  # [path, column], the process's
    memory: Tensor  # [path, column], the payoff's
    cash: Tensor  # [path], the discounted cash flows so far
    deflator: Tensor | None = None  # [path], its own discount factor over that of today's curve

    def map(self, change: Callable[[Tensor], Tensor]) -> "State":
        return State(*(part if part is None else change(part) for part in self))  # type: ignore[arg-type]

    def repeat(self, times: int) -> "State":
        return self.map(lambda part: part.repeat_interleave(times, dim=0))


class Problem(Part):
    """An optimal stopping problem. Scenarios, swaptions and bonds bring their own dates.

    Date 0 is always time 0, whether or not stopping is allowed there.
    """

    def __init__(self, process: Process, payoff: Payoff, exercise: Exercise | None = None) -> None:
        checks.instance("process", process, Process)  # type: ignore[type-abstract]
        checks.instance("payoff", payoff, Payoff)  # type: ignore[type-abstract]
        given = exercise
        exercise = Exercise(style="bermudan") if given is None else given
        checks.instance("exercise", exercise, Exercise)
        if exercise.schedule is None and isinstance(process, Scenarios):
            exercise = recorded_exercise(process, given)
        calendar = exercise.calendar
        with under("process.init_args"):
            process = process.dated(calendar)
        with under("payoff.init_args"):
            payoff = payoff.dated(calendar).on_process(process)
            payoff.check(process.assets)
        with under("exercise"):
            exercise = payoff.exercise_terms(exercise)
        if exercise.schedule is None:
            key = "exercise" if given is None else "exercise.maturity"
            raise InputError(key, NO_SCHEDULE)
        with under("payoff.init_args"):
            payoff = payoff.on_exercise(exercise)
        if isinstance(process, Scenarios):
            check_recorded(process, payoff, exercise)
        self.exercise = exercise = on_american_grid(process, payoff, exercise, STEPS)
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
        with under("exercise"):
            self.rights = self._count_rights()
        """None if there is one right, which maturity uses."""
        remarks += [self.rights.notes] if self.rights else []
        self.notes = (*exercise.notes, *(note for notes in remarks for note in notes))
        """Sentences on terms that were left out, or may have been misread."""
        for note in self.notes:
            warn(note)

    def _count_rights(self) -> Rights | None:
        exercise, payoff = self.exercise, self.payoff
        if not exercise.counts_rights:
            return None
        rights = Rights(exercise, self.times)
        if exercise.rights == 1 and (exercise.min_rights or self.worthless_is_useless):
            return None
        name = type(payoff).__name__
        if exercise.american:
            raise InputError("rights", f"cannot be left unused with style american and a {name}")
        if payoff.minimise:
            raise InputError("rights", f"are the holder's, but with a {name} the issuer decides")
        if payoff.pays_while_waiting:
            raise InputError("rights", f"do not go with a {name}, which pays until it is stopped")
        return rights

    @property
    def last(self) -> int:
        """The number of the date of maturity."""
        return len(self.times) - 1

    @property
    def first_choice(self) -> int:
        """The first date whose decision is left to a network. With one right and a start that is
        not random, time 0 is settled by comparing two prices."""
        by_network = self.process.random_start or self.rights is not None
        return 0 if by_network and self.exercise.at_start else 1

    @property
    def has_numeraire(self) -> bool:
        """Whether discounting depends on the path."""
        return type(self.process).numeraire_growth is not Process.numeraire_growth

    def change_times(self) -> np.ndarray:
        return np.concatenate(
            [part.change_times(self.times) for part in (self.process, self.payoff)]
        )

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

    def with_times(self, times: np.ndarray) -> "Problem":
        """The same problem on other dates after 0, if neither part depends on the dates."""
        times = np.r_[0.0, times]
        grid = _merge(times, self.process.event_times(times))
        return self._with(times=times, grid=grid, steps=np.searchsorted(grid, times).tolist())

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
        cash = self.payoff.breach_flow(0.0, 0.0, torch.zeros_like(memory), memory)
        cash = market.new_zeros(len(market)) if cash is None else cash
        return State(market, memory, cash, torch.ones_like(cash) if self.has_numeraire else None)

    def advance(
        self, state: State, date: int, noise: Callable[[int], Tensor]
    ) -> tuple[State, Tensor]:
        """The state at date + 1, given each grid step's noise by its number.

        Also returns those noises summed to standard normals [path, factor].
        """
        market, memory, cash, deflator = state
        span, shock = self.times[date + 1] - self.times[date], None
        discount = self.process.discount
        for step in range(self.steps[date] + 1, self.steps[date + 1] + 1):
            signals.poll()
            start, end, z = float(self.grid[step - 1]), float(self.grid[step]), noise(step)
            z, spare = (z[:, :-1], z[:, -1]) if self.payoff.bridges else (z, None)
            before, earlier = market, memory
            share = math.sqrt((end - start) / span)
            part = z if share == 1 else z * share
            shock = part if shock is None else shock + part
            market = checked(self.process, "step", market.shape, market, start, end, z)
            prices = market[:, : self.process.assets]
            if deflator is not None:
                given = before, market, start, end
                growth = checked(self.process, "numeraire_growth", cash.shape, *given)
                deflator = deflator / growth * (discount(start) / discount(end))
            if spare is not None:
                move = Move(start, end, before[:, : self.process.assets], prices, spare)
                memory = self.payoff.between(move, memory)
            memory = checked(self.payoff, "update", memory.shape, start, end, prices, memory)
            running = checked(self.payoff, "cash_flow", cash.shape, start, end, prices, memory)
            for flow in (running, self.payoff.breach_flow(start, end, earlier, memory)):
                if flow is not None:
                    cash = cash.add(_deflated(flow, deflator), alpha=discount(end))
        assert shock is not None
        return State(market, memory, cash, deflator), shock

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
        discount = self.process.discount(float(self.times[date]))
        total = state.cash.add(_deflated(payoff, state.deflator), alpha=discount)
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


def _deflated(amount: Tensor, deflator: Tensor | None) -> Tensor:
    return amount if deflator is None else amount * deflator


def on_american_grid(process: Process, payoff: Payoff, exercise: Exercise, steps: int) -> Exercise:
    """The exercise terms with a grid of about so many steps, if they are American."""
    if not exercise.american:
        return exercise
    if not process.any_time:
        cause = f"american needs a process with values at any time, unlike {type(process).__name__}"
        raise InputError("exercise.style", f"{cause}; list the dates")
    ends = np.array([0.0, exercise.times[-1]])
    jumps = np.concatenate([part.jump_times(ends) for part in (process, payoff)])
    return exercise.with_grid(jumps, steps)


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
