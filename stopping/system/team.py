"""The ranks that share a job, and how they agree."""

import pickle
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import torch
from torch import Tensor, distributed

from stopping.errors import InputError, Interrupted, LeaderFailed, RunError
from stopping.system import signals

T = TypeVar("T")
_CPU = torch.device("cpu")
GPU_POWER = 40  # how many times the work of two CPU cores a GPU is given
_PATIENCE = 5  # seconds: the traceback of a failed exchange may hold its message for ever
_messages: weakref.WeakValueDictionary[int, Tensor] = weakref.WeakValueDictionary()


def _message(content: Tensor) -> Tensor:
    """A copy to hand to gloo, which is listed until gloo has let go of it."""
    copy = content.clone()
    _messages[id(copy)] = copy
    return copy


def wait_for_messages() -> None:
    """Call this before a group is destroyed. gloo's threads need Python's lock to free a message,
    and torch 2.6 holds that lock while it waits for them to end."""
    deadline = time.monotonic() + _PATIENCE
    while _messages and time.monotonic() < deadline:
        time.sleep(0.001)


@dataclass(frozen=True)
class Team:
    """By default, one process alone. Messages go between hosts, so no device has to wait."""

    rank: int = 0
    size: int = 1
    device: torch.device = _CPU
    signal: Callable[[], int] = int
    """The signal that this rank has received, or 0."""
    group: Any = None

    @property
    def gpus(self) -> int:
        return 0 if self.device.type == "cpu" else self.size

    @property
    def power(self) -> int:
        """Multiplies every budget of work. CPU ranks do not, so that they all give one price."""
        return GPU_POWER * self.gpus if self.gpus else 1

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
        rows = [_message(row) for _ in range(self.size)]
        distributed.all_gather(rows, _message(row), group=self.group)
        return [each.clone() for each in rows]

    def highest(self, value: int) -> int:
        if self.size == 1:
            return value
        return max(int(row) for row in self.gather(torch.tensor([value])))

    def lead(self, task: Callable[[], T]) -> T:
        """Run a task on rank 0 only, and give every rank its result."""
        if self.size == 1:
            return task()
        try:
            own = task() if self.rank == 0 else None
        except (InputError, RunError):
            self._broadcast((False, None))
            raise
        succeeded, result = self._broadcast((True, own))
        if not succeeded:
            raise LeaderFailed
        return cast(T, result)

    def _broadcast(self, value: Any) -> Any:
        """Rank 0's value, on every rank."""
        pickled = pickle.dumps(value) if self.rank == 0 else b""
        padded = bytearray(pickled.ljust(self.highest(len(pickled)), b"\0"))
        message = _message(torch.frombuffer(padded, dtype=torch.uint8))
        distributed.broadcast(message, 0, group=self.group)
        return value if self.rank == 0 else pickle.loads(message.numpy().tobytes())
