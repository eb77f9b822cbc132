"""Which of the next step's noises the hedge is a function of."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import torch
from torch import Tensor

from stopping.kernels.exposures import TINY
from stopping.kernels.hermite import PAIRED
from stopping.kernels.tensors import Constant
from stopping.problem.problem import Problem, Watch
from stopping.problem.processes.correlation import Correlation
from stopping.simulation import exposures, odds
from stopping.simulation.blocks import Market
from stopping.simulation.breaches import Breaches
from stopping.simulation.observation import Observation
from stopping.simulation.own_bets import Known, OwnBets

_REPEATED = 1e-2  # a shock with less variance than this left of its own is dropped


@dataclass(frozen=True)
class Hedge:
    """Picks shocks that are standard normal given the past, or exactly 0. The first lies along
    the direction that moves the payoff most. The next PAIRED are independent of each other.

    Args:
        follows: What gives the direction: `fixed`, the inputs' `outlook`, or the payoff's
            `gradient`, and the outlook on paths where that is 0.
        direction: If it is fixed, a unit vector [factor]; or empty, for none.
        single: What the other shocks are: the first `factors`, the `leaders_factors`, the
            `leaders` own correlated shocks, or those along some `axes`.
        count: How many others.
        axes: Orthogonal unit vectors [count, factor].
        bets: How many bets follow, first on barriers and then the `own` ones. They have mean
            zero, but need not be normal.
        own: The bets on the assets' other state and on their jumps.
        breaches: The bets on the barriers of a max or a min.
    """

    follows: str
    direction: list[float]
    single: str
    count: int
    axes: list[list[float]] | None = None
    bets: int = 0
    own: OwnBets | None = None
    breaches: Breaches | None = None

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        fields = dict(stored)
        for name, kind in ("own", OwnBets), ("breaches", Breaches):
            fields[name] = kind(**fields[name]) if fields.get(name) else None
        return cls(**fields)

    @property
    def width(self) -> int:
        return 1 + self.count + self.bets

    @cached_property
    def _axes(self) -> Constant:
        return Constant(self.axes)

    @cached_property
    def fixed(self) -> Constant:
        return Constant(self.direction)

    @property
    def looks_ahead(self) -> bool:
        return self.follows != "fixed" or self.single == "leaders"

    def watch(self, market: Market) -> Watch | None:
        """What `Problem.advance` must add to the noise for `shocks`."""
        if self.own is None or not (self.own.jumps or self.own.steps):
            return None
        return partial(self.own.on_step, market.findings, market.problem.process)

    def shocks(self, noise: Tensor, seen: Observation, market: Market) -> Tensor:
        """The shocks [path, width] in the noise [path, factor] that follows an observation.
        Each path observed may have several consecutive ones in the noise."""
        repeats = len(noise) // len(seen.payoff)

        def repeated(part: Any) -> Any:
            return part if repeats == 1 or part is None else part.repeat_interleave(repeats, dim=0)

        self._aim(seen, market)
        direction, leaders = repeated(seen.direction), repeated(seen.leaders)
        watched = noise[:, :0]
        if self.own is not None:
            noise, watched = noise.tensor_split([market.problem.process.factors], dim=1)
        parts = [self._of_prices(noise, seen, market, direction, leaders)]
        if self.breaches is not None:
            distances = self.breaches.distances(seen, market).repeat_interleave(repeats, dim=2)
            parts.append(self.breaches.bets(distances, parts[0]))
        if self.own is not None:
            volatility = repeated(_volatility(seen, market)) if self.own.steps else None
            known = Known(direction, leaders, volatility)
            parts.append(self.own.bets(market.findings, noise, watched, known))
        return torch.cat(parts, dim=1) if len(parts) > 1 else parts[0]

    def _of_prices(
        self, noise: Tensor, seen: Observation, market: Market, direction: Tensor, leaders: Tensor
    ) -> Tensor:
        if self.looks_ahead:
            correlation = market.dynamics.correlation
            mixed = correlation.mix(noise[:, : correlation.factors])
        if self.follows != "fixed":
            along = (mixed * direction).sum(1, keepdim=True)
        elif self.direction:
            along = (noise * self.fixed.like(noise)).sum(1, keepdim=True)
        else:
            along = noise.new_zeros(len(noise), 1)
        if self.single == "factors":
            return torch.cat((along, noise[:, : self.count]), dim=1)
        if self.single == "axes":
            axes = self._axes.like(noise)
            return torch.cat((along, noise[:, : axes.shape[1]] @ axes.T), dim=1)
        leaders = leaders[:, : self.count]
        if self.single == "leaders_factors":
            return torch.cat((along, noise.gather(1, leaders)), dim=1)
        shocks = torch.cat((along, mixed.gather(1, leaders)), dim=1)
        shocks = separate(shocks, leaders, correlation)
        if seen.scores is None:
            return shocks
        repeats = len(noise) // len(seen.payoff)
        scores = seen.scores if repeats == 1 else seen.scores.repeat_interleave(repeats, dim=2)
        return torch.cat((shocks, odds.bets(scores, leaders[:, :1], mixed, correlation)), dim=1)

    def _aim(self, seen: Observation, market: Market) -> None:
        """Settle the observation's direction, before the step that follows it."""
        if self.follows != "gradient":
            return
        dynamics, prices = market.dynamics, seen.prices
        slopes = gradient(market.problem, int(seen.date) + 1, prices, seen.state.memory)
        exposure = slopes * market.moves(seen)[1]
        if dynamics.logarithmic:
            exposure = exposure * prices
        along, deviation, _ = exposures.direction(exposure, dynamics)
        outlook = along if seen.direction is None else seen.direction
        seen.direction = along.where(deviation > 0, outlook)


