"""A fresh batch for every step, simulated on the training device."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from lightning.pytorch import LightningDataModule

from stopping.effort.training import steps_per_block
from stopping.policy.policy import Policy
from stopping.reading import checks
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Paths
from stopping.system.team import Team


@dataclass(frozen=True)
class Data:
    """The paths of a training step.

    Args:
        batch_size: Summed over all ranks. By default it suits the problem.
        antithetic: Draw the paths in mirrored pairs, which halves the random numbers needed.
    """

    batch_size: int | None = None
    antithetic: bool = True

    def __post_init__(self) -> None:
        if self.batch_size is not None:
            object.__setattr__(self, "batch_size", checks.count("batch_size", self.batch_size, 2))
        checks.flag("antithetic", self.antithetic)


class Batch(NamedTuple):
    paths: Paths
    weight: float  # makes the mean of the ranks' gradients that of the whole batch


class PathData(LightningDataModule):
    """Step n's batch depends on the seed and n alone, so a resumed run sees the same data.

    A block of steps is simulated at once. Its groups of paths go to the steps in turn, which leaves
    each rank one range.
    """

    def __init__(self, policy: Policy, batch_size: int, antithetic: bool, team: Team) -> None:
        super().__init__()
        self.seed, self.batch_size, self.team = policy.seed, batch_size, team
        self.antithetic = antithetic
        self.source, self.scattered = simulator(policy.view, team.device), policy.has_region
        self.first = team.rank * batch_size // team.size
        self.count = (team.rank + 1) * batch_size // team.size - self.first
        self.weight = self.count * team.size / batch_size
        self.steps_per_block = steps_per_block(self.source, batch_size, team)
        self._block: tuple[int, Paths] | None = None

    def batch(self, step: int) -> Batch | None:
        """None if a signal came while it was being simulated."""
        steps = self.steps_per_block
        number, offset = divmod(step, steps)
        stream = self.source.stream(self.seed, "training", number, self.antithetic)
        first, count, wanted = stream.cover(self.first, self.count)
        if self._block is None or self._block[0] != number:
            self._block = None  # so that two blocks are never in memory
            block = self.team.attempt(
                lambda: self.source.paths(stream, first * steps, count * steps, self.scattered)
            )
            if block is None:
                return None
            self._block = number, block
        by_step = self._block[1].map(lambda part: part.unflatten(1, (-1, steps, stream.copies)))
        paths = by_step.map(lambda part: part[:, :, offset].flatten(1, 2)[:, wanted])
        return Batch(paths, self.weight)

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)


class _Batches:
    def __init__(self, data: PathData) -> None:
        assert data.trainer is not None
        self.data, self.trainer = data, data.trainer

    def __len__(self) -> int:
        """Given a length, Lightning fetches no batch ahead of its step."""
        return self.trainer.max_steps

    def __iter__(self) -> Iterator[Batch]:
        while (batch := self.data.batch(self.trainer.global_step)) is not None:
            yield batch
        self.trainer.should_stop = True
