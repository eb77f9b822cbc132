"""Neighbouring dates share what they learn: each date's weights lie between those of two knots."""

import itertools

import numpy as np

from stopping.problem.part import is_built_in
from stopping.problem.payoffs.payoff import layers
from stopping.problem.problem import Problem

KNOTS = 10
MANY_DATES = 32
MANY_WITH_RIGHTS = 100  # the best rule changes whenever one right fewer fits in
TRAINED_DATES = 320
_UNEVEN = 4.5  # neighbouring steps that differ by more than a long weekend does from a day


def usual_knots(problem: Problem) -> int:
    """0 if the dates are few, or may be unlike their neighbours."""
    if not problem.timeline.american:
        known = all(map(is_built_in, (problem.process, *layers(problem.payoff))))
        if not known or problem.last <= (MANY_WITH_RIGHTS if problem.rights else MANY_DATES):
            return 0
    return KNOTS if interpolation(problem, 0, KNOTS).shape[1] < problem.last / 2 else 0


def training_stride(problem: Problem) -> int:
    """With knots, a training step looks at one date in so many. Closer dates teach nothing new,
    unless the process is made of steps."""
    if problem.rights or problem.timeline.american or not problem.process.any_time:
        return 1
    if problem.timeline.has_observations:  # the hedge of a barrier is made for one step
        return 1
    return -(-problem.last // TRAINED_DATES)


def hats(position: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The weights [..., knot] of linear interpolation."""
    return np.stack([np.interp(position, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def interpolation(problem: Problem, first: int, knots: int) -> np.ndarray:
    """The weights [date, knot] for the dates from `first` to the last before maturity.

    Knots lie on dates, evenly in the square root of the dates left until the next abrupt change,
    as the exercise boundary moves.
    """
    count, stretches = problem.last - first, []
    for start, end in itertools.pairwise(_edges(problem, first)):
        own = max(2, round(knots * np.sqrt((end - start) / count)))
        position = np.sqrt(np.arange(end - start, 0, -1))
        wanted = np.linspace(position[0], 1, own)
        at = np.unique(position[abs(position - wanted[:, None]).argmin(1)])
        stretches.append(hats(position, at)[:, ::-1])
    weights, date, knot = np.zeros(np.sum([each.shape for each in stretches], 0), np.float32), 0, 0
    for stretch in stretches:
        weights[date : date + len(stretch), knot : knot + stretch.shape[1]] = stretch
        date, knot = date + len(stretch), knot + stretch.shape[1]
    return weights


def _edges(problem: Problem, first: int) -> list[int]:
    """The dates that begin a stretch of like dates, and maturity."""
    after_changes = np.searchsorted(problem.times, problem.change_times())
    lengths = np.log(np.diff(problem.times))
    uneven = 1 + np.flatnonzero(abs(np.diff(lengths)) > np.log(_UNEVEN))
    edges = np.concatenate(([first, problem.last], after_changes, uneven))
    return np.unique(edges.clip(first, problem.last)).tolist()
