"""The user's own paths, replayed from a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks
from stopping.errors import InputError, under, warn
from stopping.files.paths import read_paths
from stopping.kernels.streams import Stream
from stopping.problem.part import TOLERANCE
from stopping.problem.processes.process import Process

FEWEST, TRUSTED = 8, 5000


class Scenarios(Process):
    """Paths from a CSV, .npy or Parquet file.

    They are dealt, once and for all, into 40% for training, 10% for choosing when training has
    gone far enough, and 50% for pricing.

    Args:
        path: The file.
        rate: The discount rate, continuously compounded.
        times: For a .npy file, which has no header: the time of each column.
    """

    factors = 0

    def __init__(self, path: str, rate: float = 0.0, times: Sequence[float] | None = None) -> None:
        self.rate = checks.number("rate", rate)
        given = None if times is None else checks.increasing("times", times)
        with under("path"):
            self.values, self.times, self.names = read_paths(Path(path), given)
        self._store_as(path=str(Path(path).resolve()))
        total, _, self.assets = self.values.shape
        if total < FEWEST:
            raise InputError("path", f"holds {total} paths; at least {FEWEST} are needed")
        if total < TRUSTED:
            warn(
                f"{Path(path).name} holds only {total:,} paths. With fewer than {TRUSTED:,}, "
                "expect a poor policy and a low, noisy price."
            )
        # Not by seed: a stored policy must never be priced on paths that it was trained on.
        order = torch.randperm(total, generator=Stream(0, "scenarios").generator()).numpy()
        training, self._held_out, self._pricing = np.split(order, [total * 2 // 5, total // 2])
        self._training = training
        self._columns = np.arange(len(self.times))
        self._varied_start = self.times[0] > 0 or bool(np.ptp(self.values[:, 0], axis=0).any())

    @property
    def random_start(self) -> bool:
        return self._varied_start

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return self.times

    def on_grid(self, times: np.ndarray, grid: np.ndarray) -> Self:
        columns = np.searchsorted(self.times, grid - TOLERANCE).clip(max=len(self.times) - 1)
        for time in grid[1:][abs(self.times[columns] - grid)[1:] > TOLERANCE][:1]:
            nearest = float(self.times[abs(self.times - time).argmin()])
            cause = f"the scenarios have no time {time:.10g}; the nearest is {nearest!r}"
            raise InputError("exercise", cause)
        return self._with(_columns=columns)

    def _rows(self, purpose: str) -> np.ndarray:
        shares = {"evaluation": self._pricing, "validation": self._held_out}
        return shares.get(purpose, self._training)

    def supply(self, purpose: str) -> int:
        return len(self._rows(purpose))

    def noise(
        self, stream: Stream, step: int, first: int, count: int, device: torch.device
    ) -> Tensor:
        """The paths' values themselves. Training draws its batches with replacement."""
        rows = self._rows(stream.purpose)
        if stream.purpose == "training":
            picks = torch.randint(len(rows), (first + count,), generator=stream.generator())
            rows = rows[picks.numpy()]
        values = self.values[rows[first : first + count], self._columns[step]]
        return torch.from_numpy(np.array(values, dtype=np.float32)).to(device)

    def initial(self, noise: Tensor) -> Tensor:
        return noise

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        return noise
