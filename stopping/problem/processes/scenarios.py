"""The user's own paths, replayed."""

import datetime as dt
import hashlib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, under, warn
from stopping.files.paths import read_paths, source_name
from stopping.kernels.streams import Stream
from stopping.problem.processes.process import Process
from stopping.reading import checks, labels
from stopping.reading.dates import has_dates
from stopping.terms.clock import Clock
from stopping.terms.grid import file_columns
from stopping.terms.timeline import Timeline

FEWEST, TRUSTED = 8, 5000  # paths: fewer are refused, and warned of


class Scenarios(Process):
    """Paths from a file, an array or a DataFrame.

    They are split, once and for all, into 40% for training, 10% for choosing when training has
    gone far enough, and 50% for pricing.

    Args:
        path: A CSV, .xlsx, .npy, .npz or Parquet file, a DataFrame, or an array [path, time] or
            [path, time, asset].
        rate: The discount rate, continuously compounded.
        times: The time of each column, in years or as dates, in place of any that the paths have.
        names: One per asset, in the order wanted.
    """

    factors = 0
    any_time = False
    times: np.ndarray
    _varied_start: bool
    _columns: np.ndarray
    _clock: Clock

    def __init__(
        self,
        path: Any,
        rate: float = 0.0,
        times: Sequence[Any] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.rate, self.source = checks.number("rate", rate), source_name(path)
        with under("path"):
            self.values, self.schedule, self.names = read_paths(path, times)
        total, _, self.assets = self.values.shape
        if wanted := labels.read_names(names):
            if self.names:
                self.values = self.values[:, :, labels.places("names", self.names, wanted)]
            self.names, self.assets = wanted, checks.asset_count(self.assets, names=(len(wanted),))
        if isinstance(path, str | Path):
            self._store_as(path=str(Path(path).resolve()))
        else:
            self._store_as(path=self.values, times=self.schedule, names=list(self.names) or None)
        if total < FEWEST:
            raise InputError("path", f"holds {total} paths; at least {FEWEST} are needed")
        if total < TRUSTED:
            warn(
                f"{self.source} holds only {total:,} paths. With fewer than {TRUSTED:,}, "
                "expect a poor policy and a low, noisy price."
            )
        # Not by seed: a stored policy must never be priced on paths that it was trained on.
        order = torch.randperm(total, generator=Stream(0, "scenarios").generator()).numpy()
        cuts = [total * 2 // 5, total // 2]
        self._training, self._held_out, self._pricing = np.split(order, cuts)
        self.first_date: dt.date | None = self.schedule[0] if has_dates(self.schedule[:1]) else None
        vars(self).update(self._timed(Clock()))

    def _timed(self, clock: Clock) -> dict[str, Any]:
        """Without a valuation date, the first of the dates is time 0."""
        clock = clock if clock.today else Clock(self.first_date)
        times = clock.each(self.schedule, "times")
        today = min(int((times < 0).sum()), len(times) - 1)
        varied = times[today] > 0 or bool(np.ptp(self.values[:, today], axis=0).any())
        columns = np.arange(today, len(times))
        return {"times": times, "_varied_start": varied, "_columns": columns, "_clock": clock}

    def contents(self) -> str:
        """What was read, in a sentence."""
        first, last = (self._clock.show(self.times[i]) for i in (0, -1))
        named = f" ({labels.listed(self.names)})" if self.names else ""
        assets = "assets" if self.assets > 1 else "asset"
        return (
            f"Read {len(self.values):,} paths of {self.assets:,} {assets}"
            f"{named} from {self.source}, at {len(self.times):,} times from {first} to {last}"
            f"{'' if self._clock.today else ' years'}."
        )

    @cached_property
    def digest(self) -> str:
        """Of the paths as they were read, so that it does not matter how the file was saved."""
        digest = hashlib.sha256(repr((self.values.shape, self.schedule, self.names)).encode())
        for block in np.array_split(self.values, 1 + self.values.size // 2**22):
            digest.update(block.astype(np.float32).tobytes())
        return digest.hexdigest()[:16]

    @property
    def random_start(self) -> bool:
        return self._varied_start

    def event_times(self, times: np.ndarray) -> np.ndarray:
        columns, same = file_columns(times, self.times)
        return np.delete(self.times, columns[same])

    def on_timeline(self, timeline: Timeline) -> Self:
        twin = self._with(**self._timed(timeline.clock))
        grid = timeline.with_steps(twin.event_times(timeline.times)).grid
        columns, same = file_columns(grid, twin.times)
        for i in 1 + np.flatnonzero(~same[1:])[:1]:
            wanted, nearest = map(twin._clock.show, (grid[i], twin.times[columns[i]]))
            cause = f"the scenarios have no time {wanted}; the nearest is {nearest}"
            raise InputError("exercise", cause)
        columns[0] = twin._columns[0]
        return twin._with(_columns=columns)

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
