"""Blocks that show the process's state beyond its prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.tensors import Constant
from stopping.problem.checked import checked
from stopping.problem.problem import Problem
from stopping.problem.processes.heston import Heston
from stopping.simulation.blocks.base import Block, Market
from stopping.simulation.observation import Need, Observation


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
        features = ProcessFeatures().values(seen, market)
        table, present, shared = (each.like(features) for each in self._places)
        parts = []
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
