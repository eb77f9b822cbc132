"""The blocks that a network's inputs are made of. Each is a function of the present state alone.

A run stores its blocks by class name and fields, so a released block's values must never change.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.exposures import TINY
from stopping.kernels.tensors import Constant
from stopping.problem.checked import checked
from stopping.problem.payoffs.basket import Basket
from stopping.problem.problem import Problem
from stopping.problem.processes.heston import Heston
from stopping.simulation.dynamics import Dynamics
from stopping.simulation.exposures import direction
from stopping.simulation.findings import Findings
from stopping.simulation.observation import Need, Observation


class Market(NamedTuple):
    """What a block may know besides the observation."""

    problem: Problem
    dynamics: Dynamics  # None unless a block or the hedge looks ahead
    findings: Findings = None  # type: ignore[assignment]

    def moves(self, seen: Observation) -> Tensor:
        """The date's rows [4, path or 1, asset] of `Dynamics.outlook`, or each path's own."""
        if seen.moves is not None:
            return seen.moves.transpose(0, 1)
        return self.dynamics.outlook.like(seen.prices)[seen.date, :, None]

    def next_moves(self, seen: Observation, assets: Tensor) -> Sequence[Tensor]:
        """The growth and the standard deviation to the next date of the numbered assets."""
        if seen.moves is not None:
            return [seen.moves[:, row].gather(1, assets) for row in range(2)]
        return self.dynamics.next_moves(seen.date, assets, seen.ranked)


@dataclass(frozen=True)
class Block(ABC):
    needs: ClassVar[Need]
    summary: ClassVar[str]
    """What it shows, in a few words."""
    passes: ClassVar[int] = 0
    """Roughly how often it goes over all prices in torch."""
    effort: ClassVar[int] = 1
    """How many times the usual training paths are needed by the problems that get this block."""
    repeats: ClassVar[int] = 0
    """How many of its inputs only show in another way what the other blocks show."""

    @abstractmethod
    def values(self, seen: Observation, market: Market) -> Tensor:
        """The inputs [..., column]."""

    def names(self, problem: Problem) -> list[str]:
        """Names for the leading columns. Any others are numbered."""
        return []

    def describe(self) -> str:
        return self.summary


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
        return ranks + ["lead of the first"] * (self.count > 1)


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
class LeaderMoves(Block):
    """The drifts and volatilities of the first `count` ranked assets, and the volatility of each
    of the others against the first."""

    needs, summary = Need.LEADERS | Need.DYNAMICS, "their drifts and volatilities"
    count: int

    def values(self, seen: Observation, market: Market) -> Tensor:
        dynamics, leaders = market.dynamics, seen.leaders[..., : self.count]
        growth, spread = market.next_moves(seen, leaders)
        first, others = spread[..., :1], spread[..., 1:]
        pairs = leaders[..., :1].expand_as(others), leaders[..., 1:]
        rho = dynamics.correlation.between(*pairs, seen.ranked)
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
class BarrierOdds(Block):
    """For each barrier not yet breached: the chance that no ranked price is beyond it on the next
    date, the same some nine dates on, and the first times the payoff."""

    needs, summary = Need.LEADERS | Need.DYNAMICS, "the odds of a breach"
    effort = 2
    sign: int

    def values(self, seen: Observation, market: Market) -> Tensor:
        _, spread = market.next_moves(seen, seen.leaders)
        parts = []
        for column, level in enumerate(market.problem.payoff.barriers):
            distance = level - seen.ranked
            if market.dynamics.logarithmic:
                distance = (max(level, TINY) / seen.ranked.clamp_min(TINY)).log()
            distance = self.sign * distance / spread.clamp_min(1e-6)
            intact = 1 - seen.memory[..., column]
            soon, later = ((1.7 * distance / span).sigmoid().prod(-1) * intact for span in (1, 3))
            parts += [soon, later, soon * seen.payoff]
        return torch.stack(parts, dim=-1)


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
class LevelMoments(Block):
    """Where the level is expected to go, and how widely."""

    needs, summary = Need.MOMENTS | Need.DYNAMICS, "its drift and volatility"

    def values(self, seen: Observation, market: Market) -> Tensor:
        return seen.outlook

    def names(self, problem: Problem) -> list[str]:
        return [f"basket's {what}" for what in ("drift", "drift to maturity", "volatility", "skew")]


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


@dataclass(frozen=True)
class ForwardPayoffs(Block):
    """What stopping would pay on the next date and at maturity, if each price went to its forward,
    or one standard deviation above or below it."""

    needs, summary = Need.STATE | Need.DYNAMICS, "payoffs at the forwards"
    passes = 24

    def values(self, seen: Observation, market: Market) -> Tensor:
        problem, dynamics, prices = market.problem, market.dynamics, seen.prices
        outlook, payoffs = market.moves(seen).unflatten(0, (2, 2)), []
        horizons = min(int(seen.date) + 1, problem.last), problem.last
        for date, (growth, spread) in zip(horizons, outlook, strict=True):
            for move in (growth, growth + spread, growth - spread):
                moved = prices * move.exp() if dynamics.logarithmic else prices + move
                payoffs.append(problem.value_if(date, moved, seen.state.memory) - seen.payoff)
        return torch.stack(payoffs, dim=1)

    def names(self, problem: Problem) -> list[str]:
        return [
            f"gain {when}, {where} the forwards"
            for when in ("by the next date", "by maturity")
            for where in ("at", "above", "below")
        ]


@dataclass(frozen=True)
class Memory(Block):
    """What the payoff keeps of the past."""

    needs, summary = Need.NOTHING, "memory"

    def values(self, seen: Observation, market: Market) -> Tensor:
        return seen.memory

    def names(self, problem: Problem) -> list[str]:
        return problem.columns()[problem.probe.market.shape[1] :]


@dataclass(frozen=True)
class PayoffFeatures(Block):
    """What `Payoff.features` returns."""

    needs, summary = Need.STATE, "the payoff's features"

    def values(self, seen: Observation, market: Market) -> Tensor:
        time, shape = float(market.problem.times[seen.date]), (seen.prices.shape[0], None)
        return checked(market.problem.payoff, "features", shape, time, seen.prices, seen.state[1])

    def names(self, problem: Problem) -> list[str]:
        return list(problem.payoff.feature_names)


@dataclass(frozen=True)
class ProcessFeatures(Block):
    """What `Process.features` returns: by default, the state that is no price."""

    needs, summary = Need.STATE, "other state"

    def values(self, seen: Observation, market: Market) -> Tensor:
        time, shape = float(market.problem.times[seen.date]), (seen.prices.shape[0], None)
        return checked(market.problem.process, "features", shape, time, seen.state.market)

    def names(self, problem: Problem) -> list[str]:
        process, market = problem.process, problem.probe.market
        plain = process.features(0.0, market).shape[1] == market.shape[1] - process.assets
        return problem.columns()[process.assets : market.shape[1]] if plain else []


@dataclass(frozen=True)
class OwnState(Block):
    """What `Process.features` returns, sorted by the asset that it belongs to: that of the first
    `ranks` leaders in their order, that of some `assets`, the mean over all, and what they share.
    With this block, the others take drifts and volatilities from each path's own state."""

    needs = Need.STATE | Need.LEADERS | Need.DYNAMICS | Need.OWN
    summary, passes = "their own state", 2
    table: list[list[int]]  # [asset, k]: the places of its features, and -1 for any it lacks
    shared: list[int]
    ranks: int
    assets: list[int]

    @property
    def effort(self) -> int:  # type: ignore[override]
        return 2 if self.table[0] or self.shared else 1

    @cached_property
    def _places(self) -> list[Constant]:
        table = np.array(self.table).T
        return [Constant(table.clip(0)), Constant(table >= 0), Constant(self.shared)]

    def values(self, seen: Observation, market: Market) -> Tensor:
        features, parts = ProcessFeatures().values(seen, market), []
        table, present, shared = (each.like(features) for each in self._places)
        for places, has in zip(table.long(), present, strict=True):
            if self.ranks:
                leaders = seen.leaders[:, : self.ranks]
                parts.append(features.gather(1, places[leaders]) * has[leaders])
            parts += [features.index_select(1, places[i : i + 1]) * has[i] for i in self.assets]
            weights = features.new_zeros(features.shape[1]).index_add_(0, places, has / len(has))
            parts.append(features @ weights[:, None])
        return torch.cat((*parts, features.index_select(1, shared.long())), dim=1)

    def names(self, problem: Problem) -> list[str]:
        own, assets = ProcessFeatures().names(problem), problem.columns()
        whose = [f"rank {rank + 1}" for rank in range(self.ranks)]
        whose += [*(assets[i] for i in self.assets), "the average asset"]
        kinds = [f"state {k + 1}" for k in range(len(self.table[0]))]
        kinds = ["variance"] if type(problem.process) is Heston else kinds
        names = [f"{kind} of {owner}" for kind in kinds for owner in whose]
        return names + [own[place] for place in self.shared if own]


