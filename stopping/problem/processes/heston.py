"""Heston's stochastic volatility model."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import warn
from stopping.kernels.tensors import Constant
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.correlation import Uniform
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.heston_scheme import Scheme, Terms
from stopping.problem.processes.market import (
    Carry,
    Payments,
    PerAsset,
    Rows,
    TermStructure,
    spots,
    warn_of_percent,
)
from stopping.problem.processes.process import asset_names
from stopping.reading import checks
from stopping.reading.dates import read_step
from stopping.terms.grid import subdivide
from stopping.terms.timeline import Timeline

_FEW_ASSETS = 32
_MOST_REVERSION = 0.2  # kappa times the default step


def _default_step(assets: int, kappa: float) -> float:
    """In years."""
    if assets == 1:
        steps_a_year = 24
    elif assets <= _FEW_ASSETS:
        steps_a_year = 12
    else:
        steps_a_year = 6
    return min(1 / steps_a_year, _MOST_REVERSION / kappa)


def _warn_of_volatility(key: str, given: Any, variances: np.ndarray) -> None:
    """Warn of a variance that may have been meant as a volatility."""
    highest = float(variances.max())
    if highest > 3 or ("%" in str(given) and highest >= 0.1):
        meant = highest / 100 if highest > 3 else highest
        warn(
            f"{key} is a variance, so {highest:g} is a volatility of {highest**0.5:.0%}; for one "
            f"of {meant:.0%} write {meant**2:.4g}"
        )


class Heston(CorrelatedPrices):
    """Prices that each have a variance of their own, by Andersen's quadratic-exponential scheme
    (2008), which matches a variance's first two moments and lets it reach zero.

    Args:
        spot: Today's price. Like the next five, it is one number, or one per asset, in a list or
            by name.
        v0: Today's variance: 0.04 for a volatility of 20%.
        kappa: The speed at which the variance reverts, per year.
        theta: The variance it reverts to.
        vol_of_vol: The volatility of the variance.
        rho: The correlation between a price and its own variance.
        rate: Continuously compounded: one number, or `{times, values}`.
        dividend_yield: Continuous: one number, one per asset, or `{times, values}`.
        cash_dividends: `[{time, amount}]`: the price drops by the amount at that time.
        proportional_dividends: `[{time, fraction}]`: the price drops by that share of itself.
        max_step: The longest step of the scheme, in years. By default 1/24 for one share, 1/12
            for up to 32, and 1/6 for more; shorter when kappa is large.
        assets: How many. May be left out when a list or a matrix gives it.
        correlation: Between the prices' Brownian motions: one number, a matrix, a file, or
            `{loadings: matrix or file}`. The variances are linked only through their prices.
        names: One per asset, in the order wanted. By default the labels of the other arguments.
        jumps: `{intensity, mean, volatility}`: jumps a year, and the law of their logarithms.
    """

    has_step_bias = True

    def __init__(
        self,
        spot: PerAsset,
        v0: PerAsset,
        kappa: PerAsset,
        theta: PerAsset,
        vol_of_vol: PerAsset,
        rho: PerAsset,
        rate: float | Mapping[str, Any] = 0.0,
        dividend_yield: TermStructure = 0.0,
        *,
        cash_dividends: Payments = (),
        proportional_dividends: Payments = (),
        max_step: float | None = None,
        assets: int | None = None,
        correlation: float | Rows | str | Mapping[str, Any] | None = None,
        names: Sequence[str] | None = None,
        jumps: Mapping[str, Any] | None = None,
    ) -> None:
        per_asset = {"spot": spot, "v0": v0, "kappa": kappa, "theta": theta}
        per_asset |= {"vol_of_vol": vol_of_vol, "rho": rho}
        payouts: dict[str, Any] = {
            "dividend_yield": dividend_yield,
            "cash_dividends": cash_dividends,
            "proportional_dividends": proportional_dividends,
        }
        between = 0.0 if correlation is None else correlation
        given = self._align(names, between, **per_asset, **payouts, jumps=jumps)
        self.origin = Constant(spots(given["spot"]))
        self.v0 = Constant(checks.numbers("v0", given["v0"], 0))
        # The floors stand in for the limits at zero, which the scheme's formulas divide by.
        self.kappa = np.maximum(checks.numbers("kappa", given["kappa"], 0), 1e-8)
        self.vol_of_vol = np.maximum(checks.numbers("vol_of_vol", given["vol_of_vol"], 0), 1e-4)
        self.theta = checks.numbers("theta", given["theta"], 0)[()]
        self.rho = checks.numbers("rho", given["rho"], -1, 1)[()]
        _warn_of_volatility("v0", given["v0"], self.v0.array)
        _warn_of_volatility("theta", given["theta"], np.asarray(self.theta))
        warn_of_percent("vol_of_vol", np.asarray(self.vol_of_vol), 9)
        self.carry = Carry(as_curve(self, "rate", rate), *(given[key] for key in payouts))
        self._correlate(assets, given, **{key: np.shape(given[key]) for key in per_asset})
        shares = asset_names(self)
        if self.assets == 1:
            self.correlation, self.names = Uniform(1), (*shares, "variance")
        else:
            self.names = (*shares, *(f"{name}_variance" for name in shares))
        self._linked = correlation is not None and self.assets > 1
        self.step_is_given = max_step is not None
        default = _default_step(self.assets, float(self.kappa.max()))
        self.max_step = default if max_step is None else read_step(max_step)
        self._schemes: dict[tuple[float, float], Scheme] = {}

    @property
    def factors(self) -> int:
        """The prices' normals come first, then one for each variance, then one for each price if
        the prices are correlated, and last the jumps'."""
        return super().factors + self.assets * (2 if self._linked else 1)

    def with_more_correlation(self, amount: float) -> Self | None:
        """None too without a `correlation`, since one takes more normals."""
        return super().with_more_correlation(amount) if self._linked else None

    @property
    def can_reach_zero(self) -> bool:
        """Whether a variance breaks Feller's condition."""
        return bool((2 * self.kappa * self.theta < self.vol_of_vol**2).any())

    def on_timeline(self, timeline: Timeline) -> Self:
        return super().on_timeline(timeline)._with(_schemes={})

    def initial(self, noise: Tensor) -> Tensor:
        parts = [each.like(noise).expand(self.assets) for each in (self.origin, self.v0)]
        return torch.cat(parts).expand(len(noise), -1)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        assets, mixed = self.assets, self.correlation.factors
        state = self.jump(state[:, : 2 * assets], start, end, noise)
        scheme = self._scheme(start, end)
        if self._linked:
            own, spare = noise[:, mixed : mixed + 2 * assets].chunk(2, dim=1)
            shocks = self.correlation.mix(noise[:, :mixed])
            noise = torch.cat((scheme.loosened(shocks, spare, state[:, assets:]), own), dim=1)
        state = scheme.step(state, noise[:, : 2 * assets])
        if self.carry.cash.due(start, end):
            state[:, :assets] = self.carry.pay_cash(state[:, :assets], start, end)
        return state

    def _scheme(self, start: float, end: float) -> Scheme:
        if (start, end) not in self._schemes:
            dt, own = end - start, 1 - self.rho**2
            gone = -np.expm1(-self.kappa * dt)
            # A lone share's normals are the price's own and the variance's already. With several,
            # the first is the price's whole shock, since that is what the correlation is of.
            cosine, sine = (1.0, 0.0) if self.assets == 1 else (np.sqrt(own), self.rho)
            terms = Terms(
                kept=1 - gone,
                pull=self.theta * gone,
                weight=self.vol_of_vol**2 * gone / self.kappa,
                half_step=dt / 2,
                leverage=self.rho * (1 + self.kappa * dt / 2) / self.vol_of_vol,
                own=own,
                growth=self.carry.growth(start, end),
                cosine=cosine,
                sine=sine,
                roughness=own * self.vol_of_vol**2 * dt,
            )
            self._schemes[start, end] = Scheme(terms, self.assets)
        return self._schemes[start, end]

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return np.concatenate((subdivide(times, self.max_step), self.carry.cash.times))

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        """The volatility that vega refers to is today's: the square root of v0."""
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount), _schemes={})
        return self._with(v0=Constant((np.sqrt(self.v0.array) + amount) ** 2))
