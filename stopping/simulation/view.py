"""What a policy sees of a problem: a list of input blocks, and a hedge."""

import copy
import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from stopping.kernels.hermite import PAIRED
from stopping.kernels.tensors import ranked
from stopping.problem.problem import Problem, State
from stopping.simulation.blocks import BLOCKS, BarrierOdds, Block, Level, Market, Prices, Ranked
from stopping.simulation.exposures import Outlook
from stopping.simulation.findings import Findings
from stopping.simulation.hedge import Hedge
from stopping.simulation.observation import Need, Observation
from stopping.simulation.odds import Odds


class View:
    """Turns states into features: each block's values, and then the payoff."""

    def __init__(
        self,
        problem: Problem,
        blocks: Sequence[Block],
        hedge: Hedge,
        findings: Findings | None = None,
    ) -> None:
        self.problem, self.blocks, self.hedge = problem, tuple(blocks), hedge
        self.needs = functools.reduce(operator.or_, (b.needs for b in blocks), Need.NOTHING)
        self.ranking = next((block for block in blocks if isinstance(block, Ranked)), None)
        self.level = next((block for block in blocks if isinstance(block, Level)), None)
        self.prices = next((block for block in blocks if isinstance(block, Prices)), None)
        self.findings = found = findings or Findings(problem)
        is_own = Need.OWN in self.needs
        self.own_moves = found.moves if is_own and Need.ODDS not in self.needs else None
        self.dynamics: Any = None
        if hedge.looks_ahead or Need.DYNAMICS in self.needs:
            scale = self.ranking.scale(problem) if self.ranking else None
            self.dynamics = (found.dynamics if is_own else found.regressed_dynamics).scaled(scale)
        self.outlook: Outlook | None = None
        if self.ranking and Need.RIVALS in self.needs:
            self.outlook = Outlook(self.dynamics, self.ranking.sign)
        elif self.level and Need.MOMENTS in self.needs:
            weights = self.level.basket(problem).weights(problem.process.assets)
            self.outlook = Outlook(self.dynamics, weights=weights)
        self.odds = Odds(problem, self.dynamics) if Need.ODDS in self.needs else None
        self.simulators: dict[torch.device, Any] = {}
        """Those built so far, which `simulation.fastest.simulator` keeps here."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"simulators": {}}

    @property
    def market(self) -> Market:
        return Market(self.problem, self.dynamics, self.findings)

    @functools.cached_property
    def width(self) -> int:
        """How many features there are."""
        return self.features(self.observe(0, self.problem.probe)).shape[1]

    @property
    def priced_assets(self) -> list[int]:
        """The assets whose own prices are inputs."""
        if self.prices is None:
            return []
        return self.prices.assets or list(range(self.problem.process.assets))

    @property
    def leaders_needed(self) -> int:
        """For how many ranks the inputs or the hedge must know which asset holds them."""
        if self.ranking is None or Need.LEADERS not in self.needs:
            return 0
        every = self.outlook is None or any(isinstance(b, BarrierOdds) for b in self.blocks)
        return self.ranking.count if every else min(self.ranking.count, PAIRED)

    @property
    def looking_cost(self) -> float:
        """The work of the outlook for one path and date, in the units of `Simulator.cost`."""
        if self.odds is not None:
            return 150 + 50 * self.problem.process.assets
        own = 0 if self.own_moves is None else 100 + 20 * self.problem.process.assets
        if self.outlook is None:
            return own
        passes = 3 if Need.RIVALS in self.needs else 1
        mixing = 2 * self.dynamics.correlation.cost
        return 100 + own + passes * self.problem.process.assets + mixing

    def of(self, problem: Problem) -> "View":
        """The same functions of the state, taken from a problem in another market."""
        twin = copy.copy(self)
        twin.problem = problem
        twin.odds = self.odds and Odds(problem, self.dynamics)
        return twin

    def observe(self, date: int, state: State) -> Observation:
        problem, prices = self.problem, self.problem.prices(state)
        seen, scaled = (
            Observation(date, problem.value(date, state), state, prices, state.memory),
            prices,
        )
        if self.prices is not None:
            seen.chosen_prices = self.prices.choose(prices)
        if self.own_moves is not None:
            seen.moves = self.own_moves(date, state.market)
        if self.ranking is not None:
            if (scale := self.ranking.scale(problem)) is not None:
                scaled = prices * scale.like(prices)
                if seen.moves is not None and not self.dynamics.logarithmic:
                    seen.moves = seen.moves * scale.like(prices)
            seen.ranked, seen.leaders = ranked(scaled, self.ranking.count, self.ranking.sign)
        if self.level is not None:
            seen.level = self.level.basket(problem).level(prices)
        if self.outlook is not None:
            looked_at = scaled if Need.RIVALS in self.needs else prices
            seen.outlook, seen.direction = self.outlook(date, looked_at, seen.leaders, seen.moves)
        if self.odds is not None:
            self.odds.add_to(seen, self.hedge.count)
        return seen

    def features(self, seen: Observation) -> Tensor:
        """[..., feature], the payoff last."""
        parts = [block.values(seen, self.market) for block in self.blocks]
        return torch.cat((*parts, seen.payoff[..., None]), dim=-1)

    def names(self) -> list[str]:
        """A name for each feature."""
        seen = self.observe(0, self.problem.probe)
        names: list[str] = []
        for block in self.blocks:
            end = len(names) + block.values(seen, self.market).shape[1]
            names += block.names(self.problem)
            names += [f"input {i + 1}" for i in range(len(names), end)]
        return [*names, "payoff"]

    def describe(self) -> str:
        """The inputs in words."""
        return ", ".join([*(block.describe() for block in self.blocks), "payoff"])

    def to_dict(self) -> dict[str, Any]:
        blocks = [{"block": type(b).__name__, **dataclasses.asdict(b)} for b in self.blocks]
        return {"inputs": blocks, "hedge": dataclasses.asdict(self.hedge)}

    @classmethod
    def from_dict(cls, problem: Problem, stored: dict[str, Any]) -> "View":
        entries = [dict(entry) for entry in stored["inputs"]]
        blocks = [BLOCKS[entry.pop("block")](**entry) for entry in entries]
        return cls(problem, blocks, Hedge.from_dict(stored["hedge"]))
