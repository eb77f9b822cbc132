"""How far a policy can be from the best one: the dual bound of Rogers, and Haugh and Kogan.

For any martingale M, the mean of max(reward - M) over the dates is at least the true value. Here
M moves by V(next state) less the mean of V over fresh one-step samples, so it is a martingale
whatever V is. A good V only makes the bound tight.
"""

import math
import operator
from collections.abc import Callable

import torch
from torch import Tensor

from stopping.effort import pricing as effort
from stopping.kernels.streams import StratifiedStream, Stream
from stopping.policy.networks import EVERY
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate, Moments, Sample
from stopping.pricing.rollout import roll_out
from stopping.problem.problem import State
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Paths, Simulator
from stopping.system import signals

_FEW_ASSETS = 64
_POSITIVE = 30  # paths with a gap: most have none, so the error means little until so many do
Move = Callable[..., Tensor]


def duality_gap(
    policy: Policy, waiting: Estimate, paths: int, seed: int, loop: Loop, inner: int | None = None
) -> Estimate:
    """What to add to the value of waiting to get an upper bound on it. That value, and the
    paths that it took, say how much work the gap deserves."""
    nesting = effort.bound_nesting(simulator(policy.view, loop.team.device), paths, loop.team)
    gaps, moments = _Gaps(policy, loop.team.device, seed, inner or nesting.inner), Moments(1, 2)
    block, budget = gaps.block, nesting.most * nesting.inner / gaps.inner

    def plan(done: int) -> int:
        if not done:
            return nesting.fewest
        (gap, error), (nested, positive) = moments.compute()[0], moments.tallies.tolist()
        wanted = _POSITIVE / max(positive, 1)
        if error:
            wanted = max(wanted, (error / max(waiting.std_error / 2, gap / 20)) ** 2)
        wanted = done * min(wanted, budget / max(nested, 1))
        if wanted <= 1.1 * done:
            return done
        return min(math.ceil(wanted / block) * block, effort.MOST_OUTER)

    loop.run("Bounding", moments, gaps.sample, plan, block)
    gap: Estimate = moments.compute()[0]
    return gap


def rough_gap(policy: Policy, seed: int, loop: Loop) -> Estimate:
    """The same on few paths. It is as valid, and wider by the noise of its inner samples."""
    device = loop.team.device
    nesting = effort.check_nesting(simulator(policy.view, device), policy.value is not None)
    gaps, moments = _Gaps(policy, device, seed, nesting.inner), Moments(1, 2)
    loop.run("Checking", moments, gaps.sample, lambda _: nesting.fewest, gaps.block)
    gap: Estimate = moments.compute()[0]
    return gap


