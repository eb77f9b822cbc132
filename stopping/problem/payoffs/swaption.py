"""The right to enter an interest rate swap."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks
from stopping.dates import Calendar
from stopping.errors import InputError
from stopping.problem.exercise import Exercise
from stopping.problem.payoffs.curve_payoff import ROUNDING, CurvePayoff, Flows, Periods
from stopping.problem.processes.market import warn_of_percent


class Swaption(CurvePayoff):
    """Exercise enters the periods of a swap that have not begun. With style american it also
    enters the rest of the current one. By default the exercise dates are the periods' starts.

    Args:
        side: payer or receiver, of the fixed rate.
        strike: The fixed rate, simple and per year.
        notional: One number, or one per period.
        start: When the first period begins.
        end: When the last period ends.
        period: Its length, which is also what it accrues: years, or text such as `6M`.
    """

    nonnegative = True
    feature_names = ("swap's value", *CurvePayoff.feature_names)
    edges: np.ndarray
    _accruals: np.ndarray
    _at_once = False

    def __init__(
        self,
        side: str,
        strike: float,
        notional: float | Sequence[float] = 100.0,
        start: Any = None,
        end: Any = None,
        period: float | str | None = None,
    ) -> None:
        self.side = checks.choice("side", side, ("payer", "receiver"))
        self.strike = checks.number("strike", strike)
        warn_of_percent("strike", np.array(self.strike), 0.99)
        self.notional = checks.numbers("notional", notional, low=0)
        if start is None:
            raise InputError("start", "is required")
        self.periods = Periods(start, end, period)

    def dated(self, calendar: Calendar) -> Self:
        edges, accruals = self.periods.placed(calendar)
        if self.notional.ndim and len(self.notional) != len(accruals):
            cause = f"has {len(self.notional)} entries for {len(accruals)} periods"
            raise InputError("notional", cause)
        return self._with(edges=edges, _accruals=accruals, horizon=float(edges[-1]))

    def exercise_terms(self, exercise: Exercise) -> Exercise:
        exercise = exercise.for_contract(self.edges[:-1], -np.inf)
        latest = self.edges[-1 if exercise.american else -2]
        if exercise.times[-1] > latest + ROUNDING:
            cause = (
                f"goes on after {exercise.calendar.show(latest)}, when no period is left to enter"
            )
            raise InputError("", cause)
        if exercise.rights > 1:
            raise InputError("rights", "do not go with a Swaption, whose swap is entered once")
        return exercise

    def on_exercise(self, exercise: Exercise) -> Self:
        return self._with(_at_once=exercise.american)

    def _swap(self, time: float) -> Flows:
        """Each period borrows its notional at its start, and repays it with the fixed interest."""
        starts, ends = self.edges[:-1], self.edges[1:]
        entered = ends > time if self._at_once else starts >= time - ROUNDING
        notional = self.notional * entered * (1 if self.side == "payer" else -1)
        accruals = self._accruals * ((ends - time) / (ends - starts)).clip(0, 1)
        amounts = np.append(notional, 0) - np.append(0, notional * (1 + self.strike * accruals))
        first = int(entered.argmax()) if entered.any() else len(entered)
        return self.edges[first:].clip(time), amounts[first:]

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self._present_value(time, prices, self._swap).clamp_min(0)

    def features(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        swap = self._present_value(time, prices, self._swap)
        return torch.cat((swap[:, None], super().features(time, prices, memory)), dim=1)
