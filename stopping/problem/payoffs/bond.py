"""A fixed-coupon bond that its issuer may call, or its holder may put."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks, labels
from stopping.dates import Calendar, read_span, read_times
from stopping.errors import InputError
from stopping.problem.exercise import Exercise
from stopping.problem.part import TOLERANCE, passed, within
from stopping.problem.payoffs.curve_payoff import ROUNDING, CurvePayoff, Flows, Periods

Prices = float | Sequence[Mapping[str, Any]] | None


class CallableBond(CurvePayoff):
    """The whole bond, with its accrued interest. Redeemed early, it pays the price and the
    interest accrued by then. The exercise dates are those of redemption, by default the coupons'.

    Args:
        face: What is repaid at the end.
        coupon: The rate per year: 0.04 on a face of 100 pays 2 every half year.
        end: The bond's maturity, from which the coupon dates are counted back.
        period: The time between two coupons: years, or text such as `6M`.
        call_price: What the issuer pays, in the unit of the face: one number, or `[{time, price}]`.
            Each price holds from its time on, and there is no call before the first.
        put_price: In place of call_price: what the holder may demand, in the same forms.
        notice: How long before a redemption it must be announced: years, or text such as `30 days`.
    """

    edges: np.ndarray
    _steps: np.ndarray  # from when each price holds
    _notice: float
    _coupon: float
    _slack = ROUNDING

    def __init__(
        self,
        face: float,
        coupon: float,
        end: Any,
        period: float | str,
        call_price: Prices = None,
        put_price: Prices = None,
        notice: float | str = 0.0,
    ) -> None:
        self.face, self.coupon = checks.positive("face", face), checks.number("coupon", coupon, 0)
        if self.coupon >= 1:
            raise InputError(
                "coupon", f"is a rate per year; for {coupon}% write {self.coupon / 100:g}"
            )
        self.periods, self.notice = Periods(None, end, period), read_span("notice", notice)
        if (call_price is None) == (put_price is None):
            raise InputError("call_price", "or else put_price is required, and only one of the two")
        self.minimise = put_price is None
        self._key, given = ("call_price", call_price) if self.minimise else ("put_price", put_price)
        self._from = None
        if labels.is_frame(given):
            given = given.to_dict("records")  # type: ignore[union-attr]
            self._store_as(**{self._key: given})
        if checks.is_list(given) or isinstance(given, Mapping):
            entries = checks.records(self._key, given, "time", "price")
            self._from = read_times(self._key, [entry["time"] for entry in entries])
            given = [entry["price"] for entry in entries]
        self.prices = np.atleast_1d(checks.numbers(self._key, given, low=0))
        if not 0.2 < self.prices.max() / self.face < 5:
            cause = f"is in the unit of the face, {self.face:g}, unlike {self.prices.max():g}"
            raise InputError(self._key, cause)

    def dated(self, calendar: Calendar) -> Self:
        edges, accruals = self.periods.placed(calendar)
        return self._with(
            edges=edges,
            horizon=float(edges[-1]),
            _coupon=self.face * self.coupon * float(accruals[0]),
            _notice=self.notice.years(calendar),
            _steps=calendar.each(self._key, self._from) if self._from else np.array([-np.inf]),
        )

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        accrued = self._accrued(0.0)
        return [f"The price includes accrued interest of {accrued:.6g}."] * (accrued > 1e-6)

    def exercise_terms(self, exercise: Exercise) -> Exercise:
        end, steps = self.horizon, self._steps[np.isfinite(self._steps)]
        if exercise.schedule is not None and exercise.schedule[-1] > end + ROUNDING:
            raise InputError("", f"goes on after the bond's end, {exercise.calendar.show(end)}")
        if self._steps[-1] >= end - ROUNDING:
            raise InputError(
                "", f"is impossible: {self._key} has a time at or after the bond's end"
            )
        apart = abs(steps[:, None] - self.edges).min(1) > ROUNDING
        usual = np.union1d(self.edges[1:], steps[apart & (steps >= 0)])
        usual = usual if exercise.american or len(usual) == 1 else usual[:-1]
        opens = self._steps[0] - ROUNDING * (not exercise.american)
        return exercise.for_contract(usual, opens, self._notice, final=end)

    def on_exercise(self, exercise: Exercise) -> Self:
        return self._with(_slack=2 * TOLERANCE if exercise.american else ROUNDING)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return self.edges

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        """Accrued interest makes up for a coupon, so only the price's steps count."""
        return np.append(self._steps[1:], self.horizon) - self._notice

    def _accrued(self, time: float) -> float:
        period = passed(self.edges, time) - 1
        if period < 0 or period == len(self.edges) - 1:
            return 0.0
        start, end = self.edges[period : period + 2]
        return float(self._coupon * max(time - start, 0) / (end - start))

    def _redemption(self, time: float) -> Flows:
        """All that is still paid once redemption has been announced."""
        day = min(time + self._notice, self.horizon)
        price = self.prices[max(int(np.searchsorted(self._steps, day + self._slack)) - 1, 0)]
        if day >= self.horizon - 2 * TOLERANCE:
            price = self.face
        coupons = self.edges[1:][within(self.edges[1:], time, day)]
        amounts = np.append(np.full(len(coupons), self._coupon), price + self._accrued(day))
        return np.append(coupons, day), amounts

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self._present_value(time, prices, self._redemption)

    def cash_flow(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        due = len(self.edges[1:][within(self.edges[1:], start, end)])
        return torch.full_like(prices[:, 0], due * self._coupon) if due else None
