"""A policy over a region of markets, a moved market, a ladder of strikes, and a large book."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import stopping as s
from benchmarks import common
from benchmarks.paper_rows import CONFIGS
from stopping.jobs import fit
from stopping.pricing.lattice import backward_induction


def put(dates=12, spot=100.0, volatility=0.3, rate=0.05, strike=100.0, gone=0.0) -> s.Problem:
    market = s.BlackScholes(spot=spot, volatility=volatility, rate=rate)
    times = np.arange(1, dates + 1) / dates - gone
    return s.Problem(market, s.Put(strike), s.Exercise(times=times, at_start=True))


def max_call(spot=100.0, volatility=0.2, gone=0.0) -> s.Problem:
    market = s.BlackScholes(
        assets=5, spot=spot, volatility=volatility, rate=0.05, dividend_yield=0.1
    )
    return s.Problem(market, s.Call(100, "max"), s.Exercise(times=np.arange(1, 10) / 3 - gone))


def solve(problem: s.Problem, **settings) -> s.Result:
    return common.solve(problem, seed=1, **settings)


def _errors(dates: int, spot: float, volatility: float, rate: float, strike: float) -> list[object]:
    problem = put(dates, spot, volatility, rate, strike)
    policy, edges, values = solve(problem).policy, [], []
    spots = spot * np.linspace(0.6, 1.4, 801)

    def compare(date: int, x: np.ndarray, reward: np.ndarray, waiting: np.ndarray) -> None:
        now, exact = problem.times[date], np.exp(x[reward > waiting].max())
        near = exact * np.linspace(0.9, 1.1, 801)
        edges.append(
            np.abs(near[policy.decide(now, near) != (near < exact)] / exact - 1).max(initial=0)
        )
        worth = np.interp(np.log(spots), x, waiting) * np.exp(rate * now)
        values.append(abs(policy.continuation(now, spots) - worth).max() / strike)

    backward_induction(problem, 8001, compare)
    return [
        f"{spot:g}, {strike:g}, {volatility:.0%}",
        dates,
        f"{max(edges):.2%}",
        f"{max(values):.3%}",
    ]


def region() -> str:
    markets = (36, 0.2, 0.06, 40), (40, 0.4, 0.06, 40), (100, 0.3, 0.05, 100)
    header = ["Spot, strike, volatility", "Dates", "Largest error of the boundary"]
    rows = (_errors(dates, *market) for market in markets for dates in (5, 20, 50))
    return common.show([*header, "Largest error of waiting, as a share of the strike"], rows)


def moved() -> str:
    """Each pair of policies is priced on the same paths."""
    seconds, train = [], fit.train

    def timed(*args):
        started = time.perf_counter()
        history = train(*args)
        seconds.append(time.perf_counter() - started)
        return history

    def rows() -> Iterator[list[str]]:
        for name, build, volatility in ("Put", put, 0.3), ("Max-call", max_call, 0.2):
            old = solve(build())
            for spot in (90, 110):
                stored = s.price(old, problem=build(spot=spot), trainer=common.QUIET)
                fresh = solve(build(spot=spot))
                yield [name, f"Spot {spot}", f"{stored.price / fresh.price - 1:+.3%}", "None"]
            changes = {"Volatility up 5 points": {"volatility": volatility + 0.05}}
            changes["Volatility down 5 points"] = {"volatility": volatility - 0.05}
            for label, change in (changes | {"A day gone": {"gone": 1 / 365}}).items():
                started, fresh = solve(build(**change), start_from=old), solve(build(**change))
                share = f"{seconds[-2] / seconds[-1]:.2f}"
                yield [name, label, f"{started.price / fresh.price - 1:+.3%}", share]

    header = ["Contract", "Move", "Price against a fresh fit", "Training time against a fresh fit"]
    with mock.patch.object(fit, "train", timed):
        return common.show(header, rows())


def ladder() -> str:
    problems = [put(strike=strike) for strike in range(81, 121, 2)]
    exact, rows = np.array([s.lattice(problem) for problem in problems]), []
    solve(problems[0])
    for name, price in {
        "`solve`, twenty times": lambda: [solve(problem) for problem in problems],
        "`solve_many`": lambda: s.solve_many(problems, seed=1, trainer=common.QUIET),
    }.items():
        started = time.monotonic()
        errors = np.array([result.price for result in price()]) / exact - 1
        taken = time.monotonic() - started
        rows.append([name, f"{taken:.0f}", f"{errors.mean():+.3%}", f"{abs(errors).max():.3%}"])
    return common.show(["Twenty strikes", "Seconds", "Mean error", "Largest error"], rows)


def _trades(file: Path) -> None:
    random = np.random.default_rng(0)
    keys = "payoff.class_path", "payoff.basket", "payoff.strike", "process.assets", "exercise.dates"
    lines = [",".join(f"problem.{key}" for key in keys)]
    for _ in range(200):
        kind = random.choice(["Put,min", "Call,max", "Put,mean"])
        sizes = random.integers(90, 111), random.choice([1, 3, 8]), random.choice([4, 6])
        lines.append(",".join(map(str, (kind, *sizes))))
    file.write_text("\n".join(lines))


def _memory(pid: int) -> float:
    """The largest resident size, in MB, of a process and its children."""
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    except OSError:
        return 0
    return max(pages / 256, 0, *(_memory(int(child)) for child in children))


def book() -> str:
    """200 mixed trades with short trainings: whole, and then killed half-way and continued."""
    with tempfile.TemporaryDirectory() as place:
        _trades(trades := Path(place, "trades.csv"))
        words = [sys.executable, "-m", "stopping", "book", "--config", CONFIGS / "maxcall5.yaml"]
        words += [trades, "--trainer.max_steps=20", "--evaluation.paths=4000", "--out"]

        def run(name: str, limit: float = np.inf) -> tuple[bytes, list[float]]:
            started, sizes = time.monotonic(), []
            with tempfile.TemporaryFile() as out:
                child = subprocess.Popen(
                    [*words, Path(place, name)], stdout=out, stderr=subprocess.DEVNULL
                )
                while child.poll() is None:
                    sizes.append(_memory(child.pid))
                    time.sleep(0.25)
                    if time.monotonic() - started > limit:
                        child.kill()
                out.seek(0)
                return out.read(), sizes

        whole, sizes = run("whole")
        run("killed", len(sizes) / 8)
        same = run("killed")[0] == whole and len(whole.splitlines()) == 201
    peaks = [f"{max(part):.0f}" for part in np.array_split(sizes, 4)]
    return common.show(
        ["Peak MB in each quarter", "The same table after a kill"], [[", ".join(peaks), same]]
    )


TABLES = common.by_name(region, moved, ladder, book)
