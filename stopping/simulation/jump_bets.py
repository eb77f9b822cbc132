"""Bets on whether a step's jumps happen, with which a hedge spans them.

A bet is (1 if a trigger passes its threshold, less that chance) times what the jump would do.
The second factor comes from a trial step with the trigger set, so it does not depend on the first.
The bet then has mean zero exactly, however wrong the threshold or the trial may be.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.kernels.tensors import Constant
from stopping.problem.checked import checked
from stopping.problem.processes.process import Process
from stopping.simulation.ownership import FARTHEST, SHARED, Ownership, Trigger, by_asset

TERMS = 3  # of a jump: 1, the price's move, and the size of that move
MOST_GROUPS = 3
_POINTS, _ROUNDS = 32, 4  # of the search for a threshold, which ends within 1e-5
_RARE = 1e-7  # the least chance that the normals' tails can be trusted with
_LARGEST = 10.0  # of a move, in typical moves


class _Odds(NamedTuple):
    """Those of one step, each [trigger]."""

    threshold: Constant
    chance: Constant
    trial: Constant  # the median of the normals that pass the threshold


class JumpGroup:
    """Triggers that are set together: one for each asset, or one that all assets share."""

    def __init__(self, ownership: Ownership, triggers: list[Trigger], relative: bool) -> None:
        self.ownership, self.relative = ownership, relative
        self.assets = ownership.process.assets
        noises, owners, sides = np.array(triggers).T
        self._noises, self._sides = Constant(noises), Constant(sides)
        self.owners = owners
        self._places = Constant(owners) if len(owners) < self.assets else None
        self._odds: dict[tuple[Process, float, float], _Odds] = {}
        pilot = ownership.pilot
        noise = Stream(0, "jumps").normals(0, 0, len(pilot), ownership.process.factors)
        odds = self.odds(ownership.process, *ownership.span)
        moves = self._moves(ownership.process, pilot, *ownership.span, noise, odds)
        self.size = float(moves.square().mean().sqrt()) or 1.0
        self.rate = float(odds.chance.array.mean()) / (ownership.span[1] - ownership.span[0])

    def odds(self, process: Process, start: float, end: float) -> _Odds:
        if (process, start, end) not in self._odds:
            threshold = self._thresholds(process, start, end).double()
            chance = torch.special.ndtr(-threshold)
            rare = chance < _RARE
            threshold[rare], chance[rare] = torch.inf, 0
            trial = -torch.special.ndtri(chance.clamp_min(_RARE) / 2)
            found = (Constant(each.numpy()) for each in (threshold, chance, trial))
            self._odds[process, start, end] = _Odds(*found)
        return self._odds[process, start, end]

    def _with_triggers(self, noise: Tensor, values: Tensor) -> Tensor:
        places = self._noises.like(noise).long().expand(len(noise), -1)
        return noise.scatter(1, places, (values * self._sides.like(noise)).expand(places.shape))

    def _thresholds(self, process: Process, start: float, end: float) -> Tensor:
        """Where each trigger first changes the columns of its owner."""
        own = self.ownership
        states = own.states[:1].repeat(_POINTS + 2, 1)
        noises = own.noises[:1].repeat(_POINTS + 2, 1)
        low, width = torch.full((len(self.owners),), -FARTHEST), 2 * FARTHEST
        for _ in range(_ROUNDS):
            width /= _POINTS
            points = low + width * torch.arange(-1.0, _POINTS + 1)[:, None]
            points[0] = -FARTHEST
            after = process.step(states, start, end, self._with_triggers(noises, points))
            changed = (after[1:] != after[:1]).float()
            by_owner = changed.new_zeros(len(changed), 1 + self.assets)
            by_owner.index_add_(1, torch.from_numpy(1 + own.column_owners), changed)
            if self.owners[0] == SHARED:
                by_owner[:, 0] = changed.sum(1)
            quiet = (by_owner[:, 1 + self.owners].cumsum(0) == 0).sum(0)
            low = low + width * (quiet - 1).clamp(0, _POINTS - 1)
        return low

    def _moves(
        self, process: Process, state: Tensor, start: float, end: float, noise: Tensor, odds: _Odds
    ) -> Tensor:
        noise = self._with_triggers(noise, odds.trial.like(noise))
        after: Tensor = checked(process, "step", state.shape, state, start, end, noise)
        before, after = state[:, : self.assets], after[:, : self.assets]
        return (after - before) / before.abs().clamp_min(1e-20) if self.relative else after - before

    def bets(
        self, process: Process, state: Tensor, start: float, end: float, noise: Tensor
    ) -> Tensor:
        """Those [path, term * asset] of a step from a state. Their variance is about its length."""
        odds = self.odds(process, start, end)
        normals = noise.index_select(1, self._noises.like(noise).long()) * self._sides.like(noise)
        surprise = (normals > odds.threshold.like(noise)).float() - odds.chance.like(noise)
        if self._places is not None and self.owners[0] != SHARED:
            places = self._places.like(noise).long()
            surprise = noise.new_zeros(len(noise), self.assets).index_add_(1, places, surprise)
        surprise = surprise / np.sqrt(self.rate or 1)
        moves = self._moves(process, state, start, end, noise, odds) / self.size
        moves = moves.clamp(-_LARGEST, _LARGEST)
        return torch.cat((surprise.expand_as(moves), surprise * moves, surprise * moves.abs()), 1)


def jump_groups(ownership: Ownership, relative: bool) -> list[JumpGroup]:
    """With `relative`, a move is a share of its price."""
    triggers = ownership.triggers
    owners = np.array([trigger.owner for trigger in triggers])
    ranks = by_asset(owners, ownership.process.assets).T
    groups = [[triggers[i] for i in places if i >= 0] for places in ranks]
    shared = [[trigger] for trigger in triggers if trigger.owner == SHARED]
    groups = groups[:1] + shared + groups[1:]
    return [JumpGroup(ownership, group, relative) for group in groups[:MOST_GROUPS]]
