"""Heston's stochastic volatility model."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping import checks
from stopping.kernels.tensors import Constant
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.heston_scheme import Scheme
from stopping.problem.processes.market import Carry, Payments, SharePrices, warn_of_percent
from stopping.terms.grid import subdivide


class Heston(SharePrices):
    """One price and its variance, by Andersen's quadratic-exponential scheme (2008), which
    matches the variance's first two moments and lets it reach zero.

    Args:
        spot: Today's price.
        v0: Today's variance: 0.04 for a volatility of 20%.
        kappa: The speed at which the variance reverts, per year.
        theta: The variance it reverts to.
        vol_of_vol: The volatility of the variance.
        rho: The correlation between the price and its variance.
        rate: Continuously compounded: one number, or `{times, values}`.
        dividend_yield: Continuous, in the same forms.
        cash_dividends: `[{time, amount}]`: the price drops by the amount at that time.
        proportional_dividends: `[{time, fraction}]`: the price drops by that share of itself.
        max_step: The longest step of the scheme, in years. By default 1/24, and shorter when
            kappa is large.
    """

    names = ("asset_1", "variance")
    factors = 2
    has_step_bias = True

    def __init__(
        self,
        spot: float,
        v0: float,
        kappa: float,
        theta: float,
        vol_of_vol: float,
        rho: float,
        rate: float | Mapping[str, Any] = 0.0,
        dividend_yield: float | Mapping[str, Any] = 0.0,
        *,
        cash_dividends: Payments = (),
        proportional_dividends: Payments = (),
        max_step: float | None = None,
    ) -> None:
        self.origin = Constant([checks.positive("spot", spot), checks.number("v0", v0, 0)])
        # The floors stand in for the limits at zero, which the scheme's formulas divide by.
        self.kappa = max(checks.number("kappa", kappa, 0), 1e-8)
        self.vol_of_vol = max(checks.number("vol_of_vol", vol_of_vol, 0), 1e-4)
        self.theta = checks.number("theta", theta, 0)
        self.rho = checks.number("rho", rho, -1, 1)
        warn_of_percent("v0", self.origin.array[1:], 3)
        warn_of_percent("theta", np.array(self.theta), 3)
        curves = as_curve(self, "rate", rate), as_curve(self, "dividend_yield", dividend_yield)
        self.carry = Carry(*curves, cash_dividends, proportional_dividends)
        checks.asset_count(1, **self.carry.shapes)
        self.step_is_given = max_step is not None
        default = min(1 / 24, 0.2 / self.kappa)
        self.max_step = default if max_step is None else checks.positive("max_step", max_step)

    @property
    def can_reach_zero(self) -> bool:
        """Whether the variance breaks Feller's condition."""
        return 2 * self.kappa * self.theta < self.vol_of_vol**2

    def initial(self, noise: Tensor) -> Tensor:
        return self.origin.like(noise).expand(len(noise), 2)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        dt = end - start
        gone = -math.expm1(-self.kappa * dt)
        scheme = Scheme(
            kept=1 - gone,
            pull=self.theta * gone,
            weight=self.vol_of_vol**2 * gone / self.kappa,
            half_step=dt / 2,
            leverage=self.rho * (1 + self.kappa * dt / 2) / self.vol_of_vol,
            own=1 - self.rho**2,
            growth=self.carry.growth(start, end).item(),
        )
        state = scheme.step(state[:, :2], noise)
        state[:, :1] = self.carry.pay_cash(state[:, :1], start, end)
        return state

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return np.concatenate((subdivide(times, self.max_step), self.carry.cash.times))

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        """The volatility that vega refers to is today's: the square root of v0."""
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount))
        spot, v0 = self.origin.array
        return self._with(origin=Constant([spot, (math.sqrt(v0) + amount.item()) ** 2]))
