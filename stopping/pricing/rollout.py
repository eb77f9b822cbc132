"""The hard rule applied to a block of paths: exercise wherever a logit is at least 0.

With one right, a path's exercise is the number of its date [path]. With several, it is a flag for
each date [date, path]. Going date by date serves every policy; one right has faster ways.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping import signals
from stopping.kernels import stops
from stopping.kernels.parallel import threads
from stopping.kernels.tensors import array, floats
from stopping.policy.networks import StackedNetworks
from stopping.policy.policy import Policy
from stopping.simulation.plain import Paths


class Outcome(NamedTuple):
    date: Tensor  # when each path exercised, having let a settled start pass
    control: Tensor  # [path]: the hedge's gains until then, which have mean zero

    def at_stop(self, values: Tensor) -> Tensor:
        """Of values [date, path], each path's total over its exercises."""
        if self.date.ndim == 2:
            return (values * self.date).sum(0)
        return values.gather(0, self.date[None])[0]

    def earned(self, paths: Paths) -> Tensor:
        """Each path's reward [path], less the hedge's gains."""
        return self.at_stop(paths.rewards) - self.control

    def counts(self, paths: Paths) -> Tensor:
        """How many paths exercise on each date. One right that ends with nothing is not counted."""
        if self.date.ndim == 2:
            return self.date.sum(1).float()
        paid = (self.at_stop(paths.features[..., -1]) != 0).float()
        return paid.new_zeros(len(paths.rewards)).index_add_(0, self.date, paid)


def roll_out(policy: Policy, paths: Paths, hedged: bool) -> Outcome:
    return outcomes(policy, paths, hedged, exercises(policy, paths))[0]


@torch.no_grad()
def exercises(policy: Policy, paths: Paths, rule: int = 0) -> Tensor:
    """When a rule exercises: the policy's own, or rule 1, that of an American's coarse grid."""
    if not policy.rights and not paths.features.is_cpu:
        return exercises_at_once(policy, paths, rule)
    if not policy.rights and policy.networks.compiled:
        return exercises_compiled(policy, paths, rule)
    return exercises_by_date(policy, paths, rule)


def latest_exercises(policy: Policy, paths: Paths) -> Tensor:
    """Those of a holder who waits as long as possible, and so holds European options."""
    terms, payoffs = policy.problem.rights, paths.features[..., -1]
    if terms is None:
        return torch.full_like(payoffs[0], policy.problem.last, dtype=torch.int64)
    taken = torch.zeros_like(payoffs, dtype=torch.bool)
    for number, date in enumerate(terms.latest()):
        taken[date] = (payoffs[date] > 0) | (number < terms.least)
    return taken


@torch.no_grad()
def outcomes(policy: Policy, paths: Paths, hedged: bool, *dates: Tensor) -> list[Outcome]:
    """Each of several ways to exercise, with what the hedge wins for it."""
    if not hedged or policy.value is None:
        return [Outcome(each, torch.zeros_like(paths.rewards[0])) for each in dates]
    way = gains_by_date
    if not policy.rights and not paths.features.is_cpu:
        way = gains_at_once
    elif not policy.rights and policy.value.networks.compiled:
        way = gains_compiled
    gains = way(policy, paths, torch.stack(dates)) * policy.unit
    return list(map(Outcome, dates, gains))