class _Gaps:
    def __init__(self, policy: Policy, device: torch.device, seed: int, inner: int) -> None:
        self.outer, self.source = Simulator(policy.view, device), simulator(policy.view, device)
        problem = policy.problem
        stratified = isinstance(self.outer.inner_stream(seed, 0, inner), StratifiedStream)
        unhedged = problem.payoff.barriers and policy.view.hedge.breaches is None
        if stratified and unhedged and problem.process.assets <= _FEW_ASSETS:
            self.source = self.outer  # slower, but its samples remove the noise of the jump
        self.policy, self.seed, self.inner, self.last = policy, seed, inner, policy.problem.last
        holders = policy.rights.cumulated.shape[1] if policy.rights else 0
        self.block, self.samples = effort.nested_blocks(self.source, inner, holders)

    def sample(self, first: int, count: int) -> Sample:
        """For each outer path, the best of reward - M less the policy's."""
        policy, stream = self.policy, Stream(self.seed, "outer")
        start = self.outer.start(stream, first, count)
        states, seen = zip(
            *self.outer.walk(start, 1, range(self.last + 1), stream, first), strict=True
        )
        features = torch.stack([now.features for now in seen])
        rewards = torch.stack([now.rewards for now in seen])

        def move(date: int, rows: Tensor | slice = EVERY) -> Tensor:
            """M's increment after a date, on some of the paths."""
            state, after = (states[day].map(lambda part: part[rows]) for day in (date, date + 1))
            reached = features[date + 1, rows], rewards[date + 1, rows], after.deflator
            expected = self._expected(date, state, features[date, rows], first)
            return self._worth(date + 1, *reached) - expected

        if policy.rights:
            gap, nested = self._gap_by_count(features, rewards, move), count
        else:
            gap, nested = self._gap_of_one_right(features, rewards, move)
        return Sample(gap[:, None], torch.tensor([nested, int((gap > 0).sum())]))

    def _gap_by_count(self, features: Tensor, rewards: Tensor, move: Move) -> Tensor:
        """Each state of the holder has a martingale of its own (Schoenmakers 2012)."""
        policy, rights = self.policy, self.policy.rights
        assert rights is not None
        rule = rights.by_rule(policy.scores(policy.standardise(features[:-1])), features[..., -1])
        best, own = (rights.step_back(self.last, rewards[-1], None, c) for c in (rights.best, rule))
        for date in reversed(range(self.last)):
            increment = move(date)
            best = rights.step_back(date, rewards[date], best.sub_(increment), rights.best)
            own = rights.step_back(date, rewards[date], own.sub_(increment), rule)
        return (best - own)[:, 0, -1]

    def _gap_of_one_right(
        self, features: Tensor, rewards: Tensor, move: Move
    ) -> tuple[Tensor, int]:
        """The same in closed form, and how many paths needed inner samples."""
        policy, first = self.policy, self.policy.problem.first_choice
        outcome = roll_out(policy, Paths(features, rewards, rewards[1:, :, None]), hedged=False)
        # The best rule never stops for nothing, so the maximum may skip those dates.
        open_ = features[..., -1] > 0 if policy.worthless_is_useless else rewards.isfinite()
        open_[:-1] &= ~policy.closed[:, :, 0]
        open_[-1] = True
        open_.scatter_(0, outcome.date[None], True)
        # Until a path has had a choice, M moves all that it could choose alike.
        needed = open_[:-1].cumsum(0) > 0
        moves = torch.zeros_like(rewards)
        for date in range(first, self.last):
            if len(rows := needed[date].nonzero()[:, 0]):
                moves[date + 1, rows] = move(date, rows)
        net = rewards - moves.cumsum(0)
        gap = net.masked_fill(~open_, -math.inf).amax(0) - outcome.at_stop(net)
        return gap, math.ceil(int(needed.sum()) / self.last)

    def _worth(
        self, date: int, features: Tensor, rewards: Tensor, deflator: Tensor | None
    ) -> Tensor:
        """V [path, ...]: the better of exercising and the value network's guess at waiting."""
        policy, waiting = self.policy, None
        if policy.value is not None and date < self.last:
            waiting = policy.waiting_value(date, features, rewards, deflator)
        if policy.rights:
            return policy.rights.step_back(date, rewards, waiting, policy.rights.best)
        return rewards if waiting is None else rewards.maximum(waiting)

    def _mean_worth(self, date: int, paths: Paths) -> Tensor:
        """The mean of V over each group of inner samples, which hold this one date."""
        policy, groups = self.policy, (-1, self.inner)
        deflator = None if paths.deflators is None else paths.deflators[0]
        features, rewards = paths.features[0], paths.rewards[0]
        if policy.rights is None or policy.value is None or date == self.last:
            return self._worth(date, features, rewards, deflator).unflatten(0, groups).mean(1)
        series = policy.waiting_series(date, features, rewards, deflator).unflatten(0, groups)
        return policy.rights.expected_best(date, series, rewards.view(groups))

    def _expected(self, date: int, state: State, features: Tensor, first: int) -> Tensor:
        """An unbiased estimate [path, ...] of V at the next date, from each of the states."""
        policy, now, inner = self.policy, slice(date, date + 1), self.inner
        stream = self.source.inner_stream(self.seed, date, inner)
        size = max(1, self.samples // inner)
        means, terms = [], []
        for low in range(0, len(features), size):
            signals.poll()
            origins = state.map(operator.itemgetter(slice(low, low + size)))
            dates, path = range(date, date + 2), (first + low) * inner
            paths = self.source.onwards(origins, inner, dates, stream, path, with_start=False)
            means.append(self._mean_worth(date + 1, paths))
            if policy.value is not None:
                terms.append(
                    policy.value.terms(paths.shocks, now).unflatten(1, (-1, inner)).mean(2)
                )
        if policy.value is None:
            return torch.cat(means)
        inputs = policy.standardise(features[None], now)
        control = policy.unit * policy.value.gains(inputs, torch.cat(terms, dim=1), now)[0]
        control = control if state.deflator is None else control * state.deflator[:, None]
        return torch.cat(means) - (
            policy.rights.totals(date, control) if policy.rights else control[:, 0]
        )
