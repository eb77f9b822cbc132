"""Everything that is asked of a trained policy, gathered into one result."""

import math
import platform
import time
from importlib import metadata
from typing import Any

from stopping.errors import heard, under, warn
from stopping.policy.policy import Policy
from stopping.pricing.doubts import (
    boundary_note,
    correction_note,
    gap_note,
    kink_note,
    start_notes,
    tail_note,
    unpaid_note,
)
from stopping.pricing.dual import duality_gap, rough_gap
from stopping.pricing.greeks import check_greeks, greeks
from stopping.pricing.last_chance import with_last_chance
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate
from stopping.pricing.price import Price, narrowed, price
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.pricing.step_bias import NO_BIAS, StepBias, step_bias
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.problem import Problem
from stopping.problem.processes.hull_white import HullWhite
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.process import asset_names
from stopping.problem.smiles.remarks import quality
from stopping.terms.events import ACCRUED
from stopping.version import __version__, source_digest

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
    gap, bias, extras = None, None, dict[str, Any]()
    if settings.upper_bound:
        gap = Estimate(0.0, 0.0)  # where nobody decides, nobody can do better
        if not problem.payoff.is_automatic:
            gap = duality_gap(policy, found.own, found.paths, seed, loop)
        found = narrowed(policy, settings, seed, loop, found, gap)
    if problem.last_chance is not None:
        found = with_last_chance(policy, found, seed, loop)
    if problem.process.has_step_bias and not timeline.expires_today:
        bias = step_bias(policy, found, settings.variance_reduction, seed, loop)
        found = bias.applied_to(found)
    stop = timeline.expires_today or _stops_at_once(policy, immediate, found)
    policy.stop_at_start.fill_(stop)
    if problem.payoff.is_automatic and not stop:
        immediate = Estimate(-math.inf, 0.0)
    best, notes = immediate if stop else found.waiting, start_notes(problem, stop)
    notes += _notes(found, settings, stop, not problem.payoff.is_automatic)
    if gap is not None:
        called = stop and problem.payoff.is_automatic
        extras |= _bounds(problem, immediate if called else found.own, gap, immediate, bias)
        if timeline.american_grid is not None:
            notes.append(GRID_BOUNDS)
    elif _checks_itself(policy, settings):
        gap = rough_gap(policy, seed, loop)
    doubts = tail_note(found) + unpaid_note(problem, found)
    if gap is not None and not problem.payoff.is_automatic:
        # If the policy stops at once, only what waiting might earn beyond that is at stake.
        gap = Estimate(max(found.waiting.value + gap.value - best.value, 0.0), gap.std_error)
        doubts += gap_note(policy, gap, best.value)
    if not stop:
        doubts += correction_note(found, best.value)
        if bias is not None:
            doubts += bias.notes(best.value, sign, problem.process.step_is_given)
    if bias is not None:
        extras |= (NO_BIAS if stop else bias).fields(sign)
    for doubt in doubts:
        warn(doubt)
    notes += doubts
    if settings.greeks:
        extras["greeks"], remarks = greeks(policy, found.paths, settings, seed, loop)
        notes += remarks + boundary_note(policy, immediate, found) + kink_note(policy)
    if timeline.american_grid is not None:
        extras["policy_value"] = (immediate if stop else found.own).times(sign)
        extras["correction"] = (Estimate(0.0, 0.0) if stop else found.correction).times(sign)
    for interest in timeline.of(ACCRUED):
        extras["accrued"] = accrued = interest.amount or 0.0
        extras["clean_price"] = best.times(sign).value - accrued
    exercised = [1.0] + [0.0] * problem.last if stop else found.exercised
    if isinstance(problem.payoff, StructuredNote):
        extras |= _life_of(problem.payoff, problem, exercised, 0.0 if stop else found.lost)
    if smiles := smiles_of(problem.process):
        extras["surfaces"] = quality(smiles, asset_names(problem.process)) or None
    if isinstance(problem.process, HullWhite):
        extras["calibration"] = problem.process.calibration() or None
    shown = slice(0 if timeline.at_start else 1, 1 if timeline.expires_today else None)
    clock, times = timeline.clock, problem.times[shown].tolist()
    return Result(
        price=best.times(sign).value,
        std_error=best.std_error,
        interval=sorted(sign * end + 0.0 for end in _interval(found, bias, immediate, stop)),
        paths=found.paths,
        european=found.european.times(sign),
        exercise_times=times,
        exercise_probability=exercised[shown],
        notes=list(dict.fromkeys([*notes, *heard()])),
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


def _life_of(
    note: StructuredNote, problem: Problem, called: list[float], lost: float
) -> dict[str, float]:
    """The result's fields for a note. `called` is the share of the paths that end at each date."""
    *early, _ = zip(problem.times.tolist(), called, strict=True)
    ends = [*early, (problem.timeline.maturity, 1 - sum(called[:-1]))]
    life = sum(share * note.payment_time(time) for time, share in ends if share)
    return {"expected_life": life, "loss_probability": lost}


def _stops_at_once(policy: Policy, immediate: Estimate, found: Price) -> bool:
    """Where a grid's policy stops at once, its correction alone must be beyond doubt to count."""
    if policy.problem.payoff.is_automatic:
        return policy.settles_start and policy.problem.ends_today
    if policy.worthless_is_useless and immediate.value == 0:
        return False
    grid, (correction, error) = policy.problem.timeline.american_grid, found.correction
    if grid and found.stops_on_first_date:
        # Waiting for so short a time loses less than the noise of its estimate.
        return immediate.value >= found.own.value - 4 * found.own.std_error
    overshoot = grid.overshoot(correction, found.doubt.value) if grid else 0
    return immediate.value >= max(found.own.value, found.waiting.value - 2 * error - overshoot)


def _interval(found: Price, bias: StepBias | None, immediate: Estimate, stop: bool) -> list[float]:
    """For the reward, with all that is uncertain about the step's bias and the correction."""
    if stop:
        return immediate.interval
    low, high = found.waiting.interval
    if bias is not None:
        low, high = bias.widened([low, high], found.waiting.std_error)
    return [low - abs(found.doubt.value), high + abs(found.doubt.value)]


def _bounds(
    problem: Problem, own: Estimate, gap: Estimate, immediate: Estimate, bias: StepBias | None
) -> dict[str, Any]:
    """The result's fields that the dual gives."""
    dual = own.plus(gap)
    ends = [own.interval[0], dual.interval[1]]
    ends = ends if bias is None else bias.widened(ends, own.std_error)
    bounds = sorted(problem.sign * max(end, immediate.value) for end in ends)
    if problem.timeline.american_grid is not None:
        return {"grid_bounds": bounds}
    side = "upper_bound" if problem.sign > 0 else "lower_bound"
    return {"bounds": bounds, side: max(dual, immediate).times(problem.sign)}


def _premium(found: Price, best: Estimate, stopped: bool) -> Estimate:
    if stopped:
        return Estimate(best.value - found.european.value, found.european.std_error)
    return found.premium


def _checks_itself(policy: Policy, settings: Evaluation) -> bool:
    if policy.problem.payoff.is_automatic:
        return False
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


def _notes(found: Price, settings: Evaluation, stopped: bool, decides: bool) -> list[str]:
    notes, (shortfall, error) = [], found.premium
    if decides and not stopped and -shortfall > max(3 * error, 1e-5 * abs(found.waiting.value)):
        notes.append(
            f"The policy does worse than holding to maturity, by {-shortfall:.2g}. Train it longer."
        )
    if not stopped and found.waiting.std_error > (settings.target_std_error or math.inf):
        notes.append("The paths ran out before the standard error reached its target.")
    return notes


def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("torch", "lightning", "numba", "numpy")}
    ours = {"stopping": __version__, "stopping_source": source_digest()}
    return {**ours, "python": platform.python_version(), **packages}
