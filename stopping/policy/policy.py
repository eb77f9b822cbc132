"""A stopping rule as a user holds it."""

from typing import Any

import torch

from stopping.display.brief import Brief
from stopping.policy import decisions
from stopping.policy.rule import StoppingRule


class Policy(StoppingRule, metaclass=Brief):
    """The exercise policy for one problem, as `solve` and `load` give it."""

    def decide(
        self, time: Any, states: Any, rights_left: Any = None, since_exercise: Any = None
    ) -> Any:
        """Whether to exercise [state] at `time`, for states [state, column].

        `time` is an exercise time, in years or as a date. The columns of a DataFrame or a
        mapping are found by name. A tensor gives a tensor; anything else gives a NumPy array.
        On interest rates, the states may be curves: that day's zero rates by tenor.
        With several rights, give the `rights_left`, and with a refraction the years
        `since_exercise`: one number, one for each state, or columns of those names.
        """
        answers = decisions.ask(self, time, states, rights_left, since_exercise)
        return _like(states, answers.exercise)

    def continuation(
        self, time: Any, states: Any, rights_left: Any = None, since_exercise: Any = None
    ) -> Any:
        """What waiting is worth [state], in that day's money. The arguments are those of `decide`.

        With several rights it is what keeping this one adds, so it still compares with the payoff.
        """
        decisions.check_has_values(self)
        answers = decisions.ask(self, time, states, rights_left, since_exercise)
        return _like(states, answers.continuation)

    def export(self) -> "torch.export.ExportedProgram":
        """A program `(date, states) -> exercise` that runs with torch alone."""
        return decisions.export(self)


def _like(states: Any, values: Any) -> Any:
    return values.to(states.device) if isinstance(states, torch.Tensor) else values.numpy()
