"""The hard rule applied to a block of paths: exercise wherever a logit is at least 0.

With one right, a path's exercise is the number of its date [path]. With several, it is a flag for
each date [date, path].
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import rights as rights_kernels
from stopping.kernels import stops
from stopping.kernels.tensors import array, floats
from stopping.kernels.threads import threads
from stopping.policy.networks import StackedNetworks
from stopping.policy.policy import Policy
from stopping.simulation.plain import Paths
from stopping.system import signals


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


def weighted(weights: Sequence[float], values: Sequence[Tensor]) -> Tensor:
    """The sum of each rule's values [path], taken as the first plus differences from it."""
    differences = (
        w * (value - values[0]) for w, value in zip(weights[1:], values[1:], strict=True)
    )
    return sum(differences, round(sum(weights)) * values[0])


@torch.no_grad()
def exercises(policy: Policy, paths: Paths, rule: int = 0) -> Tensor:
    """When a rule exercises: the policy's own, or that of one of an American's coarser grids."""
    if policy.rights:
        compiled = paths.features.is_cpu and policy.networks.compiled
        return (exercises_by_count_compiled if compiled else exercises_by_count)(policy, paths)
    if policy.problem.payoff.is_automatic or not paths.features.is_cpu:
        return exercises_at_once(policy, paths, rule)
    if policy.networks.compiled:
        return exercises_compiled(policy, paths, rule)
    return exercises_by_date(policy, paths, rule)


def latest_exercises(policy: Policy, paths: Paths) -> Tensor:
    """Those of a holder who waits as long as possible, and so holds European options."""
    terms, payoffs = policy.problem.rights, paths.features[..., -1]
    if terms is None:
        return torch.full_like(payoffs[0], policy.problem.last, dtype=torch.int64)
    taken = torch.zeros_like(payoffs, dtype=torch.bool)
    dates = torch.tensor(terms.latest)
    used = payoffs[dates] > 0
    used[: terms.least].fill_(True)
    taken[dates] = used
    return taken


@torch.no_grad()
def outcomes(policy: Policy, paths: Paths, hedged: bool, *dates: Tensor) -> list[Outcome]:
    """Each of several ways to exercise, with what the hedge wins for it."""
    if not hedged or policy.value is None:
        return [Outcome(each, torch.zeros_like(paths.rewards[0])) for each in dates]
    way = gains_by_date
    if not policy.rights and not paths.features.is_cpu:
        way = gains_at_once
    elif paths.features.is_cpu and policy.value.networks.compiled:
        way = gains_compiled
    gains = way(policy, paths, torch.stack(dates)) * policy.unit
    return list(map(Outcome, dates, gains))


def _spans(paths: Paths) -> list[slice]:
    """The dates before maturity, in groups whose networks' outputs stay in cache."""
    last, count = paths.shocks.shape[:2]
    size = max(1, (2**15 if paths.rewards.is_cpu else 2**21) // count)
    return [slice(date, min(date + size, last)) for date in range(0, last, size)]


def exercises_by_date(policy: Policy, paths: Paths, rule: int) -> Tensor:
    """Paths that have stopped are left out. This serves wide networks on the CPU."""
    last = policy.problem.last
    dates = torch.full(paths.rewards[0].shape, last)
    for date in range(policy.problem.first_choice, last):
        signals.poll()
        rows, now = (dates == last).nonzero()[:, 0], slice(date, date + 1)
        seen = paths.features[now, rows]
        logits = policy.rule_logits(policy.standardise(seen, now), seen[..., -1], now)
        dates[rows[logits[0, :, rule] >= 0]] = date
    return dates


def exercises_by_count(policy: Policy, paths: Paths) -> Tensor:
    rights, payoffs = policy.rights, paths.features[..., -1].contiguous()
    assert rights is not None
    taken = torch.zeros_like(payoffs, dtype=torch.bool)
    left = torch.full_like(taken[0], rights.most, dtype=torch.int64)
    rested = torch.zeros_like(left)  # the first date after the rest
    scores = itertools.chain.from_iterable(
        policy.scores(policy.standardise(paths.features[now], now), now) for now in _spans(paths)
    )
    for date, score in enumerate(itertools.chain(scores, [payoffs[-1]])):  # maturity needs none
        signals.poll()
        wanted = rights.logits(date, score, payoffs[date], left.clamp_min(1)) >= 0
        taken[date] = wanted & (left > 0) & (rested <= date)
        left -= taken[date].long()
        if rights.rest[date]:
            rested.masked_fill_(taken[date], date + 1 + rights.rest[date])
    return taken


def gains_by_date(policy: Policy, paths: Paths, dates: Tensor) -> Tensor:
    value, rights = policy.value, policy.rights
    assert value is not None
    numbers = torch.arange(policy.problem.last, device=dates.device)[:, None]
    if rights:
        table = rights.cumulated[..., :-1].flatten(0, 1)
        rows = torch.stack([rights.states(taken)[:-1] for taken in dates])
        rows += numbers * rights.cumulated.shape[1]
    total = paths.rewards.new_zeros(len(dates), paths.rewards.shape[1])
    for now in _spans(paths):
        signals.poll()
        inputs = policy.standardise(paths.features[now], now)
        gains = value.gains(inputs, value.terms(paths.shocks[now], now), now)
        if rights:
            won = torch.nn.functional.embedding(rows[:, now], table).mul_(gains).sum(3)
        else:
            won = gains[..., 0] * (dates[:, None] > numbers[now])
        total += (won if paths.deflators is None else won * paths.deflators[now]).sum(1)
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


def exercises_by_count_compiled(policy: Policy, paths: Paths) -> Tensor:
    assert policy.rights is not None
    taken = torch.zeros(paths.rewards.shape, dtype=torch.bool)
    networks = _for_kernel(policy, policy.networks)
    rule = policy.rights.for_kernel, array(policy.rights.weights)
    rights_kernels.find_exercises(networks, rule, array(paths.features), taken.numpy(), threads())
    return taken


def gains_compiled(policy: Policy, paths: Paths, dates: Tensor) -> Tensor:
    value, gains = policy.value, paths.rewards.new_zeros(len(dates), dates.shape[-1])
    assert value is not None
    scale = np.ones(policy.problem.last) if value.step_scale is None else value.step_scale.flatten()
    deflators = np.empty((0, 0)) if paths.deflators is None else paths.deflators
    sizes = floats(value.step_size * scale)
    hedge = stops.Hedge(array(paths.shocks), value.bets, sizes, floats(deflators))
    networks, out = _for_kernel(policy, value.networks), (dates.numpy(), gains.numpy())
    if (rights := policy.rights) is None:
        stops.add_gains(networks, hedge, array(paths.features), out, threads())
    else:
        table = array(rights.cumulated.unflatten(1, (rights.rests, -1)))
        hedging = hedge, table, array(rights.rests_after)
        rights_kernels.add_gains(networks, hedging, array(paths.features), out, threads())
    return gains
