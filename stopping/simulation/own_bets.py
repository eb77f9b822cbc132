"""The part of a hedge that follows the assets' other state and their jumps."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from stopping.problem.processes.process import Process
from stopping.simulation.findings import Findings
from stopping.simulation.jump_bets import TERMS


@dataclass(frozen=True)
class OwnBets:
    """Each kind of bet is taken on all assets along the hedge's direction, and on some alone.

    Args:
        shocks: How many shocks of each asset's other state.
        jumps: How many groups of jumps.
        shared: How many shocks of the state that the assets share.
        leaders: How many leaders are taken alone.
        assets: The assets that are always taken alone.
    """

    shocks: int
    jumps: int
    shared: int
    leaders: int
    assets: list[int]

    @property
    def count(self) -> int:
        slots = 1 + self.leaders + len(self.assets)
        return (self.shocks + TERMS * self.jumps) * slots + self.shared

    def on_jumps(
        self, found: Findings, process: Process, state: Tensor, start: float, end: float, z: Tensor
    ) -> Tensor:
        """The bets [path, term * asset] on one step's jumps, from a state and with the noise z."""
        bets = [group.bets(process, state, start, end, z) for group in found.jump_groups]
        return _fitted(bets, self.jumps, state, TERMS * process.assets)

    def bets(
        self,
        found: Findings,
        drawn: tuple[Tensor, Tensor],
        direction: Tensor | None,
        leaders: Tensor | None,
    ) -> Tensor:
        """[path, count], from what was drawn between two dates: the noise and the sums of
        `on_jumps`. The direction [path, asset] and the leaders [path, rank] were known before."""
        (noise, jumps), assets, axes = drawn, found.problem.process.assets, found.noises
        shocks = [own(noise) for own in axes.own[: self.shocks]] if axes else []
        each = torch.cat((_fitted(shocks, self.shocks, noise, assets), jumps), dim=1)
        each = each.unflatten(1, (-1, assets))
        along = each / math.sqrt(assets) if direction is None else each * direction[:, None]
        slots = [along.sum(2, keepdim=True), *(each[..., i : i + 1] for i in self.assets)]
        if leaders is not None and self.leaders:
            slots.append(
                each.gather(2, leaders[:, None, : self.leaders].expand(*each.shape[:2], -1))
            )
        shared = [axes.shared(noise)] if axes and self.shared else []
        return torch.cat(
            (torch.cat(slots, dim=2).flatten(1), _fitted(shared, self.shared, noise)), 1
        )


def _fitted(parts: list[Tensor], count: int, like: Tensor, width: int = 1) -> Tensor:
    """Parts side by side, cut or filled with zeros to [path, count * width]. A stored hedge may
    meet another market than its own, which has more shocks or fewer."""
    joined = parts[0] if len(parts) == 1 else torch.cat((like[:, :0], *parts), dim=1)
    missing = count * width - joined.shape[1]
    return functional.pad(joined, (0, missing)) if missing else joined
