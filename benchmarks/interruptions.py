"""Signal two-rank runs at random moments, resume them, and compare with an undisturbed run."""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import torch

from stopping.files.atomic import load_tensors

CONFIG = Path(__file__).parents[1] / "configs/maxcall2.yaml"
FLAGS = (
    *("--trainer.devices=2", "--trainer.accelerator=cpu", "--problem.exercise.dates=4"),
    *("--trainer.max_steps=200", "--checkpoint_every=20", "--evaluation.paths=1500000"),
)
TIMEOUT = 120


def start(out: Path) -> subprocess.Popen:
    words = [
        sys.executable,
        "-m",
        "stopping.fit",
        "--config",
        CONFIG,
        "--out",
        out,
        "--json",
        *FLAGS,
    ]
    pipe = subprocess.PIPE
    return subprocess.Popen(words, stdout=pipe, stderr=pipe, text=True, start_new_session=True)


def wait(job: subprocess.Popen) -> tuple[str, str]:
    """The pipes close only when every rank has gone, so a rank left behind is a time-out too."""
    try:
        return job.communicate(timeout=TIMEOUT)
    except subprocess.TimeoutExpired:
        os.killpg(job.pid, signal.SIGKILL)
        raise


def finish(out: Path) -> tuple[float, dict[str, torch.Tensor]]:
    """Run to the end: the price and the weights."""
    job = start(out)
    printed, errors = wait(job)
    assert job.returncode == 0 and "damaged" not in errors, errors
    return json.loads(printed)["price"], load_tensors(out / "policy.pt")["weights"]


def disturb(out: Path, phase: str, delay: float, number: int, ranks: tuple[int, ...]) -> int:
    """Signal some ranks a while into training or evaluation, and return the exit code."""
    job, mark = start(out), out / ("checkpoints" if phase == "training" else "policy.pt")
    until(lambda: mark.exists() or job.poll() is not None)
    children = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
    time.sleep(delay)
    for rank in ranks:
        with suppress(ProcessLookupError):
            os.kill([job.pid, *map(int, children)][rank], number)
    wait(job)
    for file in (*out.glob("*.pt"), *out.glob("checkpoints/*.ckpt")):
        load_tensors(file)
    return job.returncode


def until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    chance = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        expected = finish(Path(folder, "undisturbed"))
        for trial in range(parser.parse_args().trials):
            out, phase = Path(folder, str(trial)), ("training", "evaluation")[trial % 2]
            number = (signal.SIGTERM, signal.SIGUSR1, signal.SIGKILL)[trial % 3]
            ranks, delay = chance.choice([(0,), (1,), (0, 1)]), chance.uniform(0, 1)
            code = disturb(out, phase, delay, number, ranks)
            assert code == 143 or (number == signal.SIGKILL and code), code
            torch.testing.assert_close(finish(out), expected, rtol=0, atol=0)
            print(
                f"{number.name} to {ranks}, {delay:.2f} s into {phase}: exit {code}, identical",
                flush=True,
            )


if __name__ == "__main__":
    main()