@dataclass(frozen=True)
class RawState(Block):
    """Every column of the process's state that is not hidden."""

    needs, summary = Need.STATE, "state"

    def values(self, seen: Observation, market: Market) -> Tensor:
        state = seen.state.market
        return state[:, : state.shape[1] - market.problem.process.hidden]

    def names(self, problem: Problem) -> list[str]:
        return problem.columns()[: problem.probe.market.shape[1] - problem.process.hidden]


@dataclass(frozen=True)
class Bends(Block):
    """How sharply the payoff bends within so many of a step's standard deviations. An American
    holder stops in a band about a kink, which is too thin to be found from the prices alone."""

    needs, summary = Need.STATE | Need.DYNAMICS, "the payoff's bends"
    passes, repeats = 24, 2
    reaches: list[float]
    directions: list[list[float]]  # [direction, asset], of 1 and -1

    @cached_property
    def _moves(self) -> Constant:
        """[reach, side, direction, 1, asset]"""
        moves = torch.tensor(self.reaches)[:, None, None] * torch.tensor(self.directions)
        return Constant(torch.stack((moves, -moves), dim=1)[..., None, :].numpy())

    def values(self, seen: Observation, market: Market) -> Tensor:
        problem, dynamics, prices = market.problem, market.dynamics, seen.prices
        # The longer of the two steps beside the date, since one may be the instant before a jump.
        beside = dynamics.outlook.like(prices)[max(int(seen.date) - 1, 0) : int(seen.date) + 1, 1]
        spread = beside.amax(0).clamp_min(1e-4)
        moves = self._moves.like(prices) * spread
        moved = prices * (1 + moves) if dynamics.logarithmic else prices + moves
        memory = seen.state.memory.repeat(moves.shape[:3].numel(), 1)
        given = float(problem.times[seen.date]), moved.flatten(0, 3), memory
        around = checked(problem.payoff, "value", (memory.shape[0],), *given)
        around = around.unflatten(0, (len(self.reaches), -1, prices.shape[0])).mean(1)
        return (seen.payoff - around).T / spread.mean()

    def names(self, problem: Problem) -> list[str]:
        return [f"bend within {reach:g} deviations" for reach in self.reaches]


