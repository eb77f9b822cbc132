"""Smiles and notes: prices and Greeks against grids, the error of the steps, and the time."""

import itertools
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

import stopping as s
from benchmarks import common, note_regression, timing
from benchmarks.note_cases import NOTES, PUTS, QUARTERS, SHARES, market, note
from benchmarks.note_grid import Grid, ssvi
from stopping.files.documents import dump_yaml
from stopping.runs.schema import describe


def solve(*parts: Any, **settings: Any) -> s.Result:
    return common.solve(s.Problem(*parts), **settings)


def puts() -> str:
    def row(years: float, strike: float, changes: dict[str, Any], exact: Any) -> list[object]:
        styles = s.Exercise(years, 12), s.Exercise(years, style="american")
        dated, american = (solve(market(1, **changes), s.Put(strike), each) for each in styles)
        found = dated.european.value, dated.price, american.price
        errors = (f"{ours / grid - 1:+.3%}" for ours, grid in zip(found, exact, strict=True))
        return [years, f"{strike}{', cash dividends' * bool(changes)}", *errors]

    header = ["Years", "Strike", "European", "12 dates", "American"]
    return common.show(header, itertools.starmap(row, PUTS))


def notes() -> str:
    def row(name: str, changes: dict[str, Any], *values: dict[int, float]) -> list[object]:
        cells = [name]
        for smile, assets in (False, 1), (False, 2), (False, 3), (True, 1):
            grid = values[smile].get(assets)
            found = grid and solve(market(assets, smile), note(**changes))
            cells.append(f"{found.price - grid:+.3f} ± {found.std_error:.3f}" if found else "")
        return cells

    header = ["Note", "One share", "Two", "Three", "One, with a smile"]
    return common.show(header, (row(name, *case) for name, case in NOTES.items()))


def steps() -> str:
    """The usual steps, against a note that must step every day."""

    def row(name: str, terms: dict[str, Any], days: int) -> list[object]:
        # A knock-in at 500% is certain, so watching it changes nothing but the steps.
        usual, daily = ({}, {"knock_in": 5, "monitoring": days})
        found = [
            solve(market(3), s.StructuredNote(**terms, **each), evaluation={"paths": 2_000_000})
            for each in (usual, daily)
        ]
        error = np.hypot(*(each.std_error for each in found))
        return [
            name,
            f"{found[1].price:.3f}",
            f"{found[0].price - found[1].price:+.3f} ± {error:.3f}",
        ]

    coupons = {"end": 3, "observations": 12, "coupon": 2.25, "coupon_barrier": 0.7, "strike": 1}
    cases = [("Three years, with coupons", coupons, 756)]
    cases.append(("One year, without", {"end": 1, "observations": 1, "strike": 1}, 252))
    return common.show(
        ["Note", "Daily steps", "Usual steps, less that"], itertools.starmap(row, cases)
    )


def greeks() -> str:
    soon = [0.02 + j / 4 for j in range(5)]
    cases = {
        "issuer's call, at 100": (100, QUARTERS, QUARTERS[1:-1], None, None),
        "issuer's call, at 71": (71, QUARTERS, QUARTERS[1:-1], None, None),
        "autocall in a week, at 99": (99, soon, soon[:-1], 100, None),
        "maturity in 16 weeks, at 61": (61, [0.05, 0.3], [0.05], None, None),
        "daily knock-in, at 61.5": (61.5, QUARTERS[:4], QUARTERS[:3], None, 252),
    }

    def row(name: str, smile: bool) -> list[object]:
        spot, dates, calls, autocall, days = cases[name]
        watched = days and [(day + 1) / 252 for day in range(days)]

        def grid(move: float = 0, more: float = 0) -> float:
            surface = ssvi(0.2 + more, *SHARES[0][1:3] * smile)
            return Grid(surface, spot + move).note(dates, calls, 2.25, autocall, watched)

        up, down, vega = grid(0.25), grid(-0.25), (grid(0, 0.002) - grid(0, -0.002)) / 0.004
        exact = {"delta": (up - down) / 0.5, "gamma": (up + down - 2 * grid()) * 16, "vega": vega}
        terms = {"end": None, "observations": dates, "first_call": None, "calls": calls}
        terms |= {"call": "auto" if autocall else "issuer", "monitoring": watched}
        found = solve(market(1, smile, spot=spot), note(**terms), greeks=True).greeks
        pairs = ((found[greek][0], value) for greek, value in exact.items())
        cells = [f"{v:.3g}, {e.value / v - 1:+.1%} ± {abs(e.std_error / v):.1%}" for e, v in pairs]
        return [name, "smile" if smile else "flat", *cells]

    rows = itertools.starmap(row, itertools.product(cases, (False, True)))
    return common.show(["Note", "Volatility", "Delta", "Gamma", "Vega"], rows)


def commands() -> str:
    """Medians of three whole commands with the bound, taken in turn."""
    problems = {
        "three shares with smiles": s.Problem(market(3), note()),
        "the same, with a daily knock-in": s.Problem(market(3), note(monitoring=756)),
        "three shares without smiles": s.Problem(market(3, smile=False), note()),
        "twenty shares with smiles": s.Problem(market(20), note(coupon=5)),
    }
    configs = {"maxcall5": "maxcall5"}
    for number, (name, problem) in enumerate(problems.items()):
        configs[name] = str(Path(timing.SCRATCH.name, f"note{number}"))
        Path(f"{configs[name]}.yaml").write_text(dump_yaml({"problem": describe(problem, {})}))
    runs: dict[str, list[timing.Timed]] = {name: [] for name in configs}
    for _, (name, config) in itertools.product(range(3), configs.items()):
        timing.compile_for(config)
        runs[name].append(
            timing.process("stopping.fit", *timing.fit_words(config, "--upper-bound"))
        )
    seconds = {name: statistics.median(run.seconds for run in each) for name, each in runs.items()}

    def row(name: str) -> list[object]:
        (low, high), gap = runs[name][0].result["bounds"], runs[name][0].result["gap"]["value"]
        times = f"{seconds[name]:.1f}", f"{seconds[name] / seconds['maxcall5']:.2f}"
        return [name, runs[name][0].price, f"{gap:.3f}", f"{high - low:.3f}", *times]

    header = ["Contract", "Price", "Gap", "Width of the interval", "Seconds", "Over maxcall5"]
    return common.show(header, map(row, runs))


def regression(blocks: int = 20, size: int = 50_000) -> str:
    table, random, rule = note_regression.volatilities(), np.random.default_rng(0), {}
    note_regression.values(note_regression.performances(table, 2 * size, random), rule, True)
    started, means = time.monotonic(), []
    for _ in range(blocks):
        found = note_regression.values(
            note_regression.performances(table, size, random), rule, False
        )
        means.append(found.reshape(-1, 2).mean(1))
    seconds, pairs = time.monotonic() - started, np.concatenate(means)
    error, ours = pairs.std() / len(pairs) ** 0.5, solve(market(3), note())
    equal = seconds * (error / ours.std_error) ** 2
    rows = [
        ["`solve`", common.with_error(ours.price, ours.std_error), f"{ours.seconds:.0f}"],
        [
            "The regression, without its fitting",
            common.with_error(pairs.mean(), error),
            f"{seconds:.0f}",
        ],
        ["The same at our error, extrapolated", "", f"{equal:.0f}"],
    ]
    return common.show(["Three shares with smiles, by", "Price", "Seconds"], rows)


TABLES = common.by_name(puts, notes, steps, greeks, commands, regression)
