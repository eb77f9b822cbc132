"""Everything that is asked of a trained policy, gathered into one result."""

import math
import platform
import time
from importlib import metadata

from stopping.errors import under, warn
from stopping.policy.policy import Policy
from stopping.pricing.doubts import gap_note, kink_note, start_notes, tail_note
from stopping.pricing.dual import duality_gap, rough_gap
from stopping.pricing.greeks import check_greeks, greeks
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate
from stopping.pricing.price import Price, price
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.problem.problem import Problem
from stopping.version import __version__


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
    problem, sign = policy.problem, policy.problem.sign
    found = price(policy, settings, seed, loop)
    immediate = _immediate(policy)
    stop = immediate.value >= found.waiting.value
    stop = stop and not (policy.worthless_is_useless and immediate.value == 0)
    expired = problem.exercise.expires_today
    if expired:
        stop, found = True, found._replace(waiting=immediate, european=immediate)
    policy.stop_at_start.fill_(stop)
    best, notes = immediate if stop else found.waiting, start_notes(problem, stop)
    notes += _notes(found, settings, stop)
    dual = bounds = sensitivities = gap = shortfall = None
    doubts = tail_note(found)
    if settings.upper_bound:
        gap = duality_gap(policy, found.waiting, found.paths, seed, loop)
        waiting = Estimate(found.waiting.value + gap.value, math.hypot(found.waiting[1], gap[1]))
        dual = max(waiting, immediate).times(sign)
        low, high = (
            max(side.interval[i], immediate.value)
            for i, side in enumerate((found.waiting, waiting))
        )
        bounds = sorted((sign * low, sign * high))
    elif _checks_itself(policy, settings):
        gap = rough_gap(policy, seed, loop)
    if gap is not None:
        # If the policy stops at once, only what waiting might earn beyond that is at stake.
        shortfall = Estimate(max(found.waiting.value + gap.value - best.value, 0.0), gap.std_error)
        doubts += gap_note(policy, shortfall, best.value)
    for doubt in doubts:
        warn(doubt)
    notes += doubts
    if settings.greeks:
        sensitivities, remarks = greeks(
            policy, found.paths, settings.variance_reduction, seed, loop
        )
        notes += remarks + kink_note(policy, immediate, found.waiting)
    exercised = [1.0] + [0.0] * problem.last if stop else found.exercised
    shown = slice(0 if problem.exercise.at_start else 1, 1 if expired else None)
    calendar, times = problem.exercise.calendar, problem.times[shown].tolist()
    best = best.times(sign)
    return Result(
        price=best.value,
        std_error=best.std_error,
        interval=best.interval,
        paths=found.paths,
        european=found.european.times(sign),
        exercise_times=times,
        exercise_probability=exercised[shown],
        upper_bound=dual if sign > 0 else None,
        lower_bound=dual if sign < 0 else None,
        bounds=bounds,
        greeks=sensitivities,
        notes=notes,
        seconds=time.monotonic() - started,
        seed=seed,
        versions=_versions(),
        policy=policy,
        device=loop.team.describe(),
        gap=shortfall,
        premium=_premium(found, best.times(sign), stop).times(sign),
        exercise_dates=[calendar.show(time) for time in times] if calendar.today else None,
    )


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
