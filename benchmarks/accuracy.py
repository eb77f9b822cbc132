"""Prices, duality gaps and times with default settings, over every kind of problem."""

import argparse
import math
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import stopping as s
from benchmarks import common, own_payoffs
from benchmarks.markets import unlike
from benchmarks.paper_rows import CONFIGS
from stopping.pricing.dual import duality_gap
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate
from stopping.pricing.result import show

DESK = Path(__file__).with_name("desk")


def _config(path: Path) -> Callable[[], s.Problem]:
    return lambda: common.load(path, {})[0]


def _made_up(payoff: s.Payoff, years: float, dates: int, **market) -> Callable[[], s.Problem]:
    return lambda: s.Problem(s.BlackScholes(**market), payoff, s.Exercise(years, dates))


SPOTS = np.linspace(20, 400, 12)
PROBLEMS = {
    "Max-call, 5 like assets": _config(CONFIGS / "maxcall5.yaml"),
    "Max-call, 5,000 like assets": _config(CONFIGS / "maxcall5000.yaml"),
    "Best-of, 50 unlike": _config(DESK / "best_of.yaml"),
    "Best-of, 5,000 unlike on four factors": _config(CONFIGS / "best_of_5000.yaml"),
    "Worst-of put, 50 unlike": _config(DESK / "worst_of.yaml"),
    "Basket put, 30 unlike": _config(DESK / "basket_put.yaml"),
    "Long-short call, 40 unlike": _config(DESK / "long_short.yaml"),
    "Knock-out max-call, 8 like, 54 dates": _config(CONFIGS / "knock_out_max_call.yaml"),
    "Own class: max-call, 100 like": _config(DESK / "own_max.yaml"),
    "Own class: dispersion, 20 like": _config(DESK / "own_dispersion.yaml"),
    "Own class: best three, 30 unlike": _config(DESK / "own_best_three.yaml"),
    "Own class: better of two indices, 40 unlike": _made_up(
        own_payoffs.BetterIndex(), 3, 9, **unlike(40, 3, 16, 0.15)
    ),
    # These were made up after the method was settled, and nothing was tuned on them.
    "Unseen: worst-of on performances, 12 unlike": _made_up(
        s.Put(1, "min", weights=1 / SPOTS), 2, 8, **unlike(12, 2, 11, 0.05) | {"spot": SPOTS}
    ),
    "Unseen: basket call, 300 unlike": _made_up(
        s.Call(100, "mean"), 2, 12, **unlike(300, 3, 12, 0.15)
    ),
    "Unseen: spread call, 3 unlike": _made_up(
        s.Call(0, weights=[1, -0.6, -0.4]), 2, 10, **unlike(3, 2, 13)
    ),
    "Unseen: average of a basket, 20 unlike": _made_up(
        s.Average(s.Put(100, "mean"), fixings=12), 1, 12, **unlike(20, 3, 14, 0.04)
    ),
    "Unseen: knock-out worst-of, 10 unlike": _made_up(
        s.Barrier(s.Put(100, "min"), 50, "down_and_out"), 1, 12, **unlike(10, 2, 15, 0.04)
    ),
    "Unseen, own class: put on the worst of three indices, 36 unlike": _made_up(
        own_payoffs.WorstIndexPut(), 3, 6, **unlike(36, 3, 18, 0.03)
    ),
    "Unseen, own class: put on the worst two, 25 unlike": _made_up(
        own_payoffs.WorstTwoPut(), 4, 8, **unlike(25, 3, 17, 0.03)
    ),
}


def measure(name: str, seeds: int) -> list[str]:
    seeds = 1 if "Unseen" in name or "5,000" in name else seeds
    problem, prices, gaps, seconds = PROBLEMS[name](), [], [], []
    for seed in range(1, seeds + 1):
        started = time.monotonic()
        result = s.solve(problem, seed=seed, trainer=common.QUIET)
        seconds.append(time.monotonic() - started)
        prices.append(Estimate(result.price, result.std_error))
        gap = duality_gap(result.policy, prices[-1], result.paths, seed, Loop())
        gaps.append(gap.times(100 / abs(result.price)))
    mean = statistics.mean(price.value for price in prices)
    error = math.hypot(*(price.std_error for price in prices)) / seeds
    return [
        name,
        show(Estimate(mean, error)).replace("+/-", "±"),
        ", ".join(f"{gap.value:.3f}" for gap in gaps),
        f"{max(gap.std_error for gap in gaps):.3f}",
        f"{statistics.median(seconds):.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only problems with one of these in their name")
    parser.add_argument("--seeds", type=int, default=3, help="the largest and the unseen get one")
    options = parser.parse_args()
    names = [name for name in PROBLEMS if any(word in name for word in options.words or [""])]
    common.keep_freed_memory()
    print(common.hardware())
    for name in names[2:3] + names[:1]:  # so that compiling is not timed
        s.solve(
            PROBLEMS[name](), trainer={"max_steps": 1, **common.QUIET}, evaluation={"paths": 100}
        )
    header = ["Problem", "Price", "Gap of each seed, % of the price", "Its error", "Seconds"]
    common.show(header, (measure(name, options.seeds) for name in names))


if __name__ == "__main__":
    main()
