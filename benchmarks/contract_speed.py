"""Whole commands on many contracts, as ratios in one run. Keep the machine otherwise idle.

The baseline is a checkout of commit 363aa44, which this environment can run:
mkdir OLD && git archive 363aa44 | tar -x -C OLD, and then set STOPPING_BASELINE=OLD.
"""

import compileall
import functools
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import stopping as s
from benchmarks import cases, common, quantlib_rates
from benchmarks.accuracy import DESK
from benchmarks.paper_rows import CONFIGS
from benchmarks.timing import SCRATCH, Timed, process

Rows = Iterator[list[object]]
Run = Callable[[], Timed]
DIVIDEND = "--problem.process.cash_dividends=[{time: 1.2, amount: 1}]"
TINY = "--trainer.max_steps=1", "--evaluation.paths=100"
HEADER = ["Seconds", "Seconds of the other", "Ratio"]


def _barrier(level: float) -> str:
    call = "{class_path: Call, init_args: {strike: 100, basket: max}}"
    terms = f"{{level: {level}, kind: up_and_out, payoff: {call}}}"
    return f"--problem.payoff={{class_path: Barrier, init_args: {terms}}}"


def fit(
    config: str, *flags: str, old: bool = False, cache: str = "", module: str = "stopping.fit"
) -> Timed:
    """One whole command. Its result holds both what it printed and what it stored."""
    folder = Path(os.environ["STOPPING_BASELINE"]) if old else None
    env = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    file = next(f for f in (CONFIGS / f"{config}.yaml", DESK / f"{config}.yaml") if f.exists())
    out = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    timed = process(
        module, "--config", file, "--out", out, "--json", *flags, env=env, folder=folder
    )
    return timed._replace(result=timed.result | json.loads((out / "result.json").read_text()))


@functools.cache
def _compile() -> None:
    """Bytecode and kernels on both sides, as an installed package has them after its first run."""
    for folder in (Path(s.__file__).parent, Path(os.environ["STOPPING_BASELINE"], "stopping")):
        compileall.compile_dir(folder, quiet=1)
    for config in (
        "maxcall100",
        "best_of",
        "knock_out_max_call",
        "heston",
        "rolling_ratio",
        "libor40",
    ):
        fit(config, *TINY)
    for config in ("maxcall100", "best_of", "knock_out_max_call"):
        fit(config, *TINY, old=True)


def ours(config: str, *flags: str) -> Run:
    return functools.partial(fit, config, *flags)


def theirs(config: str, *flags: str) -> Run:
    return functools.partial(fit, config, *flags, old=True)


def in_turn(*runs: Run, rounds: int = 3) -> list[Timed]:
    """The median of each run. They take turns, so that a busy host slows all alike."""
    _compile()
    done = [[run() for run in runs] for _ in range(rounds)]
    return [sorted(each, key=lambda t: t.seconds)[rounds // 2] for each in zip(*done, strict=True)]


def _ratio(label: str, timed: Timed, other: Timed) -> list[object]:
    ratio = timed.seconds / other.seconds
    return [label, f"{timed.seconds:.1f}", f"{other.seconds:.1f}", f"{ratio:.2f}"]


def contracts() -> None:
    terms = {
        "a cash dividend": DIVIDEND,
        "a barrier at 400, which is seldom reached": _barrier(400),
        "a barrier at 300, which changes the rule": _barrier(300),
    }

    def rows() -> Rows:
        plain, *others = in_turn(
            ours("maxcall500"), *(ours("maxcall500", f) for f in terms.values())
        )
        for term, timed in zip(terms, others, strict=True):
            yield _ratio(f"`maxcall500` with {term}, against without", timed, plain)
        pair = in_turn(ours("best_of_5000"), ours("maxcall5000"))
        yield _ratio("`best_of_5000`, against `maxcall5000`", *pair)

    common.show(["`fit` of", *HEADER], rows())


def _compiling(old: bool) -> Timed:
    """What the first command after installing takes beyond the second."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (fit("maxcall5", old=old, cache=cache) for _ in range(2))
    return first._replace(seconds=first.seconds - second.seconds)


def headline() -> None:
    def rows() -> Rows:
        yield _ratio("`maxcall5`", *in_turn(ours("maxcall5"), theirs("maxcall5"), rounds=7))
        yield _ratio("`maxcall5000`", *in_turn(ours("maxcall5000"), theirs("maxcall5000")))
        yield _ratio("`american_put`, against `put`", *in_turn(ours("american_put"), theirs("put")))
        pair = in_turn(lambda: _compiling(False), lambda: _compiling(True))
        yield _ratio("Compiling, on the first run of `maxcall5`", *pair)

    common.show(["`fit`, against 363aa44's", *HEADER], rows())


def baseline() -> None:
    def rows() -> Rows:
        for config in ("put", "basket_put", "best_of", "long_short", "worst_of"):
            yield _ratio(f"`{config}`", *in_turn(ours(config), theirs(config), rounds=1))
        with tempfile.TemporaryDirectory() as folder:
            text = (CONFIGS / "american_put.yaml").read_text()
            Path(folder, "many.yaml").write_text(text.replace("style: american", "dates: 1260"))
            runs = ours(f"{folder}/many"), theirs(f"{folder}/many")
            yield _ratio("A put on 1,260 dates", *in_turn(*runs, rounds=1))

    common.show(["`fit`, against 363aa44's", *HEADER], rows())


def intervals() -> None:
    def width(timed: Timed) -> str:
        low, high = timed.result["bounds"]
        return f"{(high - low) / timed.result['price']:.3%}"

    def rows() -> Rows:
        for config, rounds in ("maxcall5", 5), ("maxcall100", 3), ("maxcall5000", 1):
            runs = (side(config, "--upper-bound") for side in (ours, theirs))
            pair = in_turn(*runs, rounds=rounds)
            yield [*_ratio(f"`{config}`", *pair), *map(width, pair)]

    widths = ["Width of the interval", "Width of the other"]
    common.show(["`fit --upper-bound`, against 363aa44's", *HEADER, *widths], rows())


def bounds() -> None:
    """One command each, with a stopwatch on the bound and on any further pricing that it causes.
    The rest of the time is that of a plain fit without its self-check."""

    def row(label: str, config: str, *flags: str) -> list[object]:
        timed = fit(config, "--upper-bound", *flags, module="benchmarks.stages")
        result, rest = timed.result, timed.seconds - timed.result["Bound"]
        interval = "{:.6g} to {:.6g}".format(*result["bounds"]) if "bounds" in result else ""
        costs = f"{timed.seconds:.1f}", f"{timed.seconds / rest:.2f}", f"{timed.megabytes:,.0f}"
        return [label, timed.price, interval, *costs]

    def rows() -> Rows:
        _compile()
        for file in sorted(CONFIGS.glob("*.yaml")):
            yield row(f"`{file.stem}`", file.stem)
        yield row("`put` on 252 dates", "put", "--problem.exercise.dates=252")

    costs = ["Seconds", "Time with the bound, over time without", "Peak MB"]
    common.show(["Config", "Price", "True price, with 95% confidence", *costs], rows())


def swaption() -> None:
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

    common.show(["The payer with two factors, by", "Error", "Seconds"], rows())


if __name__ == "__main__":
    parts = contracts, headline, intervals, bounds, swaption, baseline
    common.run_parts(__doc__, {part.__name__: part for part in parts})
