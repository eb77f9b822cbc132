"""A stopping rule as a user holds it."""

from typing import Any

import torch

from stopping.policy import decisions
from stopping.policy.rule import StoppingRule


class Policy(StoppingRule):
    """The exercise policy for one problem: ask it with `decide`, or `export` it."""

    def decide(self, time: Any, states: Any) -> Any:
        """Whether to exercise [state] at `time`, for states [state, column].

        `time` is an exercise time, in years or as a date. The columns of a DataFrame or a
        mapping are found by name. A tensor gives a tensor; anything else gives a NumPy array.
        """
        return decisions.decide(self, time, states)

    def export(self) -> "torch.export.ExportedProgram":
        """A program `(date, states) -> exercise` that runs with torch alone."""
        return decisions.export(self)
