"""Everything that is asked of a trained policy, gathered into one result."""

import math
import platform
import time
from importlib import metadata
from typing import Any

from stopping.errors import under, warn
from stopping.policy.policy import Policy
from stopping.pricing.doubts import gap_note, kink_note, start_notes, tail_note
from stopping.pricing.dual import duality_gap, rough_gap
from stopping.pricing.greeks import check_greeks, greeks
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate
from stopping.pricing.price import Price, narrowed, price
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.problem.problem import Problem
from stopping.terms.events import ACCRUED
from stopping.version import __version__

GRID_BOUNDS = (
    "The bounds are for exercise on the grid's dates. Continuous exercise is worth more to whoever "
    "decides, and the correction for that is an estimate, not a bound."
)


def check_request(problem: Problem, settings: Evaluation) -> None:
    with under("evaluation"):
        settings.check(problem)
        if settings.greeks:
            check_greeks(problem)


def value(policy: Policy, settings: Evaluation, seed: int, loop: Loop, started: float) -> Result:
    """Price a policy, and settle its decision at time 0. `started` is on the monotonic clock."""
    try:
        return _value(policy.eval().to(loop.team.device), settings, seed, loop, started)
    finally:
        policy.cpu()


def _value(policy: Policy, settings: Evaluation, seed: int, loop: Loop, started: float) -> Result:
    problem, sign, timeline = policy.problem, policy.problem.sign, policy.problem.timeline
    found, immediate = price(policy, settings, seed, loop), _immediate(policy)
    if timeline.expires_today:
        found = found._replace(waiting=immediate, european=immediate, own=immediate)
    gap, extras = None, dict[str, Any]()
    if settings.upper_bound:
        gap = duality_gap(policy, found.own, found.paths, seed, loop)
        found = narrowed(policy, settings, seed, loop, found, gap)
    # Where a grid's policy stops at once, its correction alone must be beyond doubt to count.
    doubted = found.waiting.value - 2 * found.correction.std_error
    stop = immediate.value >= max(found.own.value, doubted)
    stop = stop and not (policy.worthless_is_useless and immediate.value == 0)
    stop = stop or timeline.expires_today
    policy.stop_at_start.fill_(stop)
    best, notes = immediate if stop else found.waiting, start_notes(problem, stop)
    notes += _notes(found, settings, stop)
    if gap is not None:
        extras |= _bounds(problem, found.own, gap, immediate)
        notes += [GRID_BOUNDS] * ("grid_bounds" in extras)
    elif _checks_itself(policy, settings):
        gap = rough_gap(policy, seed, loop)
    doubts = tail_note(found)
    if gap is not None:
        # If the policy stops at once, only what waiting might earn beyond that is at stake.
        gap = Estimate(max(found.waiting.value + gap.value - best.value, 0.0), gap.std_error)
        doubts += gap_note(policy, gap, best.value)
    for doubt in doubts:
        warn(doubt)
    notes += doubts
    if settings.greeks:
        extras["greeks"], remarks = greeks(
            policy, found.paths, settings.variance_reduction, seed, loop
        )
        notes += remarks + kink_note(policy, immediate, found.waiting)
    if timeline.coarse is not None:
        extras["policy_value"] = (immediate if stop else found.own).times(sign)
        extras["correction"] = (Estimate(0.0, 0.0) if stop else found.correction).times(sign)
    for interest in timeline.of(ACCRUED):
        extras["accrued"] = accrued = interest.amount or 0.0
        extras["clean_price"] = best.times(sign).value - accrued
    exercised = [1.0] + [0.0] * problem.last if stop else found.exercised
    shown = slice(0 if timeline.at_start else 1, 1 if timeline.expires_today else None)
    clock, times = timeline.clock, problem.times[shown].tolist()
    return Result(
        price=best.times(sign).value,
        std_error=best.std_error,
        interval=best.times(sign).interval,
        paths=found.paths,
        european=found.european.times(sign),
        exercise_times=times,
        exercise_probability=exercised[shown],
        notes=notes,
        seconds=time.monotonic() - started,
        seed=seed,
        versions=_versions(),
        policy=policy,
        device=loop.team.describe(),
        gap=gap,
        premium=_premium(found, best, stop).times(sign),
        exercise_dates=list(map(clock.show, timeline.dates()[shown])) if clock.today else None,
        expected_exercises=sum(exercised) if problem.exercise.counts_rights else None,
        **dict.fromkeys(("upper_bound", "lower_bound", "bounds", "greeks")) | extras,
    )


def _bounds(problem: Problem, own: Estimate, gap: Estimate, immediate: Estimate) -> dict[str, Any]:
    """The result's fields that the dual gives."""
    dual = Estimate(own.value + gap.value, math.hypot(own.std_error, gap.std_error))
    ends = (max(side.interval[i], immediate.value) for i, side in enumerate((own, dual)))
    bounds = sorted(problem.sign * end for end in ends)
    if problem.timeline.coarse is not None:
        return {"grid_bounds": bounds}
    side = "upper_bound" if problem.sign > 0 else "lower_bound"
    return {"bounds": bounds, side: max(dual, immediate).times(problem.sign)}


def _premium(found: Price, best: Estimate, stopped: bool) -> Estimate:
    if stopped:
        return Estimate(best.value - found.european.value, found.european.std_error)
    return found.premium


def _checks_itself(policy: Policy, settings: Evaluation) -> bool:
    if settings.self_check is not None:
        return settings.self_check
    process = policy.problem.process
    # With hidden state, the bound is for someone who sees it.
    return policy.value is not None and not process.hidden and process.supply("outer") is None


def _immediate(policy: Policy) -> Estimate:
    """The reward of stopping at a settled start, or minus infinity if there is no such choice."""
    problem = policy.problem
    if problem.rights and problem.timeline.expires_today:
        return Estimate(
            max(problem.immediate_reward(), -math.inf if problem.rights.least else 0), 0
        )
    if not policy.settles_start:
        return Estimate(-math.inf, 0.0)
    return Estimate(policy.problem.immediate_reward(), 0.0)


def _notes(found: Price, settings: Evaluation, stopped: bool) -> list[str]:
    notes, (shortfall, error) = [], found.premium
    if not stopped and -shortfall > max(3 * error, 1e-5 * abs(found.waiting.value)):
        notes.append(
            f"The policy does worse than holding to maturity, by {-shortfall:.2g}. Train it longer."
        )
    if not stopped and found.waiting.std_error > (settings.target_std_error or math.inf):
        notes.append("The paths ran out before the standard error reached its target.")
    return notes


def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("torch", "lightning", "numba", "numpy")}
    return {"stopping": __version__, "python": platform.python_version(), **packages}
