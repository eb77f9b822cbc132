"""A process, a payoff and exercise dates, joined on one timeline."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, heard, under, warn
from stopping.kernels.streams import CPU, Stream
from stopping.problem import assembly, kinks
from stopping.problem.checked import checked
from stopping.problem.exercise import NO_SCHEDULE, Exercise
from stopping.problem.payoffs.barrier import Barrier
from stopping.problem.payoffs.payoff import Payoff, layers
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.process import Process, asset_names
from stopping.problem.processes.scenarios import Scenarios
from stopping.problem.recorded import check_recorded, recorded_exercise
from stopping.problem.rights import Rights
from stopping.problem.statement import Terms, statement
from stopping.problem.stepper import State, Stepper, deflated
from stopping.problem.stepper import Watch as Watch
from stopping.problem.units import unit_notes
from stopping.reading import checks
from stopping.terms.american import STEPS, AmericanGrid
from stopping.terms.events import PROCESS, Event
from stopping.terms.grid import merged
from stopping.terms.timeline import Timeline


class Problem(Stepper):
    """An optimal stopping problem. Scenarios, swaptions and bonds bring their own dates.

    Date 0 is always time 0, whether or not stopping is allowed there.
    """

    interface = "__init__", "terms"

    def __init__(
        self,
        process: Process,
        payoff: Payoff,
        exercise: Exercise | None = None,
        *,
        _events: Sequence[Event] | None = None,
        _grid: AmericanGrid | None = None,
    ) -> None:
        # `_events` and `_grid` are those that a run has stored, which nothing may move.
        checks.instance("process", process, Process)  # type: ignore[type-abstract]
        checks.instance("payoff", payoff, Payoff)  # type: ignore[type-abstract]
        given = exercise
        exercise = Exercise(style="bermudan") if given is None else given
        checks.instance("exercise", exercise, Exercise)
        brings_dates = assembly.contracts(payoff)[-1].brings_dates
        if exercise.dates.given is None and isinstance(process, Scenarios) and not brings_dates:
            exercise = recorded_exercise(process, given)
        if exercise.dates.given is None and not brings_dates:
            raise InputError("exercise" if given is None else "exercise.maturity", NO_SCHEDULE)
        self.sign = -1 if payoff.minimise else 1
        """Rewards are multiplied by this, so that every problem is a maximum."""
        grid = _grid or AmericanGrid(STEPS)
        timeline = assembly.timeline(process, payoff, exercise, grid, _events)
        self._assemble(process, payoff, timeline)
        if timeline.american_grid is not None and not grid.kinked and self._has_kinks():
            jumps = sum(event.jump for event in timeline.events)
            # A stored policy keeps the dates that it was trained on.
            grid = replace(grid, kinked=True) if _grid else AmericanGrid.for_kinks(STEPS, jumps)
            timeline = assembly.timeline(process, payoff, exercise, grid, _events)
            self._assemble(process, payoff, timeline)
        self.exercise = exercise._with(timeline=self.timeline)
        with under("exercise"):
            self.rights = self._count_rights()
        """None if there is one right, which maturity uses."""
        notes = assembly.notes(self.process, self.payoff, self.exercise)
        units = unit_notes(self.payoff, self.process.assets, lambda: self.prices(self.probe))
        for note in [*notes, *units, *(self.rights.notes if self.rights else ())]:
            warn(note)
        earlier = [note for part in (process, *layers(payoff), exercise) for note in part._warnings]
        self.notes = tuple(dict.fromkeys([*earlier, *heard()]))
        """Sentences on terms that were left out, or may have been misread."""

    def _assemble(self, process: Process, payoff: Payoff, timeline: Timeline) -> None:
        self.process, self.payoff = assembly.bound(process, payoff, timeline)
        if isinstance(self.process, Scenarios):
            check_recorded(self.process, self.payoff, timeline)
        self.timeline = timeline.with_steps(assembly.market_steps(self.process, payoff, timeline))
        self.times, self.grid = self.timeline.times, self.timeline.grid
        self.steps = np.searchsorted(self.grid, self.times).tolist()

    @torch.no_grad()
    def _has_kinks(self) -> bool:
        dates = kinks.dates_to_examine(self.timeline)
        pilot = self.pilot(kinks.states_to_examine(self.process.assets))
        return any(
            kinks.has_kink_at(self.payoff, float(self.times[n]), self.prices(state), state.memory)
            for n, (state, _) in zip(range(dates[-1] + 1), pilot, strict=False)
            if n in dates
        )

    @property
    def is_kinked(self) -> bool:
        """Whether it is an American option that is exercised on a kink."""
        return self.timeline.american_grid is not None and self.timeline.american_grid.kinked

    def terms(self) -> Terms:
        """The contract and the market as they were read: each decision, payment and observation,
        what was left out and why, and each curve."""
        return statement(self.process, self.payoff, self.exercise, self.notes)

    def _count_rights(self) -> Rights | None:
        exercise, payoff = self.exercise, self.payoff
        if not exercise.counts_rights:
            return None
        rights = Rights(exercise, self.timeline)
        if exercise.rights == 1 and (exercise.min_rights or self.worthless_is_useless):
            return None
        name = type(payoff).__name__
        if exercise.rights > 1 and payoff.entered_once:
            raise InputError("rights", f"do not go with a {name}, whose swap is entered once")
        if self.timeline.american:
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
        return 0 if by_network and self.timeline.at_start else 1

    def has_choice(self, date: int) -> bool:
        """Whether someone decides on a date before maturity."""
        if self.payoff.is_automatic or date == self.last:
            return False
        return bool(self.timeline.on_grids[date - 1, 0]) if date else self.timeline.at_start

    def later_choices(self) -> list[int]:
        """The dates after today on which someone decides, maturity included if it is one."""
        dates = [date for date in range(1, self.last) if self.has_choice(date)]
        return [*dates, self.last] if self.timeline.window[1] == self.times[-1] else dates

    def change_times(self) -> np.ndarray:
        """When the best rule may change abruptly."""
        jumps = [
            e for e in self.timeline.events if e.jump and e.owner != PROCESS and not e.left_out
        ]
        parts = self.process, *assembly.contracts(self.payoff)
        own = np.concatenate([part.change_times(self.times) for part in parts])
        return np.concatenate((self.timeline.times_of(jumps), self.timeline.snap(own)))

    @property
    def worthless_is_useless(self) -> bool:
        """Whether stopping for a payoff of 0 can never beat waiting."""
        return self.payoff.nonnegative and not self.payoff.minimise

    @cached_property
    def probe(self) -> State:
        """A few initial states on the CPU, to read shapes from."""
        return self.start(self.process.noise(Stream(0, "probe"), 0, 0, 3, CPU))

    @property
    def last_chance(self) -> tuple[int, Barrier] | None:
        """The barrier that an American holder exercises at, and the memory's column for it."""
        barriers = [each for each in assembly.contracts(self.payoff) if isinstance(each, Barrier)]
        return next((found for found in enumerate(barriers) if found[1].is_exercised_at), None)

    def on_american_grid(self, grid: AmericanGrid | None) -> "Problem":
        """The same problem on another's grid, if both are American."""
        if grid is None or self.timeline.american_grid in (None, grid):
            return self
        events = self.timeline.listed
        twin = Problem(self.process, self.payoff, self.exercise, _events=events, _grid=grid)
        return twin._with(notes=self.notes)

    def with_halvings(self, halvings: int) -> "Problem":
        """The same problem with the process on shorter steps. The payoff sees the same times."""
        return self._with(halvings=halvings)

    def with_note(self, note: str) -> "Problem":
        warn(note)
        return self._with(notes=(*self.notes, note))

    def with_process(self, process: Process) -> "Problem":
        """The same problem with a bumped copy of its process."""
        twin = self._with(process=process, payoff=self.payoff.on_process(process))
        vars(twin).pop("probe", None)
        return twin

    @property
    def first_event(self) -> float:
        """When the first step ends, but for the short ones that only correlated smiles need."""
        if smiles_of(self.process) is None:
            return float(self.grid[1])
        events = np.setdiff1d(self.grid[1:], self.process.event_times(self.timeline.times))
        return float(events.min(initial=self.times[1]))

    def starting_at(self, time: float) -> "Problem":
        """The same problem from a time before its first event. Rewards stay discounted to 0."""
        grid, first = self.grid, self.first_event
        grid = np.where(grid < first, time + grid * (1 - time / first), grid)
        return self._with(times=np.r_[time, self.times[1:]], grid=grid)

    def with_times(self, times: np.ndarray) -> "Problem":
        """The same problem on other dates after 0, if neither part depends on the dates."""
        times = np.r_[0.0, times]
        steps = self.process.event_times(times)
        grid = merged(times, steps[steps < times[-1]])
        return self._with(times=times, grid=grid, steps=np.searchsorted(grid, times).tolist())

    def pilot(self, count: int) -> Iterator[tuple[State, Tensor | None]]:
        """A `walk` on the CPU that is the same whatever the seed, to learn about the problem."""
        count = min(count, self.process.supply("pilot") or count)
        stream = Stream(0, "pilot", antithetic=self.process.factors > 0)
        start = self.start(self.process.noise(stream, 0, 0, count, CPU))
        return self.walk(start, range(self.last + 1), stream, 0)

    def final_spread(self) -> Tensor:
        """The standard deviation of each price [asset] at maturity, by a small pilot run."""
        *_, (state, _) = self.pilot(256)
        return self.prices(state).double().std(0)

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
        discount = self.discount(float(self.times[date]))
        total = state.cash.add(deflated(payoff, state.deflator), alpha=discount)
        return total if self.sign > 0 else -total

    def immediate_reward(self) -> float:
        """The reward of stopping at time 0, if the start is not random."""
        return float(self.reward(0, self.probe, self.value(0, self.probe))[0])

    @property
    def ends_today(self) -> bool:
        """Whether an automatic contract is called at today's prices."""
        return bool(self.payoff.stops(0.0, self.prices(self.probe))[0])

    def columns(self) -> list[str]:
        """The names of the state's columns: the process's, then the payoff's."""
        state = self.probe
        assets, width = self.process.assets, state.market.shape[1]
        market = asset_names(self.process) + [f"state_{i + 1}" for i in range(assets, width)]
        memory = [f"memory_{i + 1}" for i in range(state.memory.shape[1])]
        market[: len(self.process.names)] = self.process.names
        memory[: len(self.payoff.names)] = self.payoff.names
        return market + memory
