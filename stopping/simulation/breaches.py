"""Bets that the leaders breach a barrier in the next step.

The value jumps there, which no polynomial of the shocks can follow. Each bet is a function of
standard normal shocks less its exact mean, so it is fair even if a shock is not quite its asset's.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from stopping.kernels.exposures import TINY
from stopping.simulation.blocks import Market
from stopping.simulation.observation import Observation

_STAKE = 6.0  # a breach is rare and large, and the networks' outputs stay near 1
_FARTHEST = 6.0  # standard deviations


@dataclass(frozen=True)
class Breaches:
    """For each of so many `barriers`, two bets on the first `ranks` leaders: how many pass it, and
    by how much. `sign` is that of the ranking."""

    barriers: int
    ranks: int
    sign: int

    @property
    def count(self) -> int:
        return 2 * self.barriers

    def distances(self, seen: Observation, market: Market) -> Tensor:
        """The shock [barrier, rank, ...] that takes each leader to each barrier."""
        growth, spread = market.next_moves(seen, seen.leaders[..., : self.ranks])
        prices, levels = seen.ranked[..., : self.ranks], market.problem.payoff.barriers
        if market.dynamics.logarithmic:
            prices = prices.clamp_min(TINY).log_()
            levels = tuple(math.log(max(level, TINY)) for level in levels)
        expected, gain = prices + growth, self.sign / spread.clamp_min(1e-6)
        distances = [((level - expected) * gain).movedim(-1, 0) for level in levels]
        return torch.stack(distances).clamp_(-_FARTHEST, _FARTHEST)

    def bets(self, distances: Tensor, shocks: Tensor) -> Tensor:
        """[..., bet], from the hedge's shocks [..., 1 + leader]."""
        own = (self.sign * shocks[..., 1 : 1 + self.ranks]).movedim(-1, 0).contiguous()
        stakes = _STAKE * own.sign().abs_()  # a shock that was dropped is exactly 0
        chance = torch.erfc(distances / math.sqrt(2)).div_(2)
        density = distances.square().div_(-2).exp_().div_(math.sqrt(2 * math.pi))
        excess = (own - distances).clamp_min_(0)
        passed = excess.sign().sub_(chance)
        excess = excess.sub_(density).addcmul_(distances, chance)
        totals = [part.mul_(stakes).sum(1) for part in (passed, excess)]
        return torch.cat(totals).movedim(0, -1)