def _volatility(seen: Observation, market: Market) -> Tensor | None:
    """Each path's own [path, asset], as expected until the next date."""
    date, own = int(seen.date), market.findings.moves
    moves = own(date, seen.state.market) if own and seen.moves is None else seen.moves
    span = market.problem.times[date + 1] - market.problem.times[date]
    return None if moves is None else moves[:, 1].clamp_min(TINY) / math.sqrt(span)


def separate(shocks: Tensor, leaders: Tensor, correlation: Correlation) -> Tensor:
    """Make the first leaders' shocks [..., 1 + leader] independent, in place and in rank order."""
    count = min(PAIRED, leaders.shape[-1])
    ranks = leaders[..., :count].movedim(-1, 0).contiguous()
    parts = shocks[..., 1 : 1 + count].movedim(-1, 0).contiguous()
    loadings: list[list[Tensor]] = []  # Cholesky's rows, each with 1 / its diagonal entry last
    for i in range(count):
        row: list[Tensor] = []
        left = torch.ones_like(parts[i])
        for j, earlier in enumerate(loadings):
            shared = correlation.between(ranks[i], ranks[j], shocks)
            for mine, theirs in zip(row, earlier, strict=False):
                shared = shared - mine * theirs
            row.append(shared * earlier[-1])
            parts[i].addcmul_(row[j], parts[j], value=-1)
            left.addcmul_(row[j], row[j], value=-1)
        row.append(left.where(left > _REPEATED, torch.inf).rsqrt())
        parts[i].mul_(row[-1])
        loadings.append(row)
    shocks[..., 1 : 1 + count] = parts.movedim(0, -1)
    return shocks


def gradient(problem: Problem, date: int, prices: Tensor, memory: Tensor) -> Tensor:
    """The slopes [path, asset] of `Problem.value_if` in the prices, and 0 where there are none."""
    with torch.enable_grad():
        prices = prices.detach().clone().requires_grad_()
        total = problem.value_if(date, prices, memory).sum()
        slopes = None
        if total.requires_grad:
            (slopes,) = torch.autograd.grad(total, prices, allow_unused=True)
    return torch.zeros_like(prices) if slopes is None else slopes.nan_to_num(0, 0, 0)
