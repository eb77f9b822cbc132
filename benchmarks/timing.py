"""Timing a few tasks side by side, and whole processes."""

import functools
import json
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import common
from benchmarks.paper_rows import CONFIGS

SCRATCH = tempfile.TemporaryDirectory()


def seconds(*tasks: Callable[[], object], rounds: int = 9, unmeasured: int = 1) -> list[float]:
    """Each task's median time. They take turns, so that a busy host slows them alike."""

    def once(task: Callable[[], object]) -> float:
        started = time.perf_counter()
        task()
        return time.perf_counter() - started

    times = [[once(task) for task in tasks] for _ in range(unmeasured + rounds)]
    return [statistics.median(column) for column in zip(*times[unmeasured:], strict=True)]


class Timed(NamedTuple):
    result: dict[str, Any] | None  # None if it ran out of time or memory
    seconds: float
    megabytes: float

    @property
    def price(self) -> str:
        assert self.result is not None
        error = self.result.get("std_error")
        return f"{self.result['price']:.6g}" + (f" ± {error:.2g}" if error else "")

    def __str__(self) -> str:
        return f"{self.price} in {self.seconds:.1f} s"


def process(
    *words: object,
    limit: float = 3600,
    env: dict[str, str] | None = None,
    folder: Path | None = None,
) -> Timed:
    """A whole Python process, imports included. Any failure but the time limit's is an error."""
    started, command = time.monotonic(), [sys.executable, "-m", *map(str, words)]
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=errors, env=env, cwd=folder
        ) as child,
    ):
        timer = threading.Timer(limit, child.kill)
        timer.start()
        # The child's own high-water mark: rusage would start from this process's size.
        status, peak = Path(f"/proc/{child.pid}/status"), 0.0
        while child.poll() is None:
            words = status.read_text().partition("VmHWM:")[2].split()
            peak = int(words[0]) / 1024 if words else peak
            time.sleep(0.05)
        timer.cancel()
        taken = time.monotonic() - started
        if child.returncode and taken < limit:
            errors.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{errors.read()}")
        return Timed(None if child.returncode else json.load(child.stdout), taken, peak)


def fit_words(config: str, *flags: str) -> list[object]:
    out = tempfile.mkdtemp(dir=SCRATCH.name)
    return ["--config", CONFIGS / f"{config}.yaml", "--out", out, "--json", *flags]


@functools.cache
def command(config: str, *flags: str) -> Timed:
    """The fit command, with the kernels compiled beforehand."""
    compile_for(config)
    return process("stopping.fit", *fit_words(config, *flags))


@functools.cache
def compile_for(config: str) -> None:
    small = {"trainer.max_steps": 1, "evaluation.paths": 100}
    common.fit(CONFIGS / f"{config}.yaml", small)
