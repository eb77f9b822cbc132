"""Stochastic volatility, jumps and spikes: gaps, prices against known values, and the time."""

import statistics

import numpy as np

import stopping as s
from benchmarks import common, timing
from benchmarks import model_cases as cases
from benchmarks.common import solve
from benchmarks.paper_rows import CONFIGS


def price(found: s.Result) -> str:
    return common.with_error(found.price, found.std_error)


def gaps() -> str:
    six, best, worst = s.Exercise(2, 6), s.Call(100, "max"), s.Put(100, "min")
    different = {"v0": np.linspace(0.02, 0.09, 10), "dividend_yield": 0, "correlation": 0.5}
    shares = {"spot": 100, "volatility": 0.2, "rate": 0.05, "dividend_yield": 0.1}
    merton = s.BlackScholes(assets=10, **shares, jumps=cases.JUMPS)
    bates = cases.heston(4, dividend_yield=0, correlation=0.5, jumps=cases.JUMPS)
    problems = {
        "Max-call, 5 Heston shares": cases.max_call(cases.heston(5)),
        "Max-call, 50 Heston shares": cases.max_call(cases.heston(50)),
        "Max-call, 5 on Euler steps, own class": cases.max_call(cases.EulerHeston(5)),
        "Max-call, 50 on Euler steps, own class": cases.max_call(cases.EulerHeston(50)),
        "Basket put, 10 different Heston shares": (
            cases.heston(10, **different),
            s.Put(100, "mean"),
        ),
        "Own payoff on 10 Heston shares": (cases.heston(10, correlation=0.3), cases.BestTwo()),
        "Max-call, 10 Merton shares": (merton, best),
        "Worst-of put, 4 Bates shares": (bates, worst),
        "Max-call, 8 lognormal volatilities, own class": (cases.LognormalVolatilities(8), best),
        "Max-call, 10 convenience yields, own class": (cases.ConvenienceYields(10), best),
        "`rough_bergomi`": common.load(CONFIGS / "rough_bergomi.yaml", {})[0],
    }

    def row(name: str) -> list[object]:
        given = problems[name]
        found = solve(s.Problem(*given, six) if type(given) is tuple else given, upper_bound=True)
        gap = f"{found.gap.value / found.price:.2%}"
        return [name, price(found), gap]

    return common.show(["Problem", "Price", "Gap"], map(row, problems))


def references() -> str:
    known = {}
    for spot, values in cases.MERTON_PUTS.items():
        for dates in (10, 50, None):
            name = f"Merton put at {spot}, {f'{dates} dates' if dates else 'American'}"
            known[name] = cases.quarter_put(cases.merton(spot), dates), values[dates]
    own = cases.quarter_put(cases.OneJumpAStep(), 50)
    known["Merton put at 100, 50 dates, own class"] = own, cases.MERTON_PUTS[100][50]
    for today, value in cases.SPIKY_SWINGS.items():
        known[f"Spiky swing from {today}"] = cases.spiky_swing(today), value
    for strike, dates, jumps in (100, 1, cases.CRASHES), (100, 12, cases.JUMPS):
        process = cases.heston(1, dividend_yield=0, jumps=jumps)
        problem = s.Problem(process, s.Put(strike), s.Exercise(1, dates, at_start=False))
        name = f"Bates put, {f'{dates} dates' if dates > 1 else 'European, with crashes'}"
        known[name] = problem, cases.bates_put(strike, dates, jumps)

    def row(name: str) -> list[object]:
        problem, value = known[name]
        found = solve(problem)
        width = f"{(found.interval[1] - found.interval[0]) / value:.3%}"
        cells = (
            price(found),
            f"{value:.6g}",
            f"{found.price / value - 1:+.3%}",
        )
        return [name, *cells, width]

    header = ["Problem", "Price", "Reference", "Error", "Width of interval"]
    return common.show(header, map(row, known))


def speed() -> str:
    names = "maxcall500", "heston_max_call"
    for name in names:
        timing.compile_for(name)
    rounds = [[timing.process("stopping.fit", *timing.fit_words(n)) for n in names] for _ in "123"]
    rows = []
    for name, runs in zip(names, zip(*rounds, strict=True), strict=True):
        seconds = statistics.median(run.seconds for run in runs)
        rows.append([name, runs[0].price, f"{seconds:.1f}", f"{runs[0].megabytes:.0f}"])
    return common.show(["Config", "Price", "Seconds", "MB"], rows)


TABLES = common.by_name(gaps, references, speed)
