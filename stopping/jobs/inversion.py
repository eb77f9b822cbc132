"""The value of one input at which the price meets a target.

Short trainings and a few common paths come close to it. One whole run there gives a precise price,
and the slope of its policy's value covers the little that is left.
"""

import dataclasses
import functools
import math
import time
from typing import Any

from stopping.effort.pricing import trial_paths
from stopping.errors import InputError, listening, under, unheard, warn
from stopping.jobs.fit import Output, fit
from stopping.jobs.settings import Settings
from stopping.policy.policy import Policy
from stopping.policy.transfer import in_market
from stopping.pricing import search
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation, Implied
from stopping.pricing.valuation import check_request, value
from stopping.problem.payoffs.bond import CallableBond
from stopping.problem.problem import Problem
from stopping.problem.rebuilding import Input
from stopping.simulation.fastest import simulator
from stopping.training import cluster

_ROUNDS = 8  # short trainings
_SLOPE_ERROR = 0.05  # an allowance, as a share of the last step
_PRECISE = 5e-4  # of the answer: with a larger standard error, the paths are doubled
_FLAT = 0.25  # of the slope on the other side


def fit_implied(
    problem: Problem,
    settings: Settings,
    output: Output | None,
    started: float,
    devices: Any = "auto",
    start: Policy | None = None,
) -> Result:
    """Like `fit`, but at the value that `settings.implied` asks for, if it asks for one."""
    if settings.implied.key is None:
        return fit(problem, settings, output, started, devices, start)
    with listening(inherit=True):
        inversion = _Inversion(problem, settings, 1 if devices == "auto" else devices)
        with unheard():
            near = float(f"{inversion.approach(start):.6g}")
        plain = dataclasses.replace(settings, implied=Implied())
        finish = functools.partial(inversion.finished, near)
        given = inversion.input.set_to(near), plain, output, started, inversion.devices
        return fit(*given, finish=finish)


def check(problem: Problem, settings: Settings) -> Input:
    """The input to solve for, unless the request makes no sense."""
    if settings.implied.clean and not isinstance(problem.payoff, CallableBond):
        raise InputError("implied.clean", "applies only to a bond")
    with under("implied.key"):
        return Input(problem, settings.implied.key or "")


