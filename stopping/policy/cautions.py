"""Which of a user's states get an answer that should not be taken as it stands."""

from collections.abc import Sequence

import torch
from torch import Tensor

from stopping.errors import warn
from stopping.policy.rule import StoppingRule
from stopping.problem.payoffs.barrier import Barrier
from stopping.problem.problem import Problem

STRANGE = "lie far outside those that the policy was trained on, so their decisions are guesses"
BEFORE_A_KINK = (
    "are exercised just short of a kink of the payoff, as is best on the policy's grid of dates. "
    "Someone who can act at any instant may gain by waiting until the kink is reached"
)
BEYOND_A_BARRIER = "lie beyond the continuous barrier, so they were taken to have breached it"
SHAPE_TOLERANCE = 0.002
ANOTHER_SHAPE = (
    "are curves that the model misses by more than 20 basis points, so their values of waiting are "
    "rough. If a decision is close, price the trade on that curve"
)
VALUES_ON_THE_GRID = (
    "The values of waiting are those of exercise on the policy's grid of dates. On a kink of the "
    "payoff, continuous exercise can add several percent to them."
)


def strange(policy: StoppingRule, date: int, features: Tensor) -> Tensor:
    """Whether each state [state] is unlike any seen in training."""
    if date == policy.problem.last:
        return torch.zeros(len(features), dtype=torch.bool)
    low, high = policy.seen[:, date]
    centre = policy.mean[date, 0].clamp(low, high)
    # Paths from a region reach far on purpose, so little lies beyond them that can be trusted.
    share = 0.15 if policy.has_region else 1.0
    least = 1e-4 * high.abs()
    below, above = ((share * abs(edge - centre)).maximum(least) for edge in (low, high))
    outside = (features < low - below) | (features > high + above)
    # A payoff that the pilot never met is no cause for doubt if the prices are usual.
    return outside[:, : max(1, features.shape[1] - 1)].any(1)


def with_breaches(problem: Problem, states: Tensor) -> Tensor:
    """The states [state, column], with a breach recorded where the prices show one."""
    barrier, column = problem.payoff, problem.probe.market.shape[1]
    if not (isinstance(barrier, Barrier) and barrier.continuous):
        return states
    prices, states = states[:, : problem.process.assets], states.clone()
    states[(barrier.initial(prices)[:, 0] > 0) & ~barrier.is_at_level(prices), column] = 1
    return states


def warn_of(caution: str, places: Sequence[int], total: int, unit: str) -> None:
    """`places` are the numbers of the rows or lines, which `unit` names."""
    if places:
        first = f"The first is {unit} {min(places)}."
        warn(f"{len(places):,} of {total:,} states {caution}. {first}")
