"""The ranks that share a job, and how they agree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from stopping.errors import InputError, LeaderFailed, RunError
from stopping.kernels.streams import CPU

T = TypeVar("T")


@dataclass(frozen=True)
class Team:
    """By default, one process alone. Messages go between hosts, so no device has to wait."""

    rank: int = 0
    size: int = 1
    device: torch.device = CPU
    signal: Callable[[], int] = int
    """The signal that this rank has received, or 0."""
    group: Any = None

    def gather(self, row: Tensor) -> list[Tensor]:
        """Every rank's CPU tensor, in the order of the ranks."""
        if self.size == 1:
            return [row]
        rows = [torch.empty_like(row) for _ in range(self.size)]
        distributed.all_gather(rows, row, group=self.group)
        return rows

    def highest(self, value: int) -> int:
        if self.size == 1:
            return value
        return max(int(row) for row in self.gather(torch.tensor([value])))

    def lead(self, task: Callable[[], T]) -> T:
        """Run a task on rank 0 only, and give every rank its result."""
        if self.size == 1:
            return task()
        outcome: list[Any] = [False, None]
        try:
            if self.rank == 0:
                outcome = [True, task()]
        except (InputError, RunError):
            distributed.broadcast_object_list(outcome, group=self.group)
            raise
        distributed.broadcast_object_list(outcome, group=self.group)
        if not outcome[0]:
            raise LeaderFailed
        result: T = outcome[1]
        return result
