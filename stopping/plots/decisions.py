"""Where a policy exercises: the data behind its figures."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.policy.decisions import Decider
from stopping.policy.policy import Policy
from stopping.policy.questions import Holder, Moment
from stopping.problem.problem import Problem
from stopping.problem.processes.term_structure import TermStructureModel
from stopping.simulation.fastest import simulator

_PRICES = 2001  # that are tried on each date, in the search for a boundary


class Sampled(NamedTuple):
    features: Tensor  # [date, path, feature]
    stops: Tensor  # [date, path], as if no path had stopped before; maturity is left out
    dates: range  # those on which paths differ, before maturity
    names: list[str]  # of the features
    states: dict[str, Tensor]  # [date, path] by name, if there are at most two columns


@torch.no_grad()
def sample_decisions(policy: Policy) -> Sampled:
    source, problem = simulator(policy.view), policy.problem
    stream = Stream(policy.seed, "figures")
    features = source.sample(stream).features
    states = {}
    of_rates = isinstance(problem.process, TermStructureModel)
    if len(names := problem.columns()) <= 2 and not of_rates:
        start = source.start(stream, 0, features.shape[1])
        walk = problem.walk(start, range(problem.last + 1), stream, 0)
        raw = torch.stack([torch.cat(state[:2], dim=1) for state, _ in walk])
        states = dict(zip(names, raw.unbind(2), strict=True))
    logits = _logits(policy, policy.standardise(features[:-1]), features[:-1, :, -1])
    dates = range(problem.first_choice, problem.last)
    return Sampled(features, logits >= 0, dates, policy.view.names(), states)


def _logits(policy: Policy, inputs: Tensor, payoffs: Tensor) -> Tensor:
    """[date, path], for a holder who still has all rights."""
    if policy.rights is None:
        return policy.logits(inputs, payoffs)
    left = torch.full(payoffs.shape[1:], policy.rights.most)
    dated = enumerate(policy.scores(inputs))
    return torch.stack([policy.rights.logits(d, each, payoffs[d], left) for d, each in dated])


class Span(NamedTuple):
    """Prices at which the policy exercises. An end is no edge if the search just ended there."""

    low: float
    high: float
    low_is_edge: bool
    high_is_edge: bool


def has_one_price(problem: Problem) -> bool:
    """Whether the state is one price, and at most the flags of its barriers."""
    lone = len(problem.columns()) == 1 + len(problem.payoff.barriers)
    return lone and not isinstance(problem.process, TermStructureModel)


def boundary(policy: Policy, sampled: Sampled, date: int, left: int = 1) -> list[Span]:
    """Where one price is exercised with so many rights left, as far as the training reached."""
    problem = policy.problem
    reached = next(iter(sampled.states.values()))[date]
    low, high = reached.aminmax()
    if policy.has_region and policy.view.level is not None and date < problem.last:
        level = policy.view.level.basket(problem)
        if not level.named:  # the first input is then the price itself
            low, high = policy.seen[:, date, 0].cpu()
    prices = torch.linspace(low, high, _PRICES, dtype=torch.float32)
    # A knock-in is drawn once it is in, and a knock-out while it is not out.
    flag = float(not getattr(problem.payoff, "out", True))
    states = torch.nn.functional.pad(prices[:, None], (0, len(problem.payoff.barriers)), value=flag)
    holder = None
    if problem.rights:
        holder = Holder(
            torch.full((len(prices),), left), torch.zeros(len(prices), dtype=torch.bool)
        )
    moment = Moment(date, float(problem.times[date]))
    stops = Decider(policy).answer(moment, states, holder).exercise
    edges = np.flatnonzero(np.diff(stops.numpy(), prepend=False, append=False)).reshape(-1, 2)
    return [Span(float(prices[a]), float(prices[b - 1]), a > 0, b < len(prices)) for a, b in edges]


@torch.no_grad()
def telling_inputs(policy: Policy, sampled: Sampled) -> list[tuple[str, Tensor]]:
    """Two names and their values [date, path]: the whole state if it has two columns, and else
    the features that the decisions depend on most."""
    features = sampled.features
    if sampled.states:
        return list(sampled.states.items())
    if policy.view.ranking and policy.view.ranking.count > 1:
        first = sampled.names.index("price ranked 1")
        return [(sampled.names[i], features[..., i]) for i in (first, first + 1)]
    if policy.problem.timeline.has_observations and "unpaid_coupons" in sampled.names:
        places = int(policy.problem.payoff.is_automatic), sampled.names.index("unpaid_coupons")
        names = "performance", "unpaid coupons"
        return [(name, features[..., i]) for name, i in zip(names, places, strict=True)]
    if features.shape[2] <= 2:
        return [(sampled.names[i], features[..., i]) for i in (0, -1)]
    with torch.enable_grad():
        inputs = policy.standardise(features[:-1]).requires_grad_()
        chances = _logits(policy, inputs, features[:-1, :, -1]).sigmoid()
        weight = torch.autograd.grad(chances.sum(), inputs)[0].abs().sum((0, 1))
    # The payoff mostly repeats the first feature, which is the basket's level or its leader.
    weight[0] += weight[-1]
    first = int(weight[:-1].argmax()) if policy.model.inputs.kind == "state" else 0
    # A feature that moves with the first would put every state on one line.
    middle = features[max(1, len(features) // 2)]
    own = 1 - middle.T.corrcoef()[first].nan_to_num(1).square()
    weight = (weight * own).where(own > 0.02, -1)[:-1]
    second = int(weight.argmax()) if weight.max() >= 0 else -1
    return [(sampled.names[i], features[..., i]) for i in (first, second)]
