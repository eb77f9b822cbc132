"""The value of a policy on unseen paths."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch

from stopping.errors import InputError
from stopping.kernels.streams import Stream
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop, block_size
from stopping.pricing.moments import Z95, Estimate, Moments, Sample, paired
from stopping.pricing.rollout import exercises, latest_exercises, outcomes
from stopping.pricing.settings import MAX_PATHS, Evaluation
from stopping.pricing.team import Team
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Simulator

RELATIVE_ERROR = 1e-4
WIDTH = 4.9e-4  # of the bounds, as a share of the price: just under 0.05%
FEWEST_PATHS = 2**14  # that the default budget allows, however slow they are
WORK = 2.5e10  # in the units of Simulator.cost: some ten seconds on two cores
_FEW_PATHS = 1024  # in larger groups than pairs, they would be too few draws for an error
_RIGHTS_COST = 400  # more for each date, in the same units


class Price(NamedTuple):
    """Values are rewards, so they are negated if the problem is minimised."""

    waiting: Estimate  # if a settled start is let pass: own + correction
    european: Estimate
    premium: Estimate  # waiting - european, on the same paths
    own: Estimate  # what the policy earns on its dates
    correction: Estimate  # what an American's continuous exercise adds to that
    exercised: list[float]  # the share of the paths, for each date
    paths: int
    carriers: float  # how many draws make up the noise of the price or the European, if fewer


def price(
    policy: Policy,
    settings: Evaluation,
    seed: int,
    loop: Loop,
    purpose: str = "evaluation",
    stage: str = "Pricing",
) -> Price:
    source = simulator(policy.view, loop.team.device)
    stream = source.stream(seed, purpose, reduced=settings.variance_reduction)
    if settings.paths and (settings.paths % stream.copies or settings.paths < _FEW_PATHS):
        stream = replace(stream, reuse=1)
    dates = policy.problem.last + 1
    american = policy.problem.timeline.coarse is not None

    def sample(first: int, count: int) -> Sample:
        paths = source.paths(stream, first, count)
        ways = [exercises(policy, paths), latest_exercises(policy, paths)]
        ways += [exercises(policy, paths, rule=1)] if american else []
        found = outcomes(policy, paths, settings.variance_reduction, *ways)
        own, held, *coarse = (outcome.earned(paths) for outcome in found)
        correction = own - coarse[0] if american else torch.zeros_like(own)
        best = own + correction
        values = torch.stack((best, held, best - held, own, correction), dim=1)
        return Sample(paired(values, stream.copies), found[0].counts(paths))

    moments, block = Moments(5, dates), block_size(source)
    plan = plan_paths(settings, source, stream, loop.team, lambda: moments.compute()[0])
    paths = loop.run(stage, moments, sample, plan, block)
    exercised, carriers = (moments.tallies / paths).tolist(), min(moments.carriers()[:2])
    return Price(*moments.compute(), exercised, paths, carriers)  # type: ignore[call-arg]


def narrowed(
    policy: Policy, settings: Evaluation, seed: int, loop: Loop, found: Price, gap: Estimate
) -> Price:
    """The price on more paths, if a few seconds of them bring the bounds within WIDTH."""
    asked = settings.paths or settings.target_std_error
    # The bounds are gap + Z95 * (error + hypot(error, the gap's error)) apart.
    room = (WIDTH * abs(found.own.value) - gap.value) / Z95
    if asked or policy.problem.timeline.american or room <= gap.std_error:
        return found
    source = simulator(policy.view, loop.team.device)
    error, block = (room - gap.std_error**2 / room) / 2, block_size(source)
    wanted = found.paths * (found.own.std_error / error) ** 2
    if not 0 < wanted - found.paths <= min(3 * found.paths, _budget(source, loop.team) / 2):
        return found
    paths = math.ceil(wanted / block) * block
    loop.extend("Pricing", "Narrowing", paths)
    return price(policy, replace(settings, paths=paths), seed, loop, stage="Narrowing")


def _budget(source: Simulator, team: Team) -> int:
    """The most paths that pricing takes unasked."""
    cost = source.cost + (_RIGHTS_COST * source.problem.last if source.problem.rights else 0)
    return team.power * int(min(max(WORK / cost, FEWEST_PATHS), 2**22))


def plan_paths(
    settings: Evaluation,
    source: Simulator,
    stream: Stream,
    team: Team,
    so_far: Callable[[], Estimate],
) -> Callable[[int], int]:
    """How many paths are wanted, given those done."""
    target, supply = settings.target_std_error, source.problem.process.supply(stream.purpose)
    budget = _budget(source, team)
    block, relative = block_size(source), RELATIVE_ERROR / math.sqrt(2 * team.gpus or 1)
    most = settings.paths or supply or (MAX_PATHS if target else budget)
    most += -most % stream.copies
    if target is None and (settings.paths or supply):
        return lambda _: most

    def plan(done: int) -> int:
        wanted: float = min(2**15, budget // 4)
        if done:
            value, error = so_far()
            if error == 0:
                # Nothing but zeros may mean that the payoff is rare, not that there is none.
                return done if value else min(most, budget)
            shortfall = error / (target or relative * abs(value) or error / 2)
            if shortfall <= 1:
                return done
            wanted = done * shortfall**2 * 1.02
            if wanted > most == MAX_PATHS:
                raise InputError("evaluation.target_std_error", f"would take {wanted:.1g} paths")
        return min(most, math.ceil(wanted / block) * block)

    return plan
