"""The exercise terms that a file of paths implies, and those that it rules out."""

from typing import Any

import torch

from stopping.errors import InputError, under
from stopping.problem.exercise import Exercise
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.processes.scenarios import Scenarios
from stopping.terms.timeline import Timeline


def recorded_exercise(process: Scenarios, given: Exercise | None) -> Exercise:
    """The paths' own times, with whatever other terms were given."""
    terms = {k: v for k, v in (given.arguments() if given else {}).items() if v is not None}
    starts_today = bool(process.times[0] == 0) and "first" not in terms
    own: dict[str, Any] = {"times": process.times.tolist(), "at_start": starts_today}
    if process.first_date is not None:
        own |= {"times": process.schedule, "valuation_date": process.first_date}
    if terms.get("at_start") is False and process.times[0] == 0:
        own["times"] = own["times"][1:]
    with under("exercise"):
        return Exercise(**own | terms)


def check_recorded(process: Scenarios, payoff: Payoff, timeline: Timeline) -> None:
    if (process.times == 0).any():
        return
    if timeline.at_start:
        raise InputError("exercise.at_start", "must be false: the scenarios have no time 0")
    if payoff.initial(torch.ones(1, process.assets)).numel():
        raise InputError("payoff", "depends on the path, so the scenarios must start at time 0")
