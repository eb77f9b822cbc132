"""The max-call with default settings: prices over seeds, and intervals for the true price."""

import argparse
import csv
import math
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import stopping
from benchmarks import common
from benchmarks.paper_rows import CONFIGS, rows


def volatilities(d: int) -> list[float]:
    """The unequal ones of Becker, Cheridito and Jentzen (2019)."""
    return [0.08 + 0.32 * i / (d - 1) if d <= 5 else 0.1 + (i + 1) / (2 * d) for i in range(d)]


def published(kind: str, d: int) -> list[str]:
    with Path(__file__).with_name("max_call_bounds.csv").open() as file:
        for row in csv.DictReader(file):
            if (row["volatilities"], row["d"], row["spot"]) == (kind, str(d), "100"):
                low, high = float(row["interval_low"]), float(row["interval_high"])
                return [row["lower"], f"[{low:.3f}, {high:.3f}], {high - low:.3f}"]
    return ["", ""]


def cpu(
    task: Callable[..., stopping.Result], *args: Any, **kwargs: Any
) -> tuple[stopping.Result, float]:
    started = time.process_time()
    return task(*args, **kwargs), time.process_time() - started


def measure(d: int, options: argparse.Namespace) -> list[object]:
    flags = {"problem.process.assets": d, "problem.process.volatility": 0.2}
    if options.unequal:
        flags["problem.process.volatility"] = volatilities(d)
    seeds = range(1, options.seeds + 1)
    runs = [
        cpu(common.fit, CONFIGS / "maxcall5.yaml", flags | {"seed_everything": s}) for s in seeds
    ]
    fits, fitting = [result for result, _ in runs], statistics.median(cost for _, cost in runs)
    error = math.hypot(*(fit.std_error for fit in fits)) / len(fits)
    bounded, bounding = cpu(stopping.price, fits[0].policy, upper_bound=True, trainer=common.QUIET)
    low, high = bounded.bounds
    paper = [
        row.mean for row in rows() if row.case in (f"d={d} spot=100", f"d={d} spot=100 steps=6000")
    ]
    return [
        d,
        f"{statistics.mean(fit.price for fit in fits):.3f} ± {error:.3f}",
        f"{paper[0]:.3f}" if paper and not options.unequal else "",
        f"[{low:.3f}, {high:.3f}], {high - low:.3f}",
        *published("unequal" if options.unequal else "equal", d),
        f"{bounding / fitting:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("assets", type=int, nargs="*", default=[2, 5, 10, 50, 100, 500, 5000])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--unequal", action="store_true", help="give each asset its own volatility")
    options = parser.parse_args()
    header = ["Assets", "Price", "Paper", "Interval, width", "2019 price", "2019 interval, width"]
    common.show(
        [*header, "Cost of pricing and bounding again, in fits"],
        (measure(d, options) for d in options.assets),
    )


if __name__ == "__main__":
    main()
