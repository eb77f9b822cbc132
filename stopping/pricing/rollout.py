"""The hard rule applied to a block of paths: stop at the first logit of at least 0."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import stops
from stopping.kernels.parallel import threads
from stopping.kernels.tensors import array
from stopping.policy.policy import Policy
from stopping.simulation.plain import Paths


class Outcome(NamedTuple):
    date: Tensor  # [path]: when each path stopped, having let a settled start pass
    control: Tensor  # [path]: the hedge's gains until then, which have mean zero

    def at_stop(self, values: Tensor) -> Tensor:
        """Of values [date, path], each path's at its stopping date."""
        return values.gather(0, self.date[None])[0]

    def earned(self, paths: Paths) -> Tensor:
        """Each path's reward [path], less the hedge's gains."""
        return self.at_stop(paths.rewards) - self.control


@torch.no_grad()
def roll_out(policy: Policy, paths: Paths, hedged: bool) -> Outcome:
    """On the CPU, paths are dropped as they stop. Counting them would stall any other device."""
    if not paths.features.is_cpu:
        return roll_out_whole(policy, paths, hedged)
    way = roll_out_compiled if policy.networks.compiled else roll_out_dropping
    return way(policy, paths, hedged)


@torch.no_grad()
def roll_out_compiled(policy: Policy, paths: Paths, hedged: bool) -> Outcome:
    """A tile of surviving paths at a time, in cache."""
    _, judges = policy.networks.packed()
    bettors, stake = judges._replace(networks=0), 0.0
    if hedged and policy.value is not None:
        (_, bettors), stake = policy.value.networks.packed(), policy.value.step_size
    mean, gain = policy.mean[:, 0].numpy(), policy.scale[:, 0].reciprocal().numpy()
    rule = stops.Rule(mean, gain, judges, policy.skip_worthless, bettors, np.float32(stake))
    control = torch.zeros_like(paths.rewards[0])
    date = torch.full(control.shape, policy.problem.last)
    seen = array(paths.features), array(paths.shocks)
    stops.follow(rule, seen, (date.numpy(), control.numpy()), threads())
    return Outcome(date, control * policy.unit)


@torch.no_grad()
def roll_out_dropping(policy: Policy, paths: Paths, hedged: bool) -> Outcome:
    """A date at a time, for networks of any kind."""
    features, last = paths.features, policy.problem.last
    count, value = features.shape[1], policy.value if hedged else None
    stopped, alive = torch.full((count,), last), torch.arange(count)
    control = features.new_zeros(count)
    for date in range(last):
        now, thinned = slice(date, date + 1), len(alive) < count
        seen = features[date].index_select(0, alive) if thinned else features[date]
        inputs = policy.standardise(seen[None], now)
        stopping = policy.logits(inputs, seen[None, :, -1], now)[0] >= 0
        if value is not None:
            shocks = paths.shocks[date].index_select(0, alive) if thinned else paths.shocks[date]
            gains = value.gains(inputs, value.terms(shocks[None]), now)[0]
            control.index_add_(0, alive, gains.masked_fill_(stopping, 0))
        if stopping.any():
            stopped[alive[stopping]] = date
            alive = alive[~stopping]
            if not len(alive):
                break
    return Outcome(stopped, control * policy.unit)


@torch.no_grad()
def roll_out_whole(policy: Policy, paths: Paths, hedged: bool) -> Outcome:
    """Every date of every path at once."""
    features = paths.features[:-1]
    inputs = policy.standardise(features)
    waiting = (policy.logits(inputs, features[..., -1]) >= 0).cumsum(0) == 0
    control = torch.zeros_like(paths.rewards[0])
    if hedged and policy.value is not None:
        control = (policy.value.gains(inputs, policy.value.terms(paths.shocks)) * waiting).sum(0)
    return Outcome(waiting.sum(0), control * policy.unit)
