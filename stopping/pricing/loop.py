"""The streaming loop behind every estimate: bounded memory, any number of ranks, resumable."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from stopping.errors import Interrupted, RunError
from stopping.pricing.moments import Moments, Sample
from stopping.system import signals
from stopping.system.team import Team

SAVE_SECONDS = 10


def progress_bar(name: str, unit: str, done: int, total: int, shown: bool) -> Any:
    """A bar on stderr, redrawn rarely if that is a log file."""
    shown = shown and sys.stderr is not None  # pythonw has none
    pause = 0.1 if shown and sys.stderr.isatty() else 10
    return tqdm(
        desc=name,
        unit=unit,
        initial=done,
        total=total,
        disable=not shown,
        unit_scale=unit == "path",
        mininterval=pause,
        maxinterval=10 * pause,
    )


@dataclass
class Loop:
    """Runs estimates to their end, and keeps their progress by name."""

    team: Team = field(default_factory=Team)
    shown: bool = False
    progress: dict[str, Any] = field(default_factory=dict)
    save: Callable[[dict[str, Any]], None] = lambda _: None

    def extend(self, finished: str, name: str, goal: int) -> None:
        """Let the estimate `name` go on from where another finished, unless it has begun."""
        done, _, totals = self.progress[finished]
        self.progress.setdefault(name, (done, goal, totals))

    @torch.no_grad()
    def run(
        self,
        name: str,
        moments: Moments,
        sample: Callable[[int, int], Sample],
        plan: Callable[[int], int],
        block: int,
    ) -> int:
        """Add `sample(first, count)` to moments, a block of paths at a time; return the paths.

        `plan(done)` says how many paths are wanted in all, and is asked again on getting there.
        """
        team, saved_at = self.team, time.monotonic()
        done, goal, totals = self.progress.get(name) or (0, plan(0), moments.totals.clone())
        moments.update(totals)

        def next_block() -> Tensor:
            first = done + team.rank * block
            if first >= goal:
                return torch.zeros_like(moments.totals)
            return moments.reduce(sample(first, min(block, goal - first)))

        with progress_bar(name, "path", done, goal, self.shown and team.rank == 0) as bar:
            while done < goal:
                mine = team.attempt(next_block)
                if mine is not None:
                    for part in team.gather(mine):
                        moments.update(part)
                    if not moments.totals.isfinite().all():
                        raise RunError(f"{name}: a path gave NaN or infinity")
                    reached = min(done + team.size * block, goal)
                    bar.update(reached - done)
                    done = reached
                if done == goal:
                    goal = bar.total = max(done, plan(done))
                self.progress[name] = done, goal, moments.totals.clone()
                signal = team.highest(signals.received() if mine is None else team.signal())
                if signal or team.highest(time.monotonic() - saved_at > SAVE_SECONDS):
                    team.lead(lambda: self.save(self.progress))
                    saved_at = time.monotonic()
                if signal:
                    raise Interrupted(signal)
        return int(done)
