"""Blocks that show the prices: as they are, ranked, or summed."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from stopping.kernels.tensors import Constant
from stopping.problem.payoffs.basket import Basket
from stopping.problem.problem import Problem
from stopping.simulation.blocks.base import Block, Market
from stopping.simulation.exposures import direction
from stopping.simulation.observation import Need, Observation


@dataclass(frozen=True)
class Prices(Block):
    """The prices themselves: all, or those of some assets."""

    needs, summary = Need.NOTHING, "prices"
    assets: list[int] | None = None

    def choose(self, prices: Tensor) -> Tensor:
        if self.assets is None or len(self.assets) == prices.shape[1]:
            return prices
        return torch.stack([prices[:, asset] for asset in self.assets], dim=1)

    def values(self, seen: Observation, market: Market) -> Tensor:
        return seen.chosen_prices

    def names(self, problem: Problem) -> list[str]:
        names = problem.columns()
        return [names[asset] for asset in self.assets or range(problem.process.assets)]


@dataclass(frozen=True)
class Ranked(Block):
    """The `count` largest prices in order (the smallest if `sign` is -1), and the first's lead."""

    needs, summary = Need.NOTHING, "prices"
    count: int
    sign: int
    weights: list[float] | None = None  # in place of those of the payoff's basket

    @cached_property
    def _scale(self) -> Constant:
        return Constant(self.weights)

    def describe(self) -> str:
        return f"{self.count} {'largest' if self.sign > 0 else 'smallest'} {self.summary}"

    def scale(self, problem: Problem) -> Constant | None:
        """What the prices are multiplied by before they are ranked."""
        if self.weights is not None:
            return self._scale
        return problem.payoff.basket.scale if problem.payoff.basket else None

    def values(self, seen: Observation, market: Market) -> Tensor:
        top = seen.ranked
        return torch.cat((top, top[..., :1] - top[..., 1:2]), dim=-1)

    def names(self, problem: Problem) -> list[str]:
        ranks = [f"price ranked {rank + 1}" for rank in range(self.count)]
        return [*ranks, "lead of the first"] if self.count > 1 else ranks


@dataclass(frozen=True)
class Traits(Block):
    """What `Process.traits` says of each ranked asset."""

    needs, summary = Need.LEADERS, "their traits"
    table: list[list[float]]

    @cached_property
    def _table(self) -> Constant:
        return Constant(self.table)

    def values(self, seen: Observation, market: Market) -> Tensor:
        return self._table.like(seen.ranked)[seen.leaders].flatten(-2)


@dataclass(frozen=True)
class Level(Block):
    """The level of the payoff's basket, or of a weighted sum."""

    needs, summary = Need.NOTHING, "level"
    weights: list[float] | None = None

    @cached_property
    def _sum(self) -> Basket:
        return Basket(None, self.weights, None)

    def basket(self, problem: Problem) -> Basket:
        own = problem.payoff.basket
        return self._sum if own is None or self.weights is not None else own

    def values(self, seen: Observation, market: Market) -> Tensor:
        return seen.level[..., None]

    def names(self, problem: Problem) -> list[str]:
        return problem.columns()[:1] if problem.process.assets == 1 else ["basket"]


@dataclass(frozen=True)
class Sums(Block):
    """Weighted sums of the prices, one for each row of weights. With `moments`, also each one's
    expected gain by the next date and by maturity, and its next step's standard deviation."""

    needs, summary = Need.STATE | Need.DYNAMICS, "sums of prices"
    weights: list[list[float]]
    moments: bool

    @cached_property
    def _weights(self) -> Constant:
        return Constant(self.weights)

    def values(self, seen: Observation, market: Market) -> Tensor:
        prices, dynamics = seen.prices, market.dynamics
        weights = self._weights.like(prices)
        if not self.moments:
            return prices @ weights.T
        moves = market.moves(seen)
        gains = [(prices * growth.clamp_max(30).expm1()) @ weights.T for growth in moves[::2]]
        deviations = [direction(prices * (row * moves[1]), dynamics)[1] for row in weights]
        return torch.cat((prices @ weights.T, *gains, *deviations), dim=1)


@dataclass(frozen=True)
class CrossSection(Block):
    """The mean, the spread and the two extremes of the prices, each times its weight."""

    needs, summary = Need.STATE, "their mean, spread and range"
    passes, effort = 8, 2
    weights: list[float]

    @cached_property
    def _weights(self) -> Constant:
        return Constant(self.weights)

    def values(self, seen: Observation, market: Market) -> Tensor:
        prices = seen.prices * self._weights.like(seen.prices)
        mean = prices.mean(-1, keepdim=True)
        distance = (prices - mean).abs()
        spreads = distance.mean(-1), distance.square().mean(-1).sqrt()
        return torch.stack((mean[..., 0], *spreads, prices.amin(-1), prices.amax(-1)), dim=-1)

    def names(self, problem: Problem) -> list[str]:
        spreads = ["mean distance from it", "standard deviation"]
        return ["mean price", *spreads, "smallest price", "largest price"]
