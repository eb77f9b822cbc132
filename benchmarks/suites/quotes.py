"""From quotes to a desk's figures: calibration, implied inputs, exercise rates, a swing's life."""

import statistics
import time

import numpy as np

import stopping as s
from benchmarks import common, note_cases, timing
from benchmarks import quote_cases as cases
from benchmarks.common import solve
from benchmarks.paper_rows import CONFIGS
from stopping.policy.exercise_rates import exercise_rates
from stopping.problem.rebuilding import Input


def calibration() -> str:
    def row(deal, speed: float) -> list[object]:
        (seconds,) = timing.seconds(lambda: deal(mean_reversion=speed), rounds=3)
        found, value = solve(deal(mean_reversion=speed)), cases.PRICES[deal][speed]
        fitted = [1e4 * each["volatility"] for each in found.calibration]
        worst = f"{abs(np.subtract(fitted, cases.FITTED[deal])).max():.3f}" if speed else ""
        price = f"{found.price:.4f} ± {found.std_error:.4f}"
        return [
            deal.__name__,
            speed,
            worst,
            price,
            f"{found.price / value - 1:+.3%}",
            f"{seconds:.2f}",
        ]

    header = ["Deal", "Mean reversion", "Worst volatility, bp", "Price", "Error", "Seconds to fit"]
    return common.show(header, (row(deal, speed) for deal in cases.FITTED for speed in (0.03, 0)))


def round_trips() -> str:
    """The target is a price on other paths, with a quarter of the usual standard error."""
    put, bond = (
        common.load(CONFIGS / f"{n}.yaml", {})[0] for n in ("american_put", "callable_bond")
    )
    note = s.Problem(note_cases.market(3), note_cases.note())
    trips = [
        ("American put", put, "process.volatility", 0.2, 0.31, 100, "points"),
        ("Callable bond", bond, "payoff.spread", 0, 0.012, 1e4, "bp"),
        ("Callable note on three smiles", note, "payoff.coupon", 2, 2.6, 400, "bp a year"),
        ("Calibrated swaption", cases.euro(), "payoff.strike", 0.03, 0.04, 1e4, "bp"),
    ]

    def row(name, problem, key, start, true, scale, unit) -> list[object]:
        given, errors, ratios = Input(problem, key), [], []
        usual = solve(given.set_to(true), seed=10)
        precise = {"target_std_error": usual.std_error / 4, "trainer": common.QUIET}
        target = s.price(usual, **precise).price
        for seed in (1, 2, 3):
            began = time.monotonic()
            solve(given.set_to(true), seed=seed)
            priced = time.monotonic()
            found = s.implied(given.set_to(start), key, target, seed=seed, trainer=common.QUIET)
            ratios.append((time.monotonic() - priced) / (priced - began))
            errors.append(abs(found.value - true) * scale)
        sizes = f"{max(errors):.2g} {unit}", f"{found.std_error * scale:.2g}"
        return [name, f"`{key}`", start, true, *sizes, f"{statistics.median(ratios):.1f}"]

    header = [
        "Problem",
        "Input",
        "Start",
        "True",
        "Worst error",
        "Standard error",
        "Time over `solve`",
    ]
    return common.show(header, (row(*trip) for trip in trips))


def rates() -> str:
    def row(side: str) -> list[object]:
        found = [each.edge for each in exercise_rates(solve(cases.yearly(0.008, side=side)).policy)]
        pairs = zip(found, cases.exercise_rates(side), strict=True)
        return [side, *("" if a is None else f"{1e4 * (a - b):+.1f}" for a, b in pairs)]

    return common.show(["Error in bp, in year", *range(1, 10)], map(row, ("payer", "receiver")))


def swing() -> str:
    """One policy for 30 days, followed along one path, beside a new training on every fifth day."""
    days, spot, rights, owed = 30, 20.0, 20, 12
    policy = solve(cases.swing_on_a_later_day(0, days, spot, rights, owed)).policy
    rows = []
    for day, (state, _) in list(enumerate(policy.problem.pilot(2)))[1:]:
        spot = float(state.market[0, 0])
        today = cases.swing_on_a_later_day(day, days, spot, rights, owed)
        kept = s.price(policy, problem=today, trainer=common.QUIET)
        if day % 5 == 0:
            prices = (f"{each.price:.4f} ± {each.std_error:.4f}" for each in (kept, solve(today)))
            rows.append([day, f"{spot:.2f}", f"{owed} to {rights}", *prices])
        if policy.decide(day / 365, [spot], rights_left=rights)[0]:
            rights, owed = rights - 1, max(owed - 1, 0)
        if not rights:
            break
    return common.show(["Day", "Spot", "Rights left", "Stored policy", "New training"], rows)


TABLES = common.by_name(calibration, round_trips, rates, swing)
