"""Speed beside the peers, as ratios measured in one run. Keep the machine otherwise idle."""

import functools
from collections.abc import Callable, Iterator

import numba
import numpy as np
import torch

from benchmarks import common
from benchmarks.paper_rows import CONFIGS
from benchmarks.recipe import ROWS
from benchmarks.timing import Timed, command, compile_for, fit_words, process, seconds
from stopping.effort.pricing import block_size
from stopping.kernels.jit import scratch
from stopping.kernels.philox import SLACK, WORDS, draw
from stopping.kernels.streams import Stream
from stopping.kernels.threads import threads
from stopping.policy.settings import Inputs
from stopping.simulation.choice import LARGEST, choose_view
from stopping.simulation.fastest import simulator

Rows = Iterator[list[object]]
PAPERS_ERROR = {5: 0.009, 100: 0.014, 500: 0.012, 5000: 0.027}
QUANTLIB_SECONDS = 90


@functools.cache
def to_error(assets: int, error: float) -> Timed:
    """The median of three runs: one short run can take half as long again as the next."""
    config, target = f"maxcall{assets}", f"--evaluation.target_std_error={error}"
    compile_for(config)
    runs = [process("stopping.fit", *fit_words(config, target)) for _ in range(3)]
    return sorted(runs, key=lambda run: run.seconds)[1]


@functools.cache
def peer(name: str, config: str) -> Timed:
    return process("benchmarks.peers", name, CONFIGS / f"{config}.yaml", limit=QUANTLIB_SECONDS)


@functools.cache
def recipe(config: str) -> Timed:
    timed = process("benchmarks.recipe", config)
    return timed._replace(seconds=timed.result["seconds"])


def plain_torch(assets: int) -> Callable[[], object]:
    """2.56 million assets' worth of nine-date paths."""
    return lambda: torch.randn(9, 2_560_000 // assets, assets).cumsum(0).topk(LARGEST)


@numba.njit(parallel=True)
def normals_alone(rows: int, width: int, rooms: np.ndarray, words: np.ndarray) -> None:
    """Draws that never leave the cache, which is as fast as the generator goes."""
    workers = len(rooms)
    for worker in numba.prange(workers):
        for row in range(worker, rows, workers):
            draw(rooms[worker], words[worker], numba.uint64(1), 1, row * width, width)


def kernel() -> None:
    source = simulator(choose_view(common.load(CONFIGS / "maxcall5000.yaml", {})[0], Inputs()))
    alone, paired = Stream(0, "benchmark"), Stream(0, "benchmark", antithetic=True)
    block, shared = block_size(source), source.stream(0, "benchmark")
    rooms = scratch(threads(), 5000 + SLACK), scratch(threads(), WORDS)
    tasks = {
        "Plain torch: `randn`, `cumsum`, `topk`": (512, plain_torch(5000)),
        "The kernel's normals alone": (block, lambda: normals_alone(9 * block, 5000, *rooms)),
        f"The kernel, on a block of {block:,} paths": (
            block,
            lambda: source.paths(alone, 0, block),
        ),
        "The kernel, on 512 paths": (512, lambda: source.paths(alone, 0, 512)),
        "A block, in antithetic pairs": (block, lambda: source.paths(paired, 0, block)),
        "A block, in pairs that share normals": (block, lambda: source.paths(shared, 0, block)),
    }
    counts, runs = zip(*tasks.values(), strict=True)
    rates = [9 * 5000 * n / t for n, t in zip(counts, seconds(*runs, rounds=31), strict=True)]
    common.show(
        ["5,000 assets", "Million asset-steps a second", "Times plain torch", "Of the normals'"],
        (
            [name, f"{rate / 1e6:,.0f}", f"{rate / rates[0]:.1f}", f"{rate / rates[1]:.0%}"]
            for name, rate in zip(tasks, rates, strict=True)
        ),
    )


def ratios() -> None:
    def rows() -> Rows:
        for assets, paths in (5000, 2**20), (500, 4_096_000):
            ours = to_error(assets, PAPERS_ERROR[assets])
            plain = seconds(plain_torch(assets))[0] * paths * assets / 2_560_000
            other = f"Plain torch simulating {paths:,} paths", f"{plain:.0f} s, extrapolated"
            yield [assets, ours, *other, f"{plain / ours.seconds:.0f}"]
        for assets, error in PAPERS_ERROR.items():
            ours, theirs = to_error(assets, error), recipe(f"maxcall{assets}").seconds
            other = "The paper's recipe", f"{theirs:,.0f} s, extrapolated"
            yield [assets, ours, *other, f"{theirs / ours.seconds:,.0f}"]
        ours, theirs = to_error(5, 0.01), peer("quantlib", "maxcall5")
        more = "" if theirs.result else "over "
        other = "QuantLib", theirs if theirs.result else f"none in {theirs.seconds:.0f} s"
        yield [5, ours, *other, f"{more}{theirs.seconds / ours.seconds:.1f}"]

    common.show(
        ["Assets", "Our whole command", "Against", "Which takes", "Its time / ours"], rows()
    )


def _rivals(config: str) -> Iterator[tuple[str, Timed]]:
    yield "Defaults", command(config)
    yield "Paper's recipe, extrapolated", recipe(config)
    yield "Our Longstaff-Schwartz", peer("least_squares", config)
    if config == "heston":
        yield "QuantLib, finite differences", peer("quantlib_heston", config)
    elif config != "rolling_ratio":
        yield "QuantLib", peer("quantlib", config)
        if peer("quantlib", config).result is None:
            yield "QuantLib, rough", peer("quantlib_rough", config)
    if config == "put":
        yield "Our lattice", peer("lattice", config)


def peers() -> None:
    def rows() -> Rows:
        for config in ROWS:
            for place, (method, timed) in enumerate(_rivals(config)):
                price, ratio = "", f"{timed.seconds / command(config).seconds:,.2f}"
                if timed.result is None:
                    lacking = "time" if timed.seconds >= QUANTLIB_SECONDS else "memory"
                    price, ratio = f"out of {lacking}", ""
                elif "price" in timed.result:
                    price = timed.price
                costs = f"{timed.seconds:,.1f}", f"{timed.megabytes:,.0f}"
                yield ["" if place else f"`{config}`", method, price, *costs, ratio]

    common.show(["Config", "Method", "Price", "Seconds", "Peak MB", "Its time / ours"], rows())


def scaling() -> None:
    def row(label: str, config: str, key: str, size: int) -> list[object]:
        fixed = "--evaluation.paths=100000", "--trainer.max_steps=200", "--data.batch_size=512"
        small, large = (command(config, *fixed, f"--{key}={n}") for n in (size, 10 * size))
        memory = f"{small.megabytes:.0f}, {large.megabytes:.0f}"
        return [f"{label}, from {size:,}", f"{large.seconds / small.seconds:.1f}", memory]

    cases = [
        ("Assets", "maxcall500", "problem.process.assets", 500),
        ("Assets", "maxcall500", "problem.process.assets", 5000),
        ("Dates", "maxcall5", "problem.exercise.dates", 9),
        ("Dates", "maxcall5", "problem.exercise.dates", 90),
        ("Paths at 5,000 assets", "maxcall5000", "evaluation.paths", 400_000),
    ]
    common.show(["Scaled tenfold", "Run time grows by", "Peak MB"], (row(*case) for case in cases))


if __name__ == "__main__":
    common.run_parts(__doc__, {part.__name__: part for part in (kernel, ratios, peers, scaling)})
