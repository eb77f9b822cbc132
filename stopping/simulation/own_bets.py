"""The part of a hedge that follows the assets' other state and their jumps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from stopping.problem.processes.process import Process
from stopping.simulation.findings import Findings
from stopping.simulation.jump_bets import TERMS


class Known(NamedTuple):
    """What was known of each path before its step."""

    direction: Tensor | None  # [path, asset]
    leaders: Tensor | None  # [path, rank]
    volatility: Tensor | None  # [path, asset], as expected until the next date


@dataclass(frozen=True)
class OwnBets:
    """Each kind of bet is taken on all assets along the hedge's direction, and on some alone.

    Args:
        shocks: How many shocks of each asset's other state. The first is also taken times the
            price's shock.
        jumps: How many groups of jumps.
        shared: How many shocks of the state that the assets share.
        leaders: How many leaders are taken alone.
        assets: The assets that are always taken alone.
        steps: Whether to bet on what it adds to a price's shock that each step between two dates
            has a volatility of its own.
    """

    shocks: int
    jumps: int
    shared: int
    leaders: int
    assets: list[int]
    steps: bool

    @property
    def count(self) -> int:
        kinds = self.shocks + (self.shocks > 0) + self.steps + TERMS * self.jumps
        return kinds * (1 + self.leaders + len(self.assets)) + self.shared

    def on_step(
        self, found: Findings, process: Process, state: Tensor, start: float, end: float, z: Tensor
    ) -> Tensor:
        """What `bets` needs [path, kind * asset] of a step from a state, with the noise z."""
        parts = []
        if self.steps:
            moved = []
            if found.moves and found.noises:
                moved = [found.moves.deviations(state, start, end) * found.noises.of_prices(z)]
            parts.append(_to_width(moved, 1, state, process.assets))
        if self.jumps:
            bets = [group.bets(process, state, start, end, z) for group in found.jump_groups]
            parts.append(_to_width(bets, self.jumps, state, TERMS * process.assets))
        return parts[0] if len(parts) == 1 else torch.cat(parts, dim=1)

    def bets(self, found: Findings, noise: Tensor, watched: Tensor, known: Known) -> Tensor:
        """[path, count], from the noise between two dates and the sums of `on_step`."""
        assets, noises = found.problem.process.assets, found.noises
        nothing = torch.zeros_like(noise[:, :1]).expand(-1, assets)
        prices = noises.of_prices(noise) if noises and (self.shocks or self.steps) else nothing
        shocks = [own(noise) for own in noises.own[: self.shocks]] if noises else []
        kinds = shocks + [nothing] * (self.shocks - len(shocks))
        if noises and shocks:
            kinds.append(prices * shocks[0] - noises.overlap.like(noise))
        elif self.shocks:
            kinds.append(nothing)
        summed = list(watched.split(assets, dim=1)) if watched.shape[1] else []
        if self.steps:
            volatility = known.volatility
            summed[0] = nothing if volatility is None else 2 * (summed[0] / volatility - prices)
        slots = [self._taken(kind, known) for kind in kinds + summed]
        shared = [noises.shared(noise)] if noises and self.shared else []
        return torch.cat((*slots, _to_width(shared, self.shared, noise)), dim=1)

    def _taken(self, each: Tensor, known: Known) -> Tensor:
        """Bets [path, asset] along the direction, and on the assets that are taken alone."""
        weights = 1 / math.sqrt(each.shape[1]) if known.direction is None else known.direction
        slots = [(each * weights).sum(1, keepdim=True), *(each[:, i : i + 1] for i in self.assets)]
        if known.leaders is not None and self.leaders:
            slots.append(each.gather(1, known.leaders[:, : self.leaders]))
        return torch.cat(slots, dim=1)


def _to_width(parts: list[Tensor], count: int, like: Tensor, width: int = 1) -> Tensor:
    """Parts side by side, cut or filled with zeros to [path, count * width]. A stored hedge may
    meet another market than its own, which has more shocks or fewer."""
    joined = parts[0] if len(parts) == 1 else torch.cat((like[:, :0], *parts), dim=1)
    missing = count * width - joined.shape[1]
    return functional.pad(joined, (0, missing)) if missing else joined
