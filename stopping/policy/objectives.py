"""The training losses. Tensors are [date, path]; logits stop one date short of the rewards."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from stopping.policy.networks import EVERY
from stopping.policy.policy import Policy
from stopping.policy.rights import SeveralRights
from stopping.simulation.plain import Paths


class Loss(NamedTuple):
    loss: Tensor
    objective: Tensor  # the mean reward, for the record


class _Hedge(NamedTuple):
    """The value network's outputs, each [date, path or 1, series or 1]."""

    series: Tensor
    gains: Tensor
    offset: Tensor


class _Lesson(NamedTuple):
    """What the losses are made of, besides the stopping networks' outputs."""

    rewards: Tensor
    hedge: _Hedge | None
    warm: bool
    importance: Tensor | float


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


def joint_loss(policy: Policy, paths: Paths, warm: bool, dates: slice = EVERY) -> Loss:
    """The loss of every date's networks at once, or of those of evenly spaced `dates`."""
    paths = paths if dates == EVERY else paths.on_dates(dates)
    rewards, payoffs = paths.rewards / policy.unit, paths.features[..., -1]
    inputs, hedge, value = policy.standardise(paths.features[:-1], dates), None, policy.value
    if value is not None:
        series, gains = value(inputs, value.terms(paths.shocks, dates), dates)
        hedge = _Hedge(series, gains, value.offset[dates, :, None])
        if paths.deflators is not None:
            hedge = _Hedge(*(part * paths.deflators[:-1, :, None] for part in hedge))
    lesson = _Lesson(rewards, hedge, warm, _importance(policy, inputs))
    if policy.rights:
        loss, objective = _loss_by_count(policy.rights, policy.scores(inputs), payoffs, lesson)
    else:
        logits = policy.rule_logits(inputs, payoffs[:-1], dates, any_start=warm)
        loss, objective = _loss_of_one_right(logits, lesson, policy.problem.process.hidden > 0)
    return Loss(loss, objective.detach() * policy.unit)


def _importance(policy: Policy, inputs: Tensor) -> Tensor | float:
    """Weights [date, path] that keep a region's far states from outweighing the usual ones."""
    return 1 / (1 + inputs.square().mean(2) / 40) if policy.has_region else 1.0


def _loss_of_one_right(rules: Tensor, lesson: _Lesson, hidden: bool) -> Loss:
    """From logits [date, path, rule]. One right needs no recursion from date to date."""
    rewards, hedge, warm, importance = lesson
    if hedge is not None:
        # Taking a martingale off the rewards changes no rule's mean, and removes most noise.
        rewards = rewards - functional.pad(hedge.gains[..., 0].cumsum(0), (0, 0, 1, 0))
        premium = (hedge.series - hedge.gains + hedge.offset)[..., 0]
    losses, objectives = [], []
    for rule, logits in enumerate(rules.unbind(2)):
        if warm or hedge is not None:
            later = later_rewards(logits, rewards)
        objectives.append(later[0].mean() if warm else randomised_reward(logits, rewards))
        if warm:
            # With part of the state hidden, not having stopped yet says something about that part.
            weights = importance * survivors(logits) if hidden else importance
            losses.append(warm_start_loss(logits, (rewards[:-1] - later) * weights))
        else:
            losses.append(-objectives[-1])
        if hedge is not None and not rule:
            losses.append(((rewards[:-1] + premium - later).square() * importance).sum(0).mean())
    return Loss(sum(losses[1:], losses[0]), objectives[0])


def _loss_by_count(rights: SeveralRights, scores: Tensor, payoffs: Tensor, lesson: _Lesson) -> Loss:
    """The same losses for each count of rights left, or for a spread of them if they are many."""
    rewards, hedge, warm, importance = lesson
    importance = importance[..., None] if isinstance(importance, Tensor) else importance
    gains = None if hedge is None else hedge.gains.detach()
    kept, fewer, earned = rights.by_hard_rule(rewards, payoffs, scores.detach(), gains)
    objective = earned.mean()
    if warm:
        ruled = (rights.forced | rights.spare)[:-1].gather(1, rights.trained)[:, None]
        ruled = ruled | (rights.optional[rights.trained][:, None] & (payoffs[:-1, :, None] <= 0))
        rests = rights.rests_after[:-1, None, None, None].expand_as(fewer[:, :, :1])
        resting = fewer.gather(2, rests) if rights.rests > 1 else fewer
        advantage = rewards[:-1, :, None] + resting[:, :, 0] - kept[:, :, 0]
        advantage = advantage.masked_fill_(ruled, 0)
        loss = warm_start_loss(torch.bmm(scores, rights.trained_weights), advantage * importance)
    else:
        randomised = rights.by_rule(scores, payoffs, hard=False)
        objective = rights.sweep(rewards, rights.hedged_by(gains), randomised).mean()
        loss = -objective / rights.trained.shape[1]
    if hedge is not None:
        baseline = rewards[:-1, :, None] + hedge.offset
        guesses = torch.cat((hedge.series - hedge.gains, baseline), dim=2)
        residual = guesses @ rights.trained_marginals - (kept - fewer).flatten(2)
        loss = loss + (residual.square() * importance).sum(0).mean()
    return Loss(loss, objective)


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
