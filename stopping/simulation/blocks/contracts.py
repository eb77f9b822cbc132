"""Blocks that show the contract: its memory, the shape of its payoff, and its barriers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.barriers import fill_chances
from stopping.kernels.exposures import TINY
from stopping.kernels.tensors import FEW_ENTRIES, Constant, array, compilable
from stopping.kernels.threads import threads
from stopping.problem.checked import checked
from stopping.problem.problem import Problem
from stopping.simulation.blocks.base import Block, Market
from stopping.simulation.dynamics import PROBIT_TO_LOGIT
from stopping.simulation.observation import Need, Observation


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
        memory = seen.state.memory
        return checked(market.problem.payoff, "features", shape, time, seen.prices, memory)

    def names(self, problem: Problem) -> list[str]:
        return list(problem.payoff.feature_names)


@dataclass(frozen=True)
class ForwardPayoffs(Block):
    """What stopping would pay on the next date and at maturity, if each price went to its forward,
    or one standard deviation above or below it."""

    needs, summary = Need.STATE | Need.DYNAMICS, "payoffs at the forwards"
    passes = 24

    def values(self, seen: Observation, market: Market) -> Tensor:
        problem, dynamics, prices = market.problem, market.dynamics, seen.prices
        outlook = market.moves(seen).unflatten(0, (2, 2))
        horizons = min(int(seen.date) + 1, problem.last), problem.last
        payoffs = []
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
        time, shape = float(problem.times[seen.date]), (memory.shape[0],)
        around = checked(problem.payoff, "value", shape, time, moved.flatten(0, 3), memory)
        around = around.unflatten(0, (len(self.reaches), -1, prices.shape[0])).mean(1)
        return (seen.payoff - around).T / spread.mean()

    def names(self, problem: Problem) -> list[str]:
        return [f"bend within {reach:g} deviations" for reach in self.reaches]


@dataclass(frozen=True)
class BarrierOdds(Block):
    """For each barrier not yet breached: the chance that no ranked price is beyond it on the next
    date, the same some nine dates on, and the first times the payoff."""

    needs, summary = Need.LEADERS | Need.DYNAMICS, "the odds of a breach"
    sign: int

    def values(self, seen: Observation, market: Market) -> Tensor:
        _, spread = market.next_moves(seen, seen.leaders)
        parts = []
        for column, level in enumerate(market.problem.payoff.barriers):
            chances = self._chances(level, seen.ranked, spread, market.dynamics.logarithmic)
            chances = chances * (1 - seen.memory[..., column, None])
            parts += [chances, chances[..., :1] * seen.payoff[..., None]]
        return torch.cat(parts, dim=-1)

    def _chances(self, level: float, prices: Tensor, spread: Tensor, logarithmic: bool) -> Tensor:
        """[..., 2], from prices and their steps' standard deviations [..., rank]."""
        level = math.log(max(level, TINY)) if logarithmic else level
        slope = self.sign * PROBIT_TO_LOGIT
        if compilable(prices, spread) and prices.numel() > FEW_ENTRIES:
            out = prices.new_empty(*prices.shape[:-1], 2)
            terms = np.float32(level), np.float32(slope), logarithmic
            flat = array(prices).ravel(), array(spread).ravel()
            fill_chances(terms, *flat, out.view(-1, 2).numpy(), threads())
            return out
        prices = prices.clamp_min(TINY).log() if logarithmic else prices
        score = slope * (level - prices) / spread.clamp_min(1e-6)
        # Nine steps spread three times as far as one.
        return torch.stack((score.sigmoid().prod(-1), (score / 3).sigmoid().prod(-1)), dim=-1)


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
