"""The training losses. Tensors are [date, path]; logits stop one date short of the rewards."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from stopping.policy.policy import Policy
from stopping.simulation.plain import Paths


class Loss(NamedTuple):
    loss: Tensor
    objective: Tensor  # the mean reward of the randomised stopping time, for the record


def stopping_weights(logits: Tensor) -> Tensor:
    """The probability of stopping at each date, maturity included."""
    # In logarithms: a running sum of probabilities would round to 1 on a long grid.
    reached = functional.pad(functional.logsigmoid(-logits).cumsum(0), (0, 0, 1, 0))
    stops = functional.pad(functional.logsigmoid(logits), (0, 0, 0, 1))
    return (reached + stops).clamp_min(-60).exp()


def randomised_reward(logits: Tensor, rewards: Tensor) -> Tensor:
    """The paper's objective: the mean reward when each date stops with its probability."""
    return (stopping_weights(logits) * rewards).sum(0).mean()


def later_rewards(logits: Tensor, rewards: Tensor) -> Tensor:
    """For each date before maturity, what the hard rule earns from the next date on."""
    last = len(logits)
    dates = torch.arange(1, last + 1, device=logits.device)[:, None]
    stops = functional.pad(logits[1:] >= 0, (0, 0, 0, 1), value=True)
    return rewards.gather(0, torch.where(stops, dates, last).flip(0).cummin(0).values.flip(0))


def warm_start_loss(logits: Tensor, advantage: Tensor) -> Tensor:
    """Classify whether stopping beat waiting, weighted by how much. It has the same best rule
    as the randomised objective, but its gradient survives a confident mistake."""
    return (advantage.abs() * functional.softplus(-advantage.sign() * logits)).sum(0).mean()


def survivors(logits: Tensor) -> Tensor:
    """Weights that favour the paths which reach a date, yet let the others teach a little."""
    stopped = functional.pad((logits >= 0).cumsum(0), (0, 0, 1, 0))[:-1] > 0
    return 1.02 - stopped.to(logits.dtype)


def joint_loss(policy: Policy, paths: Paths, warm: bool) -> Loss:
    """The loss of every date's networks at once."""
    features, rewards = paths.features[:-1], paths.rewards / policy.unit
    inputs = policy.standardise(features)
    logits = policy.logits(inputs, features[..., -1])
    if policy.value is not None:
        # Taking a martingale off the rewards changes no rule's mean, and removes most noise.
        series, gains = policy.value(inputs, policy.value.terms(paths.shocks))
        rewards = rewards - functional.pad(gains.cumsum(0), (0, 0, 1, 0))
    with torch.set_grad_enabled(not warm):
        objective = randomised_reward(logits, rewards)
    loss = -objective
    if warm or policy.value is not None:
        advantage = rewards[:-1] - later_rewards(logits, rewards)
    if warm:
        # With part of the state hidden, not having stopped yet says something about that part.
        hidden = policy.problem.process.hidden
        loss = warm_start_loss(logits, advantage * survivors(logits) if hidden else advantage)
    if policy.value is not None:
        residual = advantage - gains + series
        loss = loss + residual.square().sum(0).mean()
    return Loss(loss, objective.detach() * policy.unit)


def one_date_loss(policy: Policy, paths: Paths, date: int, warm: bool) -> Loss:
    """The loss of one date's network, against the hard rule of the later ones."""
    now, later = slice(date, date + 1), slice(date + 1, policy.problem.last)
    rewards = paths.rewards[date:] / policy.unit
    logit = policy(paths.features[now], now)
    with torch.no_grad():
        logits = torch.cat((logit, policy(paths.features[later], later)))
    choice = torch.stack((rewards[0], later_rewards(logits, rewards)[0]))
    objective = randomised_reward(logit, choice)
    loss = warm_start_loss(logit, choice[:1] - choice[1:]) if warm else -objective
    return Loss(loss, objective.detach() * policy.unit)
