"""Planning a large book: its time and memory, and how soon it answers a signal."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.paper_rows import CONFIGS

COLUMNS = "id,problem.payoff.class_path,problem.payoff.strike,problem.process.volatility"


@contextmanager
def running(rows: int) -> Iterator[subprocess.Popen[bytes]]:
    random = np.random.default_rng(0)
    terms = random.choice(["Put", "Call"], rows), *random.uniform((30, 0.1), (50, 0.5), (rows, 2)).T
    lines = (
        "{},{},{:.2f},{:.3f}".format(n, *row) for n, row in enumerate(zip(*terms, strict=True))
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trades.csv").write_text("\n".join([COLUMNS, *lines]))
        words = ["--config", CONFIGS / "put.yaml", "trades.csv", "--problem.exercise.dates=12"]
        command = [sys.executable, "-m", "stopping.book", *words]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE) as job:
            try:
                yield job
            finally:
                job.terminate()


def wait_for(job: subprocess.Popen[bytes], stage: bytes) -> float:
    """The time at which its progress bar appears."""
    said = b""
    while stage not in said:
        if not (more := job.stderr.read1()):
            raise RuntimeError(said.decode())
        said += more
    return time.monotonic()


def answer(job: subprocess.Popen[bytes]) -> str:
    sent = time.monotonic()
    job.send_signal(signal.SIGTERM)
    return f"{job.wait()} after {time.monotonic() - sent:.1f} s"


def planning() -> str:
    def row(rows: int) -> list[object]:
        with running(rows) as job:
            started = wait_for(job, b"Planning")
            seconds = wait_for(job, b"Book") - started
            peak = Path(f"/proc/{job.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
            time.sleep(3)
            return [f"{rows:,}", f"{seconds:.1f}", f"{int(peak) / 1024:.0f}", answer(job)]

    header = ["Rows", "Seconds to plan", "Peak MB", "Exit on SIGTERM, once pricing"]
    return common.show(header, map(row, (10_000, 100_000)))


TABLES = common.by_name(planning)