def exercises_by_date(policy: Policy, paths: Paths, rule: int) -> Tensor:
    """On the CPU, paths that cannot exercise are left out. Counting them would stall a GPU."""
    features, rights, last = paths.features, policy.rights, policy.problem.last
    taken = torch.zeros_like(paths.rewards, dtype=torch.bool)
    left = torch.full_like(taken[0], rights.most if rights else 1, dtype=torch.int64)
    rested = torch.zeros_like(left)  # the first date after the rest
    for date in range(policy.problem.first_choice, last + 1):
        signals.poll()
        able, now = (left > 0) & (rested <= date), slice(date, date + 1)
        rows = able.nonzero()[:, 0] if able.is_cpu else slice(None)
        seen = features[date, rows]
        inputs = policy.standardise(seen[None], now) if date < last else seen
        if rights:
            scores = policy.scores(inputs, now)[0] if date < last else seen
            stop = rights.logits(date, scores, seen[:, -1], left[rows].clamp_min(1))[:, 0] >= 0
        elif date < last:
            stop = policy.rule_logits(inputs, seen[None, :, -1], now)[0, :, rule] >= 0
        else:
            stop = able[rows]
        taken[date, rows] = stop & able[rows]
        left -= taken[date].long()
        if rights and rights.rest[date]:
            rested.masked_fill_(taken[date], date + 1 + rights.rest[date])
    return taken if rights else taken.byte().argmax(0)


def gains_by_date(policy: Policy, paths: Paths, dates: Tensor) -> Tensor:
    value, rights = policy.value, policy.rights
    assert value is not None
    states = torch.stack([rights.states(taken) for taken in dates]) if rights else dates
    total = paths.rewards.new_zeros(len(dates), paths.rewards.shape[1])
    for date in range(policy.problem.last):
        signals.poll()
        now = slice(date, date + 1)
        inputs = policy.standardise(paths.features[now], now)
        gains = value.gains(inputs, value.terms(paths.shocks[now], now), now)[0]
        if rights:
            weights = rights.cumulated[date, :, :-1].index_select(0, states[:, date].flatten())
            won = (gains * weights.unflatten(0, total.shape)).sum(2)
        else:
            won = gains[:, 0] * (dates > date)
        total += won if paths.deflators is None else won * paths.deflators[date]
    return total


def exercises_at_once(policy: Policy, paths: Paths, rule: int) -> Tensor:
    features = paths.features[:-1]
    logits = policy.rule_logits(policy.standardise(features), features[..., -1])[..., rule]
    return ((logits >= 0).cumsum(0) == 0).sum(0)


def gains_at_once(policy: Policy, paths: Paths, dates: Tensor) -> Tensor:
    assert policy.value is not None
    inputs = policy.standardise(paths.features[:-1])
    gains = policy.value.gains(inputs, policy.value.terms(paths.shocks))[..., 0]
    gains = gains if paths.deflators is None else gains * paths.deflators[:-1]
    return torch.nn.functional.pad(gains.cumsum(0), (0, 0, 1, 0)).gather(0, dates)


def _for_kernel(policy: Policy, networks: StackedNetworks) -> stops.Networks:
    gain = policy.scale[:, 0].reciprocal()
    return stops.Networks(networks.packed()[1], policy.mean[:, 0].numpy(), gain.numpy())


def exercises_compiled(policy: Policy, paths: Paths, rule: int) -> Tensor:
    """A tile of surviving paths at a time, in cache."""
    date = torch.full(paths.rewards[0].shape, policy.problem.last)
    chosen = stops.Rule(rule, array(policy.closed[:, 0, rule]), policy.skip_worthless)
    networks = _for_kernel(policy, policy.networks)
    stops.find_stops(networks, chosen, array(paths.features), date.numpy(), threads())
    return date


def gains_compiled(policy: Policy, paths: Paths, dates: Tensor) -> Tensor:
    value, gains = policy.value, paths.rewards.new_zeros(dates.shape)
    assert value is not None
    scale = np.ones(policy.problem.last) if value.step_scale is None else value.step_scale.flatten()
    deflators = np.empty((0, 0)) if paths.deflators is None else paths.deflators
    hedge = stops.Hedge(array(paths.shocks), floats(value.step_size * scale), floats(deflators))
    networks, out = _for_kernel(policy, value.networks), (dates.numpy(), gains.numpy())
    stops.add_gains(networks, hedge, array(paths.features), out, threads())
    return gains
