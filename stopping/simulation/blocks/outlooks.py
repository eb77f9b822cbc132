"""Blocks that show where the prices may go, by the next date and by maturity."""

from dataclasses import dataclass

import torch
from torch import Tensor

from stopping.problem.problem import Problem
from stopping.simulation.blocks.base import Block, Market
from stopping.simulation.observation import Need, Observation


@dataclass(frozen=True)
class LeaderMoves(Block):
    """The drifts and volatilities of the first `count` ranked assets, and the volatility of each
    of the others against the first."""

    needs, summary = Need.LEADERS | Need.DYNAMICS, "their drifts and volatilities"
    count: int

    def values(self, seen: Observation, market: Market) -> Tensor:
        dynamics, leaders = market.dynamics, seen.leaders[..., : self.count]
        growth, spread = market.next_moves(seen, leaders)
        first, others = spread[..., :1], spread[..., 1:]
        leader = leaders[..., :1].expand_as(others)
        rho = dynamics.correlation.between(leader, leaders[..., 1:], seen.ranked)
        apart = (others * (others - 2 * rho * first) + first * first).clamp_min(0).sqrt()
        return torch.cat((growth, spread, apart), dim=-1)

    def names(self, problem: Problem) -> list[str]:
        ranks = range(1, self.count + 1)
        own = [f"{what} of rank {rank}" for what in ("drift", "volatility") for rank in ranks]
        return own + [f"volatility of rank {rank} against rank 1" for rank in ranks[1:]]


@dataclass(frozen=True)
class Rivals(Block):
    """What the chance to swap the leader for another asset is worth."""

    needs, summary = Need.RIVALS | Need.DYNAMICS, "exchange options"
    sign: int

    def values(self, seen: Observation, market: Market) -> Tensor:
        _, soon, soon_squares, forward, total, squares = seen.outlook.unbind(-1)
        forward = forward * self.sign
        forward = forward.exp() if market.dynamics.logarithmic else forward
        # The totals span many orders of magnitude, from a lone leader to a close race.
        roots = (part.sqrt() for part in (soon, soon_squares, total, squares))
        return torch.stack((*roots, forward), dim=-1)

    def names(self, problem: Problem) -> list[str]:
        options = [
            f"{which} {when}"
            for when in ("to the next date", "to maturity")
            for which in ("exchange options", "main exchange options")
        ]
        return [*options, "leader's forward"]


@dataclass(frozen=True)
class LevelMoments(Block):
    """Where the level is expected to go, and how widely."""

    needs, summary = Need.MOMENTS | Need.DYNAMICS, "its drift and volatility"

    def values(self, seen: Observation, market: Market) -> Tensor:
        return seen.outlook

    def names(self, problem: Problem) -> list[str]:
        return [f"basket's {what}" for what in ("drift", "drift to maturity", "volatility", "skew")]
