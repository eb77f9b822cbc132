"""Where a policy exercises: the data behind its figures."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.policy.decisions import Decider
from stopping.policy.policy import Policy
from stopping.simulation.fastest import simulator


class Sampled(NamedTuple):
    features: Tensor  # [date, path, feature]
    stops: Tensor  # [date, path], as if no path had stopped before; maturity is left out
    dates: range  # those that have a network
    names: list[str]  # of the features
    states: dict[str, Tensor]  # [date, path] by name, if there are at most two columns


@torch.no_grad()
def sample_decisions(policy: Policy) -> Sampled:
    source, problem = simulator(policy.view), policy.problem
    stream = Stream(policy.seed, "figures")
    features = source.sample(stream).features
    states = {}
    if len(names := problem.columns()) <= 2:
        start = source.start(stream, 0, features.shape[1])
        walk = problem.walk(start, range(problem.last + 1), stream, 0)
        raw = torch.stack([torch.cat(state[:2], dim=1) for state, _ in walk])
        states = dict(zip(names, raw.unbind(2), strict=True))
    stops, dates = policy(features[:-1]) >= 0, range(policy.first, problem.last)
    return Sampled(features, stops, dates, policy.view.names(), states)


def boundary(policy: Policy, sampled: Sampled, date: int) -> list[tuple[float, float, bool, bool]]:
    """The spans of a single price in which the policy exercises, as far as paths reach.

    Each has its two ends, and whether each of them is a true edge rather than the reach's.
    """
    (reached,) = sampled.states.values()
    low, high = reached[date].aminmax()
    prices = torch.linspace(low, high, 2001, dtype=torch.float32)
    stops = Decider(policy).judge(date, prices[:, None])[1].numpy()
    edges = np.flatnonzero(np.diff(stops, prepend=False, append=False)).reshape(-1, 2)
    return [(float(prices[a]), float(prices[b - 1]), a > 0, b < len(prices)) for a, b in edges]


@torch.no_grad()
def telling_inputs(policy: Policy, sampled: Sampled) -> list[tuple[str, Tensor]]:
    """Two names and their values [date, path]: the whole state if it has two columns, and else
    the features that the decisions depend on most."""
    features = sampled.features
    if sampled.states:
        return list(sampled.states.items())
    if features.shape[2] <= 2:
        return [(sampled.names[i], features[..., i]) for i in (0, -1)]
    with torch.enable_grad():
        inputs = policy.standardise(features[:-1]).requires_grad_()
        chances = policy.logits(inputs, features[:-1, :, -1]).sigmoid()
        weight = torch.autograd.grad(chances.sum(), inputs)[0].abs().sum((0, 1))
    # The payoff mostly repeats the first feature, which is the basket's level or its leader.
    weight[0] += weight[-1]
    first = int(weight[:-1].argmax()) if policy.model.inputs.kind == "state" else 0
    weight[first] = -1
    return [(sampled.names[i], features[..., i]) for i in (first, int(weight[:-1].argmax()))]
