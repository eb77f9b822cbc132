"""The ranks that share a job, and how they agree."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from stopping import signals
from stopping.errors import InputError, Interrupted, LeaderFailed, RunError
from stopping.kernels.streams import CPU

T = TypeVar("T")
GPU_POWER = 40  # how many times the work of two CPU cores a GPU is given


@dataclass(frozen=True)
class Team:
    """By default, one process alone. Messages go between hosts, so no device has to wait."""

    rank: int = 0
    size: int = 1
    device: torch.device = CPU
    signal: Callable[[], int] = int
    """The signal that this rank has received, or 0."""
    group: Any = None

    @property
    def gpus(self) -> int:
        return 0 if self.device.type == "cpu" else self.size

    @property
    def power(self) -> int:
        """Multiplies every budget of work. CPU ranks do not, so that they all give one price."""
        return GPU_POWER * self.gpus or 1

    def describe(self) -> str:
        name = self.device.type
        if name == "cuda":
            name += f" ({torch.cuda.get_device_name(self.device)})"
        return name if self.size == 1 else f"{self.size} x {name}"

    def attempt(self, task: Callable[[], T]) -> T | None:
        """Each rank's result; or None on every rank, if one gave up because of a signal."""
        result = None
        with suppress(Interrupted), signals.abortable():
            result = task()
        return None if self.highest(result is None) else result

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
