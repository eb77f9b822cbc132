"""Speed, as ratios measured in one run. Keep the machine otherwise idle."""

import functools
import json
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
import torch

import stopping
from benchmarks import common, paper_rows
from benchmarks.paper_rows import CONFIGS
from stopping.kernels.jit import scratch
from stopping.kernels.parallel import threads
from stopping.kernels.philox import SLACK, draw
from stopping.kernels.streams import Stream
from stopping.policy.fused import simulator
from stopping.policy.objectives import joint_loss
from stopping.policy.settings import Inputs
from stopping.policy.view import LARGEST, View
from stopping.pricing.rollout import roll_out

SCRATCH = tempfile.TemporaryDirectory()


class Timed(NamedTuple):
    result: dict[str, Any] | None  # None if it failed or ran out of time
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        if self.result is None:
            return f"none in {self.seconds:.0f} s"
        price = "{price:.6g} ± {std_error:.2g}".format_map(self.result)
        return f"{price}, {self.seconds:.1f} s, {self.megabytes:.0f} MB"


def process(*words: object, limit: float = 3600) -> Timed:
    """A whole Python process, imports included."""
    started, command = time.monotonic(), [sys.executable, "-m", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        timer = threading.Timer(limit, child.kill)
        timer.start()
        # The child's own high-water mark: rusage would start from this process's size.
        status, peak = Path(f"/proc/{child.pid}/status"), 0.0
        while child.poll() is None:
            words = status.read_text().partition("VmHWM:")[2].split()
            peak = int(words[0]) / 1024 if words else peak
            time.sleep(0.05)
        timer.cancel()
        result = None if child.returncode else json.load(child.stdout)
    return Timed(result, time.monotonic() - started, peak)


@functools.cache
def command(config: str, *flags: str) -> Timed:
    out = tempfile.mkdtemp(dir=SCRATCH.name)
    return process(
        "stopping.fit", "--config", CONFIGS / f"{config}.yaml", "--out", out, "--json", *flags
    )


def to_error(assets: int, error: float) -> Timed:
    return command(f"maxcall{assets}", f"--evaluation.target_std_error={error}")


def seconds(*tasks: Callable[[], object], rounds: int = 9) -> list[float]:
    """Each task's median time. They take turns, so that a busy host slows them alike."""

    def once(task: Callable[[], object]) -> float:
        started = time.perf_counter()
        task()
        return time.perf_counter() - started

    times = [[once(task) for task in tasks] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def plain_torch(assets: int) -> Callable[[], object]:
    """2.56 million assets' worth of nine-date paths."""
    return lambda: torch.randn(9, 2_560_000 // assets, assets).cumsum(0).topk(LARGEST)


def plain_seconds(assets: int, paths: int) -> float:
    return seconds(plain_torch(assets))[0] * paths * assets / 2_560_000


@numba.njit(parallel=True)
def normals_alone(rows: int, width: int, workers: int) -> None:
    """Draws that never leave the cache, which is as fast as the generator goes."""
    rooms = scratch(workers, width + SLACK)
    for worker in numba.prange(workers):
        for row in range(worker, rows, workers):
            draw(rooms[worker], numba.uint64(1), 1, row * width, width)


def kernel() -> None:
    source = simulator(View(common.load(CONFIGS / "maxcall5000.yaml", {})[0], Inputs()))
    alone, paired = Stream(0, "benchmark"), Stream(0, "benchmark", antithetic=True)
    tasks = {
        "Plain torch: `randn`, `cumsum`, `topk`": plain_torch(5000),
        "The kernel's normals alone": lambda: normals_alone(9 * 512, 5000, threads()),
        "The kernel": lambda: source.paths(alone, 0, 512),
        "The kernel, in antithetic pairs": lambda: source.paths(paired, 0, 512),
    }
    times = seconds(*tasks.values(), rounds=21)
    rows = [
        [name, f"{9 * 2.56 / t:.0f}", f"{times[0] / t:.1f}"]
        for name, t in zip(tasks, times, strict=True)
    ]
    common.show(["5,000 assets", "Million asset-steps a second", "Times plain torch"], rows)


def commands() -> None:
    def rows() -> Iterator[list[object]]:
        for assets, error, paths in (
            (5000, None, 2**20),
            (5000, 0.027, 2**20),
            (500, 0.012, 4_096_000),
        ):
            ours = to_error(assets, error) if error else command(f"maxcall{assets}")
            plain = plain_seconds(assets, paths)
            yield [
                assets,
                error or "default",
                ours,
                f"{paths:,} in {plain:.0f} s",
                f"{ours.seconds / plain:.3f}",
            ]

    common.show(
        ["Assets", "Target error", "Whole command", "Plain torch paths, extrapolated", "Ratio"],
        rows(),
    )


def recipe_seconds(row: paper_rows.Row) -> float:
    """The paper's recipe in a bare eager loop, extrapolated from a few steps and one block."""
    flags = paper_rows.problem_flags(row) | paper_rows.recipe_flags(row)
    problem, settings = common.load(paper_rows.config_file(row, "paper"), flags)
    policy, batch = stopping.Policy(problem, settings.model, 1), settings.data.batch_size
    source, optimiser = simulator(policy.view), torch.optim.Adam(policy.parameters(), fused=True)

    def step() -> None:
        optimiser.zero_grad()
        joint_loss(
            policy.train(), source.paths(Stream(1, "training"), 0, batch), False
        ).loss.backward()
        optimiser.step()

    def block() -> None:
        roll_out(policy.eval(), source.paths(Stream(1, "evaluation"), 0, batch), False)

    training, pricing = seconds(step, block, rounds=1 if problem.process.assets > 500 else 5)
    return training * settings.trainer["max_steps"] + pricing * settings.evaluation.paths / batch


def recipe() -> None:
    def rows() -> Iterator[list[object]]:
        for row in paper_rows.rows():
            sizes = {"d=5 spot=100": 0.009, "d=100 spot=100": 0.014, "d=500 spot=100": 0.012}
            if error := (sizes | {"d=5000 spot=100 steps=2000": 0.027}).get(row.case):
                theirs, ours = recipe_seconds(row), to_error(int(row.settings["d"]), error)
                yield [row.settings["d"], ours, f"{theirs:,.0f} s", f"{theirs / ours.seconds:,.0f}"]

    common.show(
        ["Assets", "Whole command, to the paper's error", "Paper's recipe, extrapolated", "Ratio"],
        rows(),
    )


def peers() -> None:
    """QuantLib aims at a standard error of 0.01, and has longest where it is known to get there."""

    def rows() -> Iterator[list[object]]:
        sizes = [f"maxcall{assets}" for assets in (5, 100, 500, 5000)]
        hopeless = False
        for name in (*sizes, "max_call_correlated", "put", "heston", "rolling_ratio"):
            config, theirs = CONFIGS / f"{name}.yaml", "no such model"
            limit = 300 if name == "maxcall5" else 40
            if name in sizes and hopeless:
                theirs = "not tried"
            elif name not in ("heston", "rolling_ratio"):
                theirs = process("benchmarks.peers", "quantlib", config, limit=limit)
                hopeless = theirs.result is None
            ours = command(name)
            speed = (
                f"{theirs.seconds / ours.seconds:.1f}" if getattr(theirs, "result", None) else ""
            )
            yield [name, ours, process("benchmarks.peers", "least_squares", config), theirs, speed]
        yield [
            "put, by our lattice",
            process("benchmarks.peers", "lattice", CONFIGS / "put.yaml"),
            "",
            "",
            "",
        ]

    common.show(
        ["Config", "Defaults", "Our Longstaff-Schwartz", "QuantLib", "Its time / ours"], rows()
    )


def variance() -> None:
    def row(name: str) -> list[object]:
        policy = common.fit(CONFIGS / f"{name}.yaml", {"evaluation.paths": 4}).policy
        on, off = (
            stopping.price(policy, paths=2**17, variance_reduction=reduced, trainer=common.QUIET)
            for reduced in (True, False)
        )
        per_path = (off.std_error / on.std_error) ** 2
        return [name, f"{per_path:.0f}", f"{per_path * off.seconds / on.seconds:.1f}"]

    common.show(
        ["Config", "Variance falls, per path", "At equal time"],
        map(row, ("put", "maxcall5", "maxcall500")),
    )


def scaling() -> None:
    def row(label: str, config: str, key: str, size: int) -> list[object]:
        fixed = "--evaluation.paths=100000", "--trainer.max_steps=200", "--data.batch_size=512"
        small, large = (command(config, *fixed, f"--{key}={n}") for n in (size, 10 * size))
        memory = f"{small.megabytes:.0f}, {large.megabytes:.0f}"
        return [f"{label}, from {size:,}", f"{large.seconds / small.seconds:.1f}", memory]

    cases = [
        ("Assets", "maxcall500", "problem.process.assets", 500),
        ("Dates", "maxcall5", "problem.exercise.dates", 9),
        ("Paths at 5,000 assets", "maxcall5000", "evaluation.paths", 100_000),
    ]
    common.show(["Ten times the", "Times the time", "Peak MB"], (row(*case) for case in cases))


if __name__ == "__main__":
    parts = (kernel, commands, variance, scaling, recipe, peers)
    common.run_parts(__doc__, {part.__name__: part for part in parts})
