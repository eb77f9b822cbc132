"""Prices and gaps with default settings, over every kind of problem."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import stopping as s
from benchmarks import common, own_payoffs
from benchmarks.markets import different
from benchmarks.paper_rows import CONFIGS

DESK = Path(__file__).parents[1] / "desk"


def _config(path: Path) -> Callable[[], s.Problem]:
    return lambda: common.load(path, {})[0]


def _made_up(payoff: s.Payoff, years: float, dates: int, **market) -> Callable[[], s.Problem]:
    return lambda: s.Problem(s.BlackScholes(**market), payoff, s.Exercise(years, dates))


SPOTS = np.linspace(20, 400, 12)
PROBLEMS = {
    "Max-call, 5 identical": _config(CONFIGS / "maxcall5.yaml"),
    "Max-call, 5,000 identical": _config(CONFIGS / "maxcall5000.yaml"),
    "Best-of, 50 different": _config(DESK / "best_of.yaml"),
    "Best-of, 5,000 different on four factors": _config(CONFIGS / "best_of_5000.yaml"),
    "Worst-of put, 50 different": _config(DESK / "worst_of.yaml"),
    "Basket put, 30 different": _config(DESK / "basket_put.yaml"),
    "Long-short call, 40 different": _config(DESK / "long_short.yaml"),
    "Knock-out max-call, 8 identical, 54 dates": _config(CONFIGS / "knock_out_max_call.yaml"),
    "Own class: max-call, 100 identical": _config(DESK / "own_max.yaml"),
    "Own class: dispersion, 20 identical": _config(DESK / "own_dispersion.yaml"),
    "Own class: best three, 30 different": _config(DESK / "own_best_three.yaml"),
    "Own class: better of two indices, 40 different": _made_up(
        own_payoffs.BetterIndex(), 3, 9, **different(40, 3, 16, 0.15)
    ),
    # These were made up after the method was settled, and nothing was tuned on them.
    "Unseen: worst-of on performances, 12 different": _made_up(
        s.Put(1, "min", weights=1 / SPOTS), 2, 8, **different(12, 2, 11, 0.05) | {"spot": SPOTS}
    ),
    "Unseen: basket call, 300 different": _made_up(
        s.Call(100, "mean"), 2, 12, **different(300, 3, 12, 0.15)
    ),
    "Unseen: spread call, 3 different": _made_up(
        s.Call(0, weights=[1, -0.6, -0.4]), 2, 10, **different(3, 2, 13)
    ),
    "Unseen: average of a basket, 20 different": _made_up(
        s.Average(s.Put(100, "mean"), fixings=12), 1, 12, **different(20, 3, 14, 0.04)
    ),
    "Unseen: knock-out worst-of, 10 different": _made_up(
        s.Barrier(s.Put(100, "min"), 50, "down_and_out"), 1, 12, **different(10, 2, 15, 0.04)
    ),
    "Unseen, own class: put on the worst of three indices, 36 different": _made_up(
        own_payoffs.WorstIndexPut(), 3, 6, **different(36, 3, 18, 0.03)
    ),
    "Unseen, own class: put on the worst two, 25 different": _made_up(
        own_payoffs.WorstTwoPut(), 4, 8, **different(25, 3, 17, 0.03)
    ),
}


def _row(name: str) -> list[str]:
    result = common.solve(PROBLEMS[name](), seed=1, upper_bound=True)
    gap, error = result.gap.times(100 / abs(result.price))
    return [name, common.with_error(result.price, result.std_error), f"{gap:.3f} ± {error:.3f}"]


def every_kind() -> str:
    return common.show(["Problem", "Price", "Gap, % of the price"], map(_row, PROBLEMS))


TABLES = common.by_name(every_kind)
