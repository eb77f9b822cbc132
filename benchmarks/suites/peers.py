"""Speed beside the peers, as ratios measured in one run."""

import functools
import time
from collections.abc import Callable, Iterator

import torch

import stopping as s
from benchmarks import cases, common, quantlib_rates
from benchmarks.paper_rows import CONFIGS
from benchmarks.recipe import ROWS
from benchmarks.timing import Timed, command, compile_for, fit_words, process, seconds
from stopping.simulation.choice import LARGEST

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
    return process("benchmarks.peer_runs", name, CONFIGS / f"{config}.yaml", limit=QUANTLIB_SECONDS)


@functools.cache
def recipe(config: str) -> Timed:
    timed = process("benchmarks.recipe", config)
    return timed._replace(seconds=timed.result["seconds"])


def plain_torch(assets: int) -> Callable[[], object]:
    """2.56 million assets' worth of nine-date paths."""
    return lambda: torch.randn(9, 2_560_000 // assets, assets).cumsum(0).topk(LARGEST)


def at_equal_error() -> str:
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

    return common.show(
        ["Assets", "Our whole command", "Against", "Which takes", "Its time / ours"], rows()
    )


def _rivals(config: str) -> Iterator[tuple[str, Timed]]:
    yield "Defaults", command(config)
    yield "Paper's recipe, extrapolated", recipe(config)
    yield "Our Longstaff-Schwartz", peer("least_squares", config)
    if config == "heston":
        yield "QuantLib, finite differences", peer("quantlib_heston", config)
    elif config == "maxcall500":
        yield "QuantLib, rough", peer("quantlib_rough", config)
    elif config not in ("maxcall5000", "rolling_ratio"):
        yield "QuantLib", peer("quantlib", config)
        if peer("quantlib", config).result is None:
            yield "QuantLib, rough", peer("quantlib_rough", config)
    if config == "put":
        yield "Our lattice", peer("lattice", config)


def as_they_come() -> str:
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

    return common.show(
        ["Config", "Method", "Price", "Seconds", "Peak MB", "Its time / ours"], rows()
    )


def swaption() -> str:
    """Both without their imports. QuantLib's grid is refined until it is within 0.05%."""
    build, exact = cases.GAUSSIAN["Payer, two factors"]

    def rows() -> Rows:
        for steps, error in (1, 1), (400, 5e-4 * exact / 2):
            started = time.perf_counter()
            trainer, target = common.QUIET | {"max_steps": steps}, {"target_std_error": error}
            ours = s.solve(build(), seed=1, trainer=trainer, evaluation=target)
        label = "`solve`, to a standard error of 0.025%"
        yield [label, f"{ours.price / exact - 1:+.3%}", f"{time.perf_counter() - started:.2f}"]
        for points in (25, 35, 50, 70, 100, 140, 200):
            started = time.perf_counter()
            value = quantlib_rates.two_factor_swaption(points)
            label = f"QuantLib, {points} by {points} points and {2 * points} steps"
            yield [label, f"{value / exact - 1:+.3%}", f"{time.perf_counter() - started:.2f}"]
            if abs(value / exact - 1) < 5e-4:
                return

    return common.show(["The payer with two factors, by", "Error", "Seconds"], rows())


TABLES = common.by_name(at_equal_error, as_they_come, swaption)
