"""The hard rule applied to a block of paths, dropping each once it has stopped."""

from typing import NamedTuple

import torch
from torch import Tensor

from stopping.policy.policy import Policy
from stopping.policy.simulation import Paths


class Outcome(NamedTuple):
    date: Tensor  # [path]: when each path stopped
    control: Tensor  # [path]: the hedge's gains until then, which have mean zero

    def at_stop(self, values: Tensor) -> Tensor:
        """Of values [date, path], each path's at its stopping date."""
        return values.gather(0, self.date[None])[0]


@torch.no_grad()
def roll_out(policy: Policy, paths: Paths, hedged: bool) -> Outcome:
    """Stop each path at the first date whose logit is at least 0, a settled start aside."""
    features, last = paths.features, policy.problem.last
    count, device = features.shape[1], features.device
    stopped = torch.full((count,), last, device=device)
    control = torch.zeros(count, device=device)
    value = policy.value if hedged else None
    if device.type != "cpu":
        # Counting the survivors would stall the device at every date.
        inputs = policy.standardise(features[:-1])
        stops = policy.logits(inputs, features[:-1, :, -1]) >= 0
        waiting = stops.cumsum(0) == 0
        if value is not None:
            control = (value.gains(value(inputs)[1], paths.shocks) * waiting).sum(0)
        return Outcome(waiting.sum(0), control * policy.unit)
    alive = torch.arange(count)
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
