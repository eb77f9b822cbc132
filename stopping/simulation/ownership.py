"""Which of a process's columns and noises belong to which asset, found by moving one at a time.

Inputs and hedges are built on this. If it is wrong they are less useful, and no less valid.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.problem.checked import checked
from stopping.problem.part import is_built_in
from stopping.problem.problem import Problem
from stopping.problem.processes.gaussian import is_gaussian
from stopping.problem.processes.market import SharePrices
from stopping.problem.processes.process import Process
from stopping.system import signals

SHARED = -1  # the owner of what belongs to no one asset
FARTHEST = 6.0  # a normal this far out sets off any jump that matters
_CLEARLY = 4  # times the effect on any other asset
_NEARLY_ALWAYS = 0.8  # of the samples, in which a trigger must set off its jump
_PILOT = 64  # paths
_SAMPLES = 8  # states that each trial starts from, at most
_CELLS = 2**21  # of state that are stepped at once
_MOST_CELLS = 2**28  # of the table of every noise's effect on every column


def can_examine(process: Process) -> bool:
    """Whether there may be something to find, and a policy may be shown it."""
    known = is_gaussian(process) or (is_built_in(process) and not isinstance(process, SharePrices))
    return not (known or process.hidden) and 0 < process.factors * process.assets < _MOST_CELLS / 2


class Trigger(NamedTuple):
    """A normal that does nothing until it passes a threshold, and then sets off a jump."""

    noise: int
    owner: int
    side: int  # 1 if the jump comes with large values, and -1 if with small ones


class Ownership:
    """All trials start from a few pilot states, and take the longest step that follows a date."""

    def __init__(self, problem: Problem) -> None:
        self.process = process = problem.process
        lengths = np.diff(problem.grid)[problem.steps[:-1]]
        long = np.flatnonzero(lengths > 0.9 * lengths.max())
        date = long[len(long) // 2]
        start, end = problem.grid[problem.steps[date] :][:2].tolist()
        self.span = float(start), float(end)
        # Today's states are all the same, and would not show what a column does.
        state, _ = next(itertools.islice(problem.pilot(_PILOT), max(date, 1), None))
        self.pilot, columns = state.market, state.market.shape[1]
        count = int(np.clip(_CELLS // (process.factors * columns), 2, _SAMPLES))
        today = problem.probe.market[:1]  # the others may all have a variance of 0
        self.states = torch.cat((today, self.pilot[: count - 1]))
        self.noises = Stream(0, "ownership").normals(0, 0, count, process.factors)
        spread = self.pilot.std(0)
        self.units = spread.where(spread > 0, self.pilot.abs().mean(0) + 1e-6)

    def step(self, states: Tensor, noises: Tensor) -> Tensor:
        signals.poll()
        after: Tensor = checked(self.process, "step", states.shape, states, *self.span, noises)
        return after

    def _trials(self, entries: int) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Rows that pair each of so many entries with each sample, a chunk at a time: their
        entries [row, 1], states and noises."""
        count = len(self.states)
        size = max(1, _CELLS // (count * max(self.states.shape[1], self.process.factors)))
        for chunk in torch.arange(entries).split(size):
            states, noises = (each.repeat(len(chunk), 1) for each in (self.states, self.noises))
            yield chunk.repeat_interleave(count)[:, None], states, noises

    def _by_entry(self, rows: Tensor) -> np.ndarray:
        """The mean over the samples."""
        return rows.float().unflatten(0, (-1, len(self.states))).mean(1).numpy()

    def _change(self, trial: tuple[Tensor, Tensor, Tensor], low: float, high: float) -> Tensor:
        """What it does to the state [row, column] if each row's noise goes from low to high."""
        noise, states, noises = trial
        down, up = (self.step(states, noises.scatter(1, noise, z)) for z in (low, high))
        return (up - down) / self.units

    @cached_property
    def slopes(self) -> np.ndarray:
        """[noise, column]: how each column moves with each noise, while the others are 0."""
        trials = self._trials(self.process.factors)
        changes = (self._change((noise, states, 0 * z), -1, 1) for noise, states, z in trials)
        return np.concatenate([self._by_entry(change) for change in changes])

    @cached_property
    def triggers(self) -> list[Trigger]:
        found = []
        for trial in self._trials(self.process.factors):
            first_noise = int(trial[0][0])
            ranges = (0.01, 0.02), (0, FARTHEST), (-FARTHEST, 0)
            changes = [self._change(trial, *each).abs() for each in ranges]
            smooth, above, below = (self._by_entry(each.amax(1) > 0) for each in changes)
            effects = self._by_entry(changes[1] + changes[2])
            for i in np.flatnonzero((smooth == 0) & (np.maximum(above, below) > _NEARLY_ALWAYS)):
                by_owner = np.bincount(1 + self.column_owners, effects[i])[None]
                owner = max(int(_main(by_owner)[0]) - 1, SHARED)
                side = 1 if above[i] >= below[i] else -1
                found.append(Trigger(first_noise + int(i), owner, side))
        return found

    @property
    def column_owners(self) -> np.ndarray:
        """The asset [column] that each column of the state belongs to, or SHARED."""
        return self._owners[0]

    @property
    def feature_owners(self) -> np.ndarray:
        """The same for each of `Process.features`."""
        return self._owners[1]

    @cached_property
    def _owners(self) -> tuple[np.ndarray, np.ndarray]:
        """A column belongs to the asset whose price it moves. A column that moves none, and a
        feature, belong where the columns that move them do."""
        assets, columns = self.process.assets, self.pilot.shape[1]
        if columns == assets and not self._features(self.pilot).shape[1]:
            return np.arange(assets), np.empty(0, int)
        extremes = self.pilot.aminmax(dim=0)
        owners, idle, moves = [], [], []
        for column, states, noises in self._trials(columns):
            low, high = (states.scatter(1, column, each[column]) for each in extremes)
            # Two steps, since a column may act through another.
            down, up = (self.step(self.step(each, noises), noises) for each in (low, high))
            changes = (up - down) / self.units, self._features(high) - self._features(low)
            effects = self._by_entry(torch.cat(changes, dim=1).abs())
            owners.append(_main(effects[:, :assets]))
            idle.append(~effects[:, :assets].any(1))
            moves.append(effects[:, assets:] > 0)
        found, is_idle, moved = (np.concatenate(parts) for parts in (owners, idle, moves))
        found[:assets], is_idle[:assets] = np.arange(assets), False
        for place in np.flatnonzero(is_idle):
            found[place] = _common(found[moved[:, place - assets] & ~is_idle])
        by_feature = moved[:, columns - assets :].T
        return found, np.array([_common(found[movers]) for movers in by_feature], int)

    def _features(self, states: Tensor) -> Tensor:
        found: Tensor = checked(self.process, "features", (len(states), None), self.span[0], states)
        return found


def _main(effects: np.ndarray) -> np.ndarray:
    """For each row of effects, the place of the one that is clearly the largest, or SHARED."""
    second, first = np.partition(np.pad(effects, ((0, 0), (1, 0))), -2, axis=1)[:, -2:].T
    return np.where(first > _CLEARLY * second, effects.argmax(1), SHARED)


def _common(owners: np.ndarray) -> int:
    return int(owners[0]) if len(owners) and (owners == owners[0]).all() else SHARED


def by_asset(owners: np.ndarray, assets: int) -> np.ndarray:
    """[asset, k]: the places in `owners` of each asset's entries, and then -1 for any it lacks."""
    places = [np.flatnonzero(owners == asset) for asset in range(assets)]
    width = max(map(len, places))
    return np.array([np.pad(own, (0, width - len(own)), constant_values=-1) for own in places])