class _Inversion:
    def __init__(self, problem: Problem, settings: Settings, devices: Any) -> None:
        self.input, self.settings, self.devices = check(problem, settings), settings, devices
        check_request(problem, settings.evaluation)
        several = [settings.trainer.get(key, 1) for key in ("devices", "num_nodes")]
        if cluster.launched() or any(count not in (1, "1") for count in several):
            raise InputError("implied.key", "is solved for on one device; a book can use several")
        self.asked, self.target = settings.implied, settings.implied.target or 0.0
        # The search must not see the paths that the answer is priced on.
        self.seed = (settings.seed_everything + 1) % 2**32
        self.paths: int | None = None if problem.process.supply("evaluation") else 2048

    def _miss_of(self, result: Result) -> float:
        return result.price - (result.accrued or 0) * self.asked.clean - self.target

    def _trial(self, at: float) -> Problem:
        """Without the bias of time steps, which the last run measures."""
        problem = self.input.set_to(at)
        if not problem.process.has_step_bias:
            return problem
        return problem.with_process(problem.process._with(has_step_bias=False))

    def _evaluation(self) -> Evaluation:
        reduced = self.settings.evaluation.variance_reduction
        return Evaluation(paths=self.paths, variance_reduction=reduced, self_check=False)

    def _priced(self, policy: Policy, at: float) -> Result:
        """A policy's value at another value of the input, on the common paths."""
        moved = in_market(policy, self._trial(at))
        return value(moved, self._evaluation(), self.seed, Loop(), time.monotonic())

    def _miss(self, policy: Policy, at: float) -> float | None:
        try:
            return self._miss_of(self._priced(policy, at))
        except InputError:
            return None

    def _trained(self, at: float, start: Policy | None) -> Policy:
        problem, settings = self._trial(at), self.settings
        steps = settings.with_steps(problem).trainer["max_steps"]
        steps = steps if settings.model.objective.backward else -(-steps // 6)
        trainer = {key: settings.trainer[key] for key in {"accelerator"} & set(settings.trainer)}
        brief = dataclasses.replace(
            settings,
            seed_everything=self.seed,
            trainer=trainer | {"max_steps": steps, "enable_progress_bar": False},
            evaluation=dataclasses.replace(self._evaluation(), paths=self.paths and 64),
            implied=Implied(),
        )
        policy = fit(problem, brief, None, time.monotonic(), self.devices, start).policy
        if self.paths:
            self.paths = trial_paths(simulator(policy.view))
        return policy

    def approach(self, start: Policy | None) -> float:
        """A value near the answer."""
        at, key = self.input.value, self.input.key
        self._check_against_exercise_today(self._nudged())
        policy = self._trained(at, start)
        for round_ in range(1, _ROUNDS + 1):
            here, before = self._priced(policy, at), at
            close = max(here.std_error / 2, 1e-5 * abs(here.price))
            first = self._miss_of(here)
            at, miss = search.nearest(functools.partial(self._miss, policy), at, first, close)
            if abs(miss) <= 8 * close and (search.is_near(at, before) or round_ == _ROUNDS):
                return at
            if round_ == _ROUNDS or abs(first) - abs(miss) <= close:
                break
            try:
                policy = self._trained(at, policy)
            except InputError:
                break
        cause = f"cannot be reached: the price comes no closer than about {self.target + miss:.5g}"
        raise InputError("implied.target", f"{self.target:g} {cause}, at a {key} of {at:.4g}")

    def _nudged(self) -> Problem:
        """The problem with the input a little different, unless it cannot be."""
        at, failures = self.input.value, []
        for side in (1, -1):
            try:
                return self.input.set_to(at + side * math.pi / 1000 * search.size_of(at))
            except InputError as error:
                failures.append(error)
        raise InputError("implied.key", f"{self.input.key} cannot be varied: {failures[0]}")

    def _check_against_exercise_today(self, nudged: Problem) -> None:
        """What stopping at once pays limits the price, unless the input changes that too."""
        problem = self.input.problem
        if problem.rights or problem.process.random_start or not problem.has_choice(0):
            return
        if (reward := problem.immediate_reward()) != nudged.immediate_reward():
            return
        limit = problem.sign * reward - getattr(problem.payoff, "accrued", 0) * self.asked.clean
        if math.isclose(self.target, limit, rel_tol=1e-6):
            cause = f"a range of values meets {self.target:g}, since stopping today pays just that"
            raise InputError("implied.target", cause)
        if problem.sign * (self.target - limit) < 0:
            cause = f"{self.target:g} cannot be reached, since stopping today pays {limit:.6g}"
            raise InputError("implied.target", cause)

    def finished(self, at: float, result: Result) -> Result:
        """The whole run's result at a value, with the answer."""
        size, began = search.size_of(at), time.monotonic()
        miss = Estimate(self._miss_of(result), result.std_error)
        with unheard():
            here = self._miss_of(self._priced(result.policy, at))
            step = search.STEP * size
            slopes = self._slopes(result, at, here, step)
            if miss.std_error > _PRECISE * size * abs(sum(slopes) / 2):
                miss = self._on_more_paths(result, miss)
            move = search.along_parabola(miss.value, slopes, step)
            if abs(move) > step:
                step = min(abs(move), size / 2)
                slopes = self._slopes(result, at, here, step)
                move = search.along_parabola(miss.value, slopes, step)
        error = math.hypot(miss.std_error / (sum(slopes) / 2), _SLOPE_ERROR * move)
        if error > size / 4 or (abs(move) > size / 2 and abs(miss.value) > 4 * miss.std_error):
            raise self._no_single_value(at)
        notes = list(result.notes)
        if not search.is_near(at + move, at):
            notes.append(
                f"The answer lies far from the {at:g} that was priced, so it is an extrapolation. "
                f"Solve again from {at + move:.4g}."
            )
            warn(notes[-1])
        asked = {"key": self.input.key, "target": self.target, "clean": self.asked.clean}
        return dataclasses.replace(
            result,
            implied=asked | {"priced_at": at, "answer": Estimate(at + move, error)},
            notes=notes,
            seconds=result.seconds + time.monotonic() - began,
        )

    def _on_more_paths(self, result: Result, miss: Estimate) -> Estimate:
        """The mean with the miss on as many fresh paths, unless their number is not ours to set."""
        asked = self.settings.evaluation
        if asked.paths or asked.target_std_error or not self.paths:
            return miss
        again = dataclasses.replace(self._evaluation(), paths=result.paths)
        other = value(result.policy, again, (self.seed + 1) % 2**32, Loop(), time.monotonic())
        return miss.plus(Estimate(self._miss_of(other), other.std_error)).times(0.5)

    def _slopes(self, result: Result, at: float, here: float, step: float) -> tuple[float, float]:
        """Those of the price below and above a value, unless it is flat on either side."""
        slopes = search.slopes_around(functools.partial(self._miss, result.policy), at, here, step)
        below, above = slopes or (0.0, 0.0)
        smaller, larger = sorted((abs(below), abs(above)))
        if below * above <= 0 or smaller < _FLAT * larger or larger * step < 1e-7 * result.price:
            raise self._no_single_value(at)
        return below, above

    def _no_single_value(self, at: float) -> InputError:
        cause = f"near a {self.input.key} of {at:.4g}, the price hardly moves with it"
        return InputError("implied.target", f"a range of values meets {self.target:g}: {cause}")