@dataclass(frozen=True)
class Volatility(Block):
    """The root of the variance in Heston's model, and its logarithm. The boundary moves fastest
    where the variance is close to 0."""

    needs, summary = Need.STATE, "volatility"
    repeats = 2

    def values(self, seen: Observation, market: Market) -> Tensor:
        volatility = seen.state.market[:, 1:2].clamp_min(0).sqrt()
        return torch.cat((volatility, (volatility + 0.003).log()), dim=1)

    def names(self, problem: Problem) -> list[str]:
        return ["volatility", "log volatility"]


@dataclass(frozen=True)
class Autocall(Block):
    """1 where a contract ends by its own terms. As the first input, it is the stopping rule."""

    needs, summary = Need.STATE, "whether it is called"

    def values(self, seen: Observation, market: Market) -> Tensor:
        time = float(market.problem.times[seen.date])
        return market.problem.payoff.stops(time, seen.prices)[:, None]

    def names(self, problem: Problem) -> list[str]:
        return ["called"]


@dataclass(frozen=True)
class NoteOdds(Block):
    """The odds that assets end below a note's levels: see `odds.Odds`."""

    needs, summary = Need.STATE | Need.DYNAMICS | Need.ODDS, "the odds of its barriers"

    def values(self, seen: Observation, market: Market) -> Tensor:
        return seen.outlook


BLOCKS: dict[str, type[Block]] = {kind.__name__: kind for kind in Block.__subclasses__()}
