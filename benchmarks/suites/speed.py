"""Our own times: of whole commands, of their stages, and of what a term or an option adds."""

import functools
import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

import stopping as s
from benchmarks import common
from benchmarks.paper_rows import CONFIGS
from benchmarks.suites.peers import plain_torch
from benchmarks.timing import SCRATCH, Timed, command, compile_for, process, seconds
from stopping.effort.pricing import block_size
from stopping.kernels.jit import scratch
from stopping.kernels.philox import SLACK, WORDS, draw
from stopping.kernels.streams import Stream
from stopping.kernels.threads import threads
from stopping.policy.settings import Inputs
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.system.team import Team

BOUND = "--upper-bound"
SLOWEST = "swing_gas", "libor40", "knock_out_max_call", "rolling_ratio", "fractional"
STAGES = (
    *("Imports", "Training: paths", "Training: networks", "Lightning, optimiser, validation"),
    *("Pricing: paths", "Pricing: networks", "Bound"),
)


def fit(config: str, *flags: str) -> Timed:
    """One whole command. Its result also has the seconds of each stage."""
    compile_for(config)
    out = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    timed = process(
        "benchmarks.stages", "--config", CONFIGS / f"{config}.yaml", "--out", out, *flags
    )
    return timed._replace(result=timed.result | json.loads((out / "result.json").read_text()))


def in_turn(*runs: tuple[str, ...]) -> list[Timed]:
    """The median of three of each command. They take turns, so that a busy host slows all alike."""
    done = [[fit(*words) for words in runs] for _ in range(3)]
    return [sorted(each, key=lambda timed: timed.seconds)[1] for each in zip(*done, strict=True)]


def _estimate(config: str) -> float:
    problem, settings = common.load(CONFIGS / f"{config}.yaml", {"evaluation.upper_bound": True})
    view = choose_view(problem, settings.model.inputs)
    return settings.resolved(view).plan(view, Team()).seconds


def configs() -> str:
    def row(config: str) -> list[object]:
        timed = fit(config, BOUND)
        bounds, work = timed.result.get("bounds"), timed.seconds - timed.result["Imports"]
        interval = "{:.6g} to {:.6g}".format(*bounds) if bounds else ""
        times = f"{timed.seconds:.1f}", f"{timed.result['Bound']:.1f}"
        estimate = f"{_estimate(config) / work:.1f}"
        return [f"`{config}`", timed.price, interval, *times, estimate, f"{timed.megabytes:,.0f}"]

    header = [
        "Config",
        "Price",
        "True price, with 95% confidence",
        "Seconds",
        "Of those, the bound",
    ]
    names = [file.stem for file in sorted(CONFIGS.glob("*.yaml"))]
    return common.show([*header, "Estimate over actual", "Peak MB"], map(row, names))


def stages() -> str:
    names = "maxcall5000", *SLOWEST
    runs = in_turn(*((name, BOUND) for name in names))

    def row(name: str, timed: Timed) -> list[object]:
        whole = f"{timed.seconds:.1f}", f"{timed.seconds / runs[0].seconds:.1f}"
        return [f"`{name}`", *(f"{timed.result[stage]:.1f}" for stage in STAGES), *whole]

    return common.show(["Seconds", *STAGES, "All", "Over `maxcall5000`"], map(row, names, runs))


def _barrier(level: float) -> str:
    call = "{class_path: Call, init_args: {strike: 100, basket: max}}"
    terms = f"{{level: {level}, kind: up_and_out, payoff: {call}}}"
    return f"--problem.payoff={{class_path: Barrier, init_args: {terms}}}"


def terms() -> str:
    added = {
        "A cash dividend": "--problem.process.cash_dividends=[{time: 1.2, amount: 1}]",
        "A barrier at 400, which is seldom reached": _barrier(400),
        "A barrier at 300, which changes the rule": _barrier(300),
    }
    plain, *others = in_turn(("maxcall500",), *(("maxcall500", flag) for flag in added.values()))
    rows = [["None", f"{plain.seconds:.1f}", ""]] + [
        [name, f"{timed.seconds:.1f}", f"{timed.seconds / plain.seconds:.2f}"]
        for name, timed in zip(added, others, strict=True)
    ]
    return common.show(["Term added to `maxcall500`", "Seconds", "Ratio"], rows)


def solves() -> str:
    def solve(problem: s.Problem, **settings: object) -> Callable[[], object]:
        return functools.partial(s.solve, problem, seed=1, trainer=common.QUIET, **settings)

    def row(name: str, *pair: Callable[[], object]) -> list[object]:
        one, other = seconds(*pair, rounds=3, unmeasured=0)
        return [name, f"{one:.1f}", f"{other:.1f}", f"{one / other:.1f}"]

    names = "best_of_5000", "maxcall5000", "heston"
    different, identical, heston = (common.load(CONFIGS / f"{n}.yaml", {})[0] for n in names)
    shares = s.BlackScholes(assets=10, spot=100, volatility=0.2, rate=0.05)
    barred = s.Problem(shares, s.Barrier(s.Call(100, "max"), 170, "up_and_out"), s.Exercise(3, 9))
    paths = {"evaluation": {"paths": 2**18}}
    pairs = {
        "5,000 different assets, against identical ones, on 262,144 paths": (
            solve(different, **paths),
            solve(identical, **paths),
        ),
        "`heston` with Greeks, against without": (solve(heston, greeks=True), solve(heston)),
        "The same for a knock-out on ten shares": (solve(barred, greeks=True), solve(barred)),
    }
    header = ["`solve` of", "Seconds", "Seconds of the other", "Ratio"]
    return common.show(header, (row(name, *pair) for name, pair in pairs.items()))


@numba.njit(parallel=True)
def normals_alone(rows: int, width: int, rooms: np.ndarray, words: np.ndarray) -> None:
    """Draws that never leave the cache, which is as fast as the generator goes."""
    workers = len(rooms)
    for worker in numba.prange(workers):
        for row in range(worker, rows, workers):
            draw(rooms[worker], words[worker], numba.uint64(1), 1, row * width, width)


def kernel() -> str:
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
    return common.show(
        ["5,000 assets", "Million asset-steps a second", "Times plain torch", "Of the normals'"],
        (
            [name, f"{rate / 1e6:,.0f}", f"{rate / rates[0]:.1f}", f"{rate / rates[1]:.0%}"]
            for name, rate in zip(tasks, rates, strict=True)
        ),
    )


def scaling() -> str:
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
    return common.show(
        ["Scaled tenfold", "Run time grows by", "Peak MB"], (row(*case) for case in cases)
    )


TABLES = common.by_name(configs, stages, terms, solves, kernel, scaling)
