"""The figures of an American option that is exercised as it touches its knock-out barrier.

The simulation pays that like a rebate, which gives the right price. But it is an exercise, and the
European option does not get it.
"""

import math
import warnings

import torch

from stopping.effort.pricing import block_size
from stopping.errors import StoppingWarning
from stopping.kernels.streams import Stream
from stopping.policy.policy import Policy
from stopping.policy.settings import Inputs
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate, Moments, Sample, paired
from stopping.pricing.price import Price
from stopping.pricing.rollout import Outcome, exercises
from stopping.problem.exercise import Exercise
from stopping.problem.problem import Problem
from stopping.simulation.choice import choose_view
from stopping.simulation.plain import Paths, Simulator

_PATHS_FOR_SHARES = 2**16


def with_last_chance(policy: Policy, found: Price, seed: int, loop: Loop) -> Price:
    european = _european(policy.problem, found.paths, seed, loop)
    exercised = _shares(policy, min(found.paths, _PATHS_FOR_SHARES), seed, loop)
    premium = found.waiting.plus(european.times(-1))
    return found._replace(european=european, premium=premium, exercised=exercised)


def _european(problem: Problem, paths: int, seed: int, loop: Loop) -> Estimate:
    terms = {key: problem.exercise.arguments().get(key) for key in ("valuation_date", "day_count")}
    with warnings.catch_warnings(action="ignore", category=StoppingWarning):
        at_maturity = Exercise(problem.timeline.dates()[-1], 1, **terms)
        twin = Problem(problem.process, problem.payoff, at_maturity)
    source = Simulator(choose_view(twin, Inputs("payoff")), loop.team.device)
    stream, moments = Stream(seed, "european", antithetic=True), Moments(1)

    def sample(first: int, count: int) -> Sample:
        rewards = source.paths(stream, first, count).rewards[-1]
        return Sample(paired(rewards[:, None], stream.copies), torch.empty(0))

    loop.run("European", moments, sample, lambda _: paths, block_size(source))
    value: Estimate = moments.compute()[0]
    return value


def _shares(policy: Policy, paths: int, seed: int, loop: Loop) -> list[float]:
    """The share of the paths that exercise on each date, or at the barrier since the one before."""
    problem, stream = policy.problem, Stream(seed, "shares")
    source = Simulator(policy.view, loop.team.device)
    moments = Moments(1, problem.last + 1)
    assert problem.last_chance is not None
    column = problem.last_chance[0]  # of the memory, which records a breach
    dates = range(problem.last + 1)
    opens = int((problem.times <= problem.timeline.window[0]).sum())

    def sample(first: int, count: int) -> Sample:
        start = source.start(stream, first, count)
        states, seen = zip(*source.walk(start, 1, dates, stream, first), strict=True)
        features, rewards = (torch.stack([now[part] for now in seen]) for part in (0, 1))
        whole = Paths(features, rewards, rewards[1:, :, None])
        date = exercises(policy, whole)
        breached = torch.stack([state.memory[:, column] for state in states])
        paid = torch.stack([state.cash for state in states]).diff(dim=0) > 0
        touched = torch.nn.functional.pad((breached.diff(dim=0) > 0) & paid, (0, 0, 1, 0))
        numbers = torch.arange(len(dates), device=date.device)[:, None]
        touched &= (numbers >= opens) & (numbers <= date)
        counts = Outcome(date, rewards[0]).counts(whole) + touched.sum(1)
        return Sample(rewards[:1].T, counts)

    block = block_size(source)
    done = loop.run("Counting", moments, sample, lambda _: math.ceil(paths / block) * block, block)
    return list((moments.tallies / done).tolist())
