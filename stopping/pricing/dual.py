"""How far a policy can be from the best one: the dual bound of Rogers, and Haugh and Kogan.

For any martingale M, the mean of max(reward - M) over the dates is at least the true value. Here
M moves by V(next state) less the mean of V over fresh one-step samples, so it is a martingale
whatever V is. A good V only makes the bound tight.
"""

import math

import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.policy.fused import simulator
from stopping.policy.policy import Policy
from stopping.policy.simulation import Paths, Simulator
from stopping.pricing.loop import Loop, block_size, power_of_two
from stopping.pricing.moments import Estimate, Moments, Sample
from stopping.pricing.price import Price
from stopping.pricing.rollout import roll_out
from stopping.problem.problem import State

INNER = 512
FEWEST, MOST = 1024, 2**17


def duality_gap(
    policy: Policy, price: Price, seed: int, loop: Loop, inner: int = INNER
) -> Estimate:
    """What to add to the value of waiting to get an upper bound on it."""
    device = loop.team.device
    gaps = _Gaps(
        policy, Simulator(policy.view, device), simulator(policy.view, device), seed, inner
    )
    cells = gaps.outer.columns * policy.problem.last
    block = power_of_two(min(2e9 / (gaps.source.cost * inner), 2**24 / cells), 8, 256)
    moments = Moments(1, 2)
    budget = 2 * (price.paths + 500_000) / inner  # twice the pricing and a usual training

    def plan(done: int) -> int:
        if not done:
            return FEWEST
        (gap, error), (nested, positive) = moments.compute()[0], moments.tallies.tolist()
        # Most paths have no gap at all, so the standard error means little until many have one.
        wanted = 100 / max(positive, 1)
        if error:
            wanted = max(wanted, (error / max(price.waiting.std_error / 2, gap / 20)) ** 2)
        wanted = done * min(wanted, budget / max(nested, 1))
        return min(math.ceil(wanted / block) * block, MOST) if wanted > 1.1 * done else done

    loop.run("Bounding", moments, gaps.sample, plan, block)
    gap: Estimate = moments.compute()[0]
    return gap


class _Gaps:
    def __init__(
        self, policy: Policy, outer: Simulator, source: Simulator, seed: int, inner: int
    ) -> None:
        self.policy, self.outer, self.source = policy, outer, source
        self.seed, self.inner, self.last = seed, inner, policy.problem.last

    def sample(self, first: int, count: int) -> Sample:
        """For each outer path, the best of reward - M less the policy's."""
        policy, stream = self.policy, Stream(self.seed, "outer")
        start = self.outer.start(stream, first, count)
        states, sights, _ = zip(
            *self.outer.walk(start, range(self.last + 1), stream, first), strict=True
        )
        features = torch.stack([sight.features for sight in sights])
        rewards = torch.stack([sight.reward for sight in sights])
        outcome = roll_out(policy, Paths(features, rewards, rewards[1:, :, None]), hedged=False)
        # The best rule never stops for nothing, so the maximum may skip those dates.
        open_ = features[..., -1] > 0 if policy.worthless_is_useless else rewards.isfinite()
        open_[: policy.first], open_[-1] = False, True
        open_.scatter_(0, outcome.date[None], True)
        # A path with no choice before maturity has no gap, whatever M is.
        nested = open_[:-1].any(0).nonzero()[:, 0]
        moves = torch.zeros_like(rewards)
        for date in range(policy.first, self.last if len(nested) else 0):
            state = State(*(part[nested] for part in states[date]))
            expected = self._expected(date, state, features[date, nested], first)
            reached = self._worth(date + 1, features[date + 1, nested], rewards[date + 1, nested])
            moves[date + 1, nested] = reached - expected
        net = rewards - moves.cumsum(0)
        gap = net.masked_fill(~open_, -math.inf).amax(0) - outcome.at_stop(net)
        return Sample(gap[:, None], torch.tensor([len(nested), int((gap > 0).sum())]))

    def _worth(self, date: int, features: Tensor, rewards: Tensor) -> Tensor:
        """V [path]: the better of stopping and the value network's guess at waiting."""
        policy, now = self.policy, slice(date, date + 1)
        if policy.value is None or date == self.last:
            return rewards
        premium = policy.value.premium(policy.standardise(features[None], now), now)
        return rewards + policy.unit * premium[0].clamp_min(0)

    def _expected(self, date: int, state: State, features: Tensor, first: int) -> Tensor:
        """An unbiased estimate [path] of V at the next date, from each of the states."""
        policy, now, inner = self.policy, slice(date, date + 1), self.inner
        stream = Stream(self.seed, "inner", date, antithetic=True)
        size = max(1, min(block_size(self.source), 2**21 // self.source.held) // inner)
        means, terms = [], []
        for low in range(0, len(features), size):
            origins = State(*(part[low : low + size] for part in state))
            paths = self.source.onwards(
                origins, inner, range(date, date + 2), stream, (first + low) * inner
            )
            worth = self._worth(date + 1, paths.features[1], paths.rewards[1])
            means.append(worth.view(-1, inner).mean(1))
            if policy.value is not None:
                terms.append(policy.value.terms(paths.shocks).unflatten(1, (-1, inner)).mean(2))
        if policy.value is None:
            return torch.cat(means)
        inputs = policy.standardise(features[None], now)
        control = policy.value.gains(inputs, torch.cat(terms, dim=1), now)[0]
        return torch.cat(means) - policy.unit * control
