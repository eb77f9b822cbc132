"""Whole commands on many contracts, as ratios in one run. Keep the machine otherwise idle.

The baseline is a checkout of commit 363aa44, which this environment can run:
mkdir OLD && git archive 363aa44 | tar -x -C OLD, and then set STOPPING_BASELINE=OLD.
"""

import functools
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import stopping as s
from benchmarks import cases, common, quantlib_rates
from benchmarks.accuracy import DESK
from benchmarks.paper_rows import CONFIGS
from benchmarks.timing import SCRATCH, Timed, process
from stopping.pricing.dual import duality_gap
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate

Rows = Iterator[list[object]]
BARRIER = (
    "--problem.payoff={class_path: Barrier, init_args: {level: 1e6, kind: up_and_out, "
    "payoff: {class_path: Call, init_args: {strike: 100, basket: max}}}}"
)
DIVIDEND = "--problem.process.cash_dividends=[{time: 1.2, amount: 1}]"
TINY = "--trainer.max_steps=1", "--evaluation.paths=100"


def _run(old: bool, config: str, *flags: str, cache: str | None = None) -> Timed:
    folder = Path(os.environ["STOPPING_BASELINE"]) if old else None
    env = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    file = next(f for f in (CONFIGS / f"{config}.yaml", DESK / f"{config}.yaml") if f.exists())
    out = tempfile.mkdtemp(dir=SCRATCH.name)
    words = "--config", file, "--out", out, "--json", *flags
    timed = process("stopping.fit", *words, env=env, folder=folder)
    return timed._replace(result=timed.result | {"directory": out})


@functools.cache
def _compile(old: bool) -> None:
    for config in ("maxcall100", "best_of", "knock_out_max_call", *["libor40"] * (not old)):
        _run(old, config, *TINY)


@functools.cache
def fit(config: str, *flags: str, old: bool = False) -> Timed:
    _compile(old)
    return _run(old, config, *flags)


def _ratio(label: str, ours: Timed, other: Timed) -> list[object]:
    seconds = f"{ours.seconds:.1f}", f"{other.seconds:.1f}", f"{ours.seconds / other.seconds:.2f}"
    return [label, *seconds, f"{ours.megabytes:,.0f}"]


HEADER = ["Seconds", "Against", "Ratio", "Peak MB"]


def contracts() -> None:
    def rows() -> Rows:
        plain, largest = fit("maxcall500"), fit("maxcall5000")
        yield _ratio("500 assets under a barrier, against none", fit("maxcall500", BARRIER), plain)
        yield _ratio(
            "500 assets with a cash dividend, against none", fit("maxcall500", DIVIDEND), plain
        )
        for config in ("best_of_5000", "libor40", "swing_gas"):
            yield _ratio(f"`{config}`, against `maxcall5000`", fit(config), largest)

    common.show(["`fit` of", *HEADER], rows())


def _in_turn(label: str, ours: str, theirs: str, rounds: int) -> list[object]:
    """The medians of runs that take turns, so that a busy host slows both alike."""
    for old in (False, True):
        _compile(old)
    pairs = [(_run(False, ours), _run(True, theirs)) for _ in range(rounds)]
    runs = (sorted(each, key=lambda run: run.seconds) for each in zip(*pairs, strict=True))
    return _ratio(label, *(each[rounds // 2] for each in runs))


def headline() -> None:
    def rows() -> Rows:
        for config in ("maxcall5", "maxcall5000"):
            yield _in_turn(f"`{config}`", config, config, 3)
        yield _in_turn("`american_put`, against `put`", "american_put", "put", 3)
        with tempfile.TemporaryDirectory() as folder:
            text = (CONFIGS / "american_put.yaml").read_text()
            Path(folder, "many.yaml").write_text(text.replace("style: american", "dates: 1260"))
            yield _in_turn("A put on 1,260 dates", f"{folder}/many", f"{folder}/many", 1)

    common.show(["`fit`, against 363aa44's", *HEADER], rows())


def baseline() -> None:
    def rows() -> Rows:
        for config in (
            "put",
            "basket_put",
            "best_of",
            "long_short",
            "worst_of",
            "knock_out_max_call",
        ):
            yield _ratio(f"`{config}`", fit(config), fit(config, old=True))
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            first = _run(False, "maxcall5", cache=ours), _run(True, "maxcall5", cache=theirs)
        yield _ratio("`maxcall5` on the first run, which compiles", *first)

    common.show(["`fit`, against 363aa44's", *HEADER], rows())


def intervals() -> None:
    """Ours prices to a standard error that leaves room for its gap. The baseline runs as it is."""

    def width(timed: Timed) -> str:
        low, high = timed.result["bounds"]
        return f"{(high - low) / timed.result['price']:.3%}"

    def rows() -> Rows:
        for assets, error in (5, 0.001), (100, 0.007), (5000, 0.016):
            config, target = f"maxcall{assets}", f"--evaluation.target_std_error={error}"
            ours, old = fit(config, "--upper-bound", target), fit(config, "--upper-bound", old=True)
            yield [*_ratio(f"`{config}`", ours, old), width(ours), width(old)]

    common.show(["`fit --upper-bound`, against 363aa44's", *HEADER, "Width", "Its width"], rows())


def bounds() -> None:
    """`--upper-bound` adds this one call to a fit. The self-check that it replaces is left in."""

    def row(label: str, config: str, *flags: str) -> list[object]:
        timed = fit(config, *flags)
        result, policy = timed.result, s.load(timed.result["directory"], allow_import=True)
        own = Estimate(
            **result.get("policy_value")
            or {"value": result["price"], "std_error": result["std_error"]}
        )
        started = time.perf_counter()
        duality_gap(policy, own, result["paths"], result["seed"], Loop())
        ratio = 1 + (time.perf_counter() - started) / timed.seconds
        check = f"{result['gap']['value'] / abs(result['price']):.2%}" if "gap" in result else ""
        check += ", with a warning" * any("may be better" in note for note in result["notes"])
        return [label, timed.price, check, f"{timed.seconds:.1f}", f"{ratio:.2f}"]

    def rows() -> Rows:
        for file in sorted(CONFIGS.glob("*.yaml")):
            yield row(f"`{file.stem}`", file.stem)
        yield row("`put` on 252 dates", "put", "--problem.exercise.dates=252")

    header = ["Config", "Price", "Self-check", "Seconds", "`--upper-bound` multiplies them by"]
    common.show(header, rows())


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

    common.show(["`swaption.yaml` by", "Error", "Seconds"], rows())


if __name__ == "__main__":
    parts = contracts, headline, baseline, intervals, bounds, swaption
    common.run_parts(__doc__, {part.__name__: part for part in parts})
