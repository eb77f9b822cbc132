"""What every input block has, and what it may know of the market."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from torch import Tensor

from stopping.problem.problem import Problem
from stopping.simulation.dynamics import Dynamics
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
