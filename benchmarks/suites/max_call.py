"""The max-call with default settings: prices, and intervals for the true price."""

import csv
from pathlib import Path

from benchmarks import common
from benchmarks.paper_rows import CONFIGS, rows

INTERVALS = "Interval, width", "2019 price", "2019 interval, width"


def volatilities(d: int) -> list[float]:
    """The unequal ones of Becker, Cheridito and Jentzen (2019)."""
    return [0.08 + 0.32 * i / (d - 1) if d <= 5 else 0.1 + (i + 1) / (2 * d) for i in range(d)]


def published(kind: str, d: int) -> list[str]:
    with (Path(__file__).parents[1] / "max_call_bounds.csv").open() as file:
        for row in csv.DictReader(file):
            if (row["volatilities"], row["d"], row["spot"]) == (kind, str(d), "100"):
                low, high = float(row["interval_low"]), float(row["interval_high"])
                return [row["lower"], f"[{low:.3f}, {high:.3f}], {high - low:.3f}"]
    return ["", ""]


def _row(kind: str, d: int) -> list[object]:
    flags = {"problem.process.assets": d, "evaluation.upper_bound": True}
    flags["problem.process.volatility"] = 0.2 if kind == "equal" else volatilities(d)
    found = common.fit(CONFIGS / "maxcall5.yaml", flags)
    low, high = found.bounds
    cases = f"d={d} spot=100", f"d={d} spot=100 steps=6000"
    paper = (
        [f"{row.mean:.3f}" for row in rows() if row.case in cases][:1] if kind == "equal" else []
    )
    ours = f"{found.price:.3f} ± {found.std_error:.3f}"
    return [d, ours, *paper, f"[{low:.3f}, {high:.3f}], {high - low:.3f}", *published(kind, d)]


def equal() -> str:
    sizes = 2, 5, 10, 50, 100, 500, 5000
    return common.show(["Assets", "Price", "Paper", *INTERVALS], (_row("equal", d) for d in sizes))


def unequal() -> str:
    sizes = 5, 20, 50, 100
    return common.show(["Assets", "Price", *INTERVALS], (_row("unequal", d) for d in sizes))


TABLES = common.by_name(equal, unequal)
