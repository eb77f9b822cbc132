"""Carrying a policy over to a similar problem: another market, other terms, or a later day."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, warn
from stopping.policy.networks import ACTIVATION
from stopping.policy.policy import Policy
from stopping.policy.rights import SeveralRights
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.payoffs.payoff import layers
from stopping.problem.problem import Problem
from stopping.problem.processes.process import asset_names
from stopping.problem.rebuilding import in_order
from stopping.problem.rights import Rights
from stopping.simulation.view import View
from stopping.terms.note import ISSUER

_OTHER_UNITS = 2  # times the inputs' spread, beyond which they are scaled anew


def _kind(problem: Problem) -> dict[str, Any]:
    """What two problems must share for one policy's networks to read both."""
    basket = problem.payoff.basket
    return {
        "process": type(problem.process).__name__,
        "payoff": " of ".join(type(payoff).__name__ for payoff in layers(problem.payoff)),
        "side": getattr(problem.payoff, "side", None),
        "number of assets": problem.process.assets,
        "basket": basket.kind if basket and problem.process.assets > 1 else None,
        "state": problem.columns(),
        "number of factors": problem.process.factors,
        "decider": "issuer" if problem.payoff.minimise else "holder",
        "call": _call(problem),
    }


def _rights(problem: Problem) -> tuple[int, int] | str:
    return (problem.exercise.rights, problem.exercise.min_rights) if problem.rights else "one"


def _has_fewer_rights(problem: Problem, policy: Policy) -> bool:
    """Whether it may be the policy's own contract, after some rights have been used."""
    counted = problem.exercise.counts_rights or problem.worthless_is_useless
    few = problem.exercise.rights <= policy.problem.exercise.rights
    return bool(policy.rights) and counted and few and not problem.timeline.american


def _call(problem: Problem) -> str | None:
    if not isinstance(note := problem.payoff, StructuredNote):
        return None
    return "over" if note.terms.call == ISSUER and note.is_automatic else note.terms.call


def view_for(policy: Policy, problem: Problem, key: str, fewer_rights: bool = False) -> View:
    """The policy's own inputs and hedge, on another problem. `key` is blamed if it does not fit."""
    before, after = _kind(policy.problem), _kind(problem)
    if not fewer_rights:
        name = "number of rights, most and least,"
        before[name], after[name] = _rights(policy.problem), _rights(problem)
    for name, old in before.items():
        if old != (new := after[name]):
            cause = f"the policy's {name} is {old!s:.60}, and this problem's is {new!s:.60}"
            raise InputError(key, cause)
    # An American policy has a rule for each of its own grids.
    problem = problem.on_american_grid(policy.problem.timeline.american_grid)
    return View(problem, policy.view.blocks, policy.view.hedge)


def in_its_order(policy: Policy, problem: Problem) -> Problem:
    """The problem with its assets in the order that the policy knows them in."""
    return in_order(problem, asset_names(policy.problem.process))


def in_market(policy: Policy, problem: Problem) -> Policy:
    """The same rule for another problem, with no training."""
    problem = in_its_order(policy, problem)
    rights = None
    if policy.rights and _has_fewer_rights(problem, policy):
        terms = problem.rights or Rights(problem.exercise, problem.timeline)
        problem = problem._with(rights=terms)
        rights = SeveralRights(terms, policy.model.objective.skip_worthless)
        rights.read_like(policy.rights, _sources(problem, policy))
    view = view_for(policy, problem, "problem", fewer_rights=rights is not None)
    old, new = (getattr(each.payoff, "initial_prices", 0) for each in (policy.problem, problem))
    if not np.allclose(old, new):
        warn("The note's initial levels have changed too. To move the market alone, set initial.")
    moved = Policy(view.problem, policy.model, policy.seed, view, _rights=rights)
    sources = _adopt(moved, policy, "problem")
    _take_scales(moved, policy, sources)
    moved.seen.copy_(policy.seen.cpu()[:, sources])
    if moved.value is not None and policy.value is not None:
        # A hedge is in proportion to the root of its step, however many dates are left.
        spans = [each.problem.times[-1] / each.problem.last for each in (moved, policy)]
        moved.value.step_size = policy.value.step_size * math.sqrt(spans[0] / spans[1])
    moved.carried_over = True
    return moved.eval()


def start_from(policy: Policy, other: Policy) -> None:
    """Give a calibrated policy the other's networks to begin its training with."""
    sources = _adopt(policy, other, "start_from")
    mean, scale = other.mean.cpu()[sources], other.scale.cpu()[sources]
    shift = ((policy.mean - mean) / scale).abs().median()
    growth = (policy.scale / scale).log().abs().median()
    if shift < _OTHER_UNITS and growth < np.log(_OTHER_UNITS):
        _take_scales(policy, other, sources)


def _shapes(policy: Policy) -> dict[str, Any]:
    model = policy.model
    return {
        "model.inputs.kind": model.inputs.kind,
        "layers, inputs first,": policy.networks.sizes[:-1],
        "model.network.activation": model.network.activation or ACTIVATION,
        "model.network.batch_norm": model.network.batch_norm,
        "model.objective.value_network": policy.value is not None,
        "exercise style": "american" if policy.closed.shape[2] > 1 else "bermudan",
        "refraction and rights": policy.rights and (policy.rights.scores, policy.rights.series),
    }


def _adopt(policy: Policy, other: Policy, key: str) -> Tensor:
    """Give each date the networks of the other's date that is as far from maturity."""
    if policy.problem.timeline.expires_today:
        return torch.zeros(1, dtype=torch.int64)
    for (name, old), new in zip(_shapes(other).items(), _shapes(policy).values(), strict=True):
        if old != new:
            raise InputError(key, f"the policy has {name} {old}, and this run needs {new}")
    if other.first == other.problem.last and policy.first < policy.problem.last:
        raise InputError(key, "the policy has one exercise date, so it has learned no rule")
    chosen = _sources(policy.problem, other)
    chosen[policy.first :].clamp_min_(other.first)
    policy.networks.adopt(other.networks, chosen[policy.first :] - other.first)
    if policy.value is not None and other.value is not None:
        policy.value.networks.adopt(other.value.networks, chosen)
    return chosen


def _sources(problem: Problem, other: Policy) -> Tensor:
    """For each date before maturity, the other's date that is as far from maturity."""
    old, new = (each.times[-1] - each.times[:-1] for each in (other.problem, problem))
    sources = np.searchsorted(-(old[1:] + old[:-1]) / 2, -new)
    # Time 0 has seen few states, so it serves time 0 alone.
    sources[1:] = sources[1:].clip(min(1, len(old) - 1))
    return torch.from_numpy(sources)


def _take_scales(policy: Policy, other: Policy, sources: Tensor) -> None:
    policy.mean.copy_(other.mean[sources])
    policy.scale.copy_(other.scale[sources])
    policy.unit.copy_(other.unit)
    if policy.value is not None and other.value is not None:
        policy.value.offset.copy_(other.value.offset[sources])
