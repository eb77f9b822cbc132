"""Runs of formats 1 and 2, which stored no timeline. Their terms are read as they are today.

Where that differs from what they were trained on, a note says how, and their networks are carried
over to the dates that the terms have now.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.policy.networks import StackedNetworks
from stopping.policy.policy import Policy
from stopping.problem.payoffs.payoff import layers
from stopping.problem.payoffs.swaption import Swaption
from stopping.problem.problem import Problem
from stopping.reading import labels
from stopping.terms.events import EXERCISE
from stopping.terms.grid import TYPED, first_from, nearest, snapped
from stopping.terms.swap import ROLLED


def differences(problem: Problem, stored_times: list[float] | None, dates: int | None) -> list[str]:
    """What is now read differently, given the exercise times of the run's own result, or failing
    that, the number of dates that it was trained on."""
    timeline, found = problem.timeline, []
    if stored_times is not None:
        found += _other_dates(problem, np.array(stored_times))
    elif dates not in (None, problem.last):
        found.append(f"there are {problem.last:,} dates after today, and not {dates:,}")
    refraction = problem.exercise.refraction
    in_years = first_from(timeline.times, timeline.times + timeline.clock.length(refraction))
    if refraction and (timeline.first_free(refraction) != in_years)[:-1].any():
        found.append(f"a refraction of {refraction} follows the calendar")
    for swaption in (each for each in layers(problem.payoff) if isinstance(each, Swaption)):
        if any(event.detail == ROLLED for event in timeline.of(EXERCISE)):
            found.append("exercise just after a period's start enters that period")
        if swaption.swap.periods.shows_month_ends(timeline.clock):
            found.append("the periods end with their months")
    return found


def _other_dates(problem: Problem, stored: np.ndarray) -> list[str]:
    timeline = problem.timeline
    first = 0 if timeline.at_start else 1
    ours = timeline.times[first:1] if timeline.expires_today else timeline.times[first:]
    stored = snapped(stored, ours, TYPED)
    if np.array_equal(stored, ours):
        return []
    if timeline.american:
        return ["the exercise period or its notice has other dates"]
    changes = {"now": np.setdiff1d(ours, stored), "no longer": np.setdiff1d(stored, ours)}
    return [
        f"a decision is {change} due on {labels.listed(list(map(timeline.clock.show, times)))}"
        for change, times in changes.items()
        if len(times)
    ]


def note(found: list[str]) -> str:
    return (
        f"An earlier release stored this run, and its terms are now read differently: "
        f"{'; '.join(found)}. Its stored results are for the old reading, and so was its training. "
        "Fit it again in a new directory."
    )


def carry_over(
    policy: Policy, weights: Mapping[str, Any], stored_times: list[float] | None
) -> None:
    """Give each of the policy's dates what the nearest stored date had learned."""
    ours, count = policy.problem.times, len(weights["mean"])
    theirs = np.linspace(0, ours[-1], count + 1)
    if stored_times is not None:
        theirs = np.union1d(stored_times, [0.0])
    sources = nearest(ours[:-1], theirs[:count])
    sources[1:] = sources[1:].clip(min(1, count - 1))  # time 0 has seen few states
    chosen = torch.from_numpy(sources)
    for name in ("mean", "scale", "value.offset"):
        if name in weights:
            policy.get_buffer(name).copy_(weights[name][chosen])
    policy.unit.copy_(weights["unit"])
    policy.seen.copy_(weights["seen"][:, chosen])
    _adopt(policy.networks, weights, "networks.", chosen[policy.first :] - count)
    if policy.value is not None:
        _adopt(policy.value.networks, weights, "value.networks.", chosen - count)
    policy.carried_over = True


@torch.no_grad()
def _adopt(stack: StackedNetworks, weights: Mapping[str, Any], prefix: str, places: Tensor) -> None:
    """`places` count back from maturity, since a stack may have no network for time 0."""
    shared = weights.get(f"{prefix}interpolation")
    if stack.interpolation is not None:
        places = places[stack.interpolation.argmax(0)]
    for name, ours in stack.state_dict().items():
        if name == "interpolation":
            continue
        theirs = weights[prefix + name]
        theirs = theirs if shared is None else torch.tensordot(shared, theirs, 1)
        if not len(theirs):
            continue
        theirs = theirs[places.clamp_min(-len(theirs))]
        if theirs.shape == ours.shape:
            ours.copy_(theirs)
        else:
            # The last layer has outputs for another number of rights. With zeros it hedges
            # nothing, and uses a right whenever that pays.
            ours.zero_()
