"""The hard rule applied to a block of paths: stop at the first logit of at least 0."""

from typing import NamedTuple

import torch
from torch import Tensor

from stopping.policy.policy import Policy
from stopping.policy.simulation import Paths


class Outcome(NamedTuple):
    date: Tensor  # [path]: when each path stopped, having let a settled start pass
    control: Tensor  # [path]: the hedge's gains until then, which have mean zero

    def at_stop(self, values: Tensor) -> Tensor:
        """Of values [date, path], each path's at its stopping date."""
        return values.gather(0, self.date[None])[0]


@torch.no_grad()
def roll_out(policy: Policy, paths: Paths, hedged: bool) -> Outcome:
    """On the CPU, paths are dropped as they stop. Counting them would stall any other device."""
    if not paths.features.is_cpu:
        return roll_out_whole(policy, paths, hedged)
    features, last = paths.features, policy.problem.last
    count, value = features.shape[1], policy.value if hedged else None
    stopped, alive = torch.full((count,), last), torch.arange(count)
    control = features.new_zeros(count)
    for date in range(last):
        now, thinned = slice(date, date + 1), len(alive) < count
        seen = features[date].index_select(0, alive) if thinned else features[date]
        inputs = policy.standardise(seen[None], now)
        stops = policy.logits(inputs, seen[None, :, -1], now)[0] >= 0
        if value is not None:
            shocks = paths.shocks[date].index_select(0, alive) if thinned else paths.shocks[date]
            gains = value.gains(value(inputs, now)[1], shocks[None])[0]
            control.index_add_(0, alive, gains.masked_fill_(stops, 0))
        if stops.any():
            stopped[alive[stops]] = date
            alive = alive[~stops]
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
        control = (policy.value.gains(policy.value(inputs)[1], paths.shocks) * waiting).sum(0)
    return Outcome(waiting.sum(0), control * policy.unit)
