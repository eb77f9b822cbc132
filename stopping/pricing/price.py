"""The value of a policy on unseen paths."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from stopping.effort import pricing as effort
from stopping.effort.pricing import block_size
from stopping.errors import InputError
from stopping.kernels.streams import Stream
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Z95, Estimate, Moments, Sample, paired
from stopping.pricing.rollout import exercises, latest_exercises, outcomes, weighted
from stopping.pricing.settings import MAX_PATHS, Evaluation
from stopping.problem.payoffs.note import StructuredNote
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Paths, Simulator
from stopping.system.team import Team

_FEW_PATHS = 1024  # in larger groups than pairs, they would be too few draws for an error


class Price(NamedTuple):
    """Values are rewards, so they are negated if the problem is minimised."""

    waiting: Estimate  # if a settled start is let pass: own + correction
    european: Estimate
    premium: Estimate  # waiting - european, on the same paths
    own: Estimate  # what the policy earns on its dates
    correction: Estimate  # what an American's continuous exercise adds to that
    doubt: Estimate  # the size of the error that the correction may have
    exercised: list[float]  # the share of the paths, for each date
    paths: int
    carriers: float  # how many draws make up the noise of the price or the European, if fewer
    lost: float = 0.0  # the share of the paths on which a note repays less than its nominal

    @property
    def stops_on_first_date(self) -> bool:
        """Whether nearly all paths do. An American's today then lies well within its region."""
        return self.exercised[1] > 0.99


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
    dates, note = policy.problem.last + 1, policy.problem.payoff
    tallies = dates + isinstance(note, StructuredNote)
    grid = policy.problem.timeline.american_grid
    estimates, doubts = (grid.estimates, grid.doubt) if grid else ([[1.0]], [0.0])

    def sample(first: int, count: int) -> Sample:
        paths = source.paths(stream, first, count)
        ways = [exercises(policy, paths, rule) for rule in range(len(doubts))]
        ways.append(latest_exercises(policy, paths))
        found = outcomes(policy, paths, settings.variance_reduction, *ways)
        *rules, held = (outcome.earned(paths) for outcome in found)
        columns = [held, rules[0], weighted(doubts, rules)]
        for weights in estimates:
            best = weighted(weights, rules)
            columns += [best, best - held, best - rules[0]]
        values = torch.stack(columns, dim=1)
        counts = found[0].counts(paths)
        if isinstance(note, StructuredNote):
            counts = torch.cat((counts, _losses(note, policy, paths, found[0].date)))
        return Sample(paired(values, stream.copies), counts)

    moments, block = Moments(3 + 3 * len(estimates), tallies), block_size(source)
    plan = plan_paths(settings, source, stream, loop.team, lambda: moments.compute()[3])
    paths = loop.run(stage, moments, sample, plan, block)
    european, own, doubt, *corrected = moments.compute()
    waiting, premium, correction = max(corrected[i : i + 3] for i in range(0, len(corrected), 3))
    shares = (moments.tallies / paths).tolist()
    carriers = min(moments.carriers()[column] for column in (0, 3))
    found = waiting, european, premium, own, correction, doubt
    return Price(*found, shares[:dates], paths, carriers, *shares[dates:])


def _losses(note: StructuredNote, policy: Policy, paths: Paths, stops: Tensor) -> Tensor:
    """How many of the paths end with less than the nominal, as [1]."""
    last, full = policy.problem.last, note.repaid_in_full(policy.problem.timeline.maturity)
    short = paths.features[-1, :, -1] < full * (1 - 1e-6)
    return (short & (stops == last)).sum(0, keepdim=True)


def narrowed(
    policy: Policy, settings: Evaluation, seed: int, loop: Loop, found: Price, gap: Estimate
) -> Price:
    """The price on more paths, if a few seconds of them make the bounds as narrow as usual."""
    asked = settings.paths or settings.target_std_error
    # The bounds are gap + Z95 * (error + hypot(error, the gap's error)) apart.
    room = (effort.WIDTH * abs(found.own.value) - gap.value) / Z95
    if asked or policy.problem.timeline.american or room <= gap.std_error:
        return found
    source = simulator(policy.view, loop.team.device)
    error, block = (room - gap.std_error**2 / room) / 2, block_size(source)
    budget = effort.most_paths(source, loop.team)
    wanted = found.paths * (found.own.std_error / error) ** 2
    if not 0 < wanted - found.paths <= min(3 * found.paths, budget / 2):
        return found
    paths = math.ceil(wanted / block) * block
    loop.extend("Pricing", "Narrowing", paths)
    return price(policy, replace(settings, paths=paths), seed, loop, stage="Narrowing")


def plan_paths(
    settings: Evaluation,
    source: Simulator,
    stream: Stream,
    team: Team,
    so_far: Callable[[], Estimate],
) -> Callable[[int], int]:
    """How many paths are wanted, given those done."""
    target, supply = settings.target_std_error, source.problem.process.supply(stream.purpose)
    budget = effort.most_paths(source, team)
    block, relative = block_size(source), effort.relative_error(team)
    most = settings.paths or supply or (MAX_PATHS if target else budget)
    most += -most % stream.copies
    if target is None and (settings.paths or supply):
        return lambda _: most

    def plan(done: int) -> int:
        wanted: float = effort.first_paths(source, team)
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
