"""Processes whose assets, or their logarithms, move by independent Gaussian increments."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks
from stopping.errors import InputError, under
from stopping.kernels.tensors import Constant
from stopping.problem.processes import correlation_input as correlations
from stopping.problem.processes.correlation import Correlation, Uniform
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.market import (
    Carry,
    Matrix,
    Payments,
    PerAsset,
    TermStructure,
    spots,
    warn_of_percent,
)
from stopping.problem.processes.process import Process


class GaussianProcess(Process):
    """Steps are exact for any length of time, and simple enough for the compiled kernel."""

    logarithmic: bool
    origin: Constant
    volatility: Curve
    correlation: Correlation
    carry: Carry
    _steps: dict[tuple[float, float], Constant]

    def _correlate(self, assets: int | None, given: Any, **shapes: tuple[int, ...]) -> None:
        """Settle the number of assets and their correlation."""
        factor_model = isinstance(given, Mapping)
        if factor_model:
            with under("correlation"):
                checks.known_keys(given, ("loadings",))
                value, self.names = correlations.load("loadings", given.get("loadings"))
            self._store_as(correlation={"loadings": value})
        else:
            value, self.names = correlations.load("correlation", given)
        if isinstance(given, str | Path):
            self._store_as(correlation=value)
        self.assets = checks.asset_count(
            assets, **shapes, volatility=self.volatility.shape, correlation=value.shape
        )
        if factor_model:
            self.correlation = correlations.from_loadings(value)
        else:
            self.correlation = correlations.from_value(value, self.assets)
        self._steps = {}

    @property
    def factors(self) -> int:
        return self.correlation.factors

    def _name(self, names: Sequence[str] | None) -> None:
        if names is not None:
            if not checks.is_list(names) or len(set(map(str, names))) != self.assets:
                raise InputError("names", f"must be a list of {self.assets} different names")
            if self.names and self.names != tuple(names):
                raise InputError("names", f"differ from the file's labels, {list(self.names)}")
            self.names = tuple(map(str, names))
        elif self.names:
            self._store_as(names=list(self.names))

    @abstractmethod
    def mean(self, start: float, end: float) -> np.ndarray:
        """The mean [] or [asset] of a step's increment."""

    def moments(self, start: float, end: float) -> np.ndarray:
        """The mean and the standard deviation of a step's increment, [2, asset or 1]."""
        spread = np.sqrt(self.volatility.integral(start, end))
        return np.stack(np.broadcast_arrays(self.mean(start, end), spread)).reshape(2, -1)

    def initial(self, noise: Tensor) -> Tensor:
        return self.origin.like(noise).expand(len(noise), self.assets)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        if (start, end) not in self._steps:
            self._steps[start, end] = Constant(self.moments(start, end))
        mean, spread = self._steps[start, end].like(state)
        increment = torch.addcmul(mean, spread, self.correlation.mix(noise))
        if not self.logarithmic:
            return increment.add_(state)
        return self.carry.pay_cash(increment.exp_().mul_(state), start, end)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        # Volatilities that change out of proportion change the correlation of a longer step.
        knots = self.volatility.knots if self.volatility.shape else np.empty(0)
        return np.concatenate((knots, self.carry.cash.times))

    def discount(self, time: float) -> float:
        return self.carry.discount(time)

    def traits(self) -> np.ndarray | None:
        curves = (self.volatility, self.carry.dividend_yield, self.carry.drift)
        uneven = [curve for curve in curves if curve is not None and curve.shape]
        dividends = self.carry.cash.shapes | self.carry.proportional.shapes
        if not isinstance(self.correlation, Uniform) or any(dividends.values()):
            return None
        columns = [curve.values.mean(0) for curve in uneven if np.ptp(curve.values, 1).any()]
        return np.array(columns).reshape(-1, self.assets).T

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount), _steps={})
        return self._with(volatility=self.volatility.shifted(amount), _steps={})


class BlackScholes(GaussianProcess):
    """Correlated geometric Brownian motions.

    Args:
        assets: How many. May be left out when a list or a matrix gives it.
        spot: Today's price: one number, or one per asset.
        volatility: Per year, 0.2 for 20%: one number, one per asset, or `{times, values}`.
        rate: Continuously compounded: one number, or `{times, values}`.
        dividend_yield: Continuous, in the same forms as the volatility.
        correlation: One number, a matrix, a file, or `{loadings: matrix or file}`.
        drift: The expected growth rate, in place of rate - dividend_yield.
        volatility_matrix: Row i holds asset i's loadings on independent Brownian motions, in
            place of volatility and correlation. A matrix, or a CSV file.
        cash_dividends: `[{time, amount}]`: the price drops by the amount at that time.
        proportional_dividends: `[{time, fraction}]`: the price drops by that share of itself.
        names: One per asset, for files of states and for figures.
    """

    logarithmic = True

    def __init__(
        self,
        *,
        assets: int | None = None,
        spot: PerAsset,
        volatility: TermStructure | None = None,
        rate: float | Mapping[str, Any] = 0.0,
        dividend_yield: TermStructure = 0.0,
        correlation: float | Matrix | str | Mapping[str, Any] = 0.0,
        drift: TermStructure | None = None,
        volatility_matrix: Matrix | str | None = None,
        cash_dividends: Payments = (),
        proportional_dividends: Payments = (),
        names: Sequence[str] | None = None,
    ) -> None:
        sigma: Any = volatility
        rho: Any = correlation
        if volatility_matrix is not None:
            if volatility is not None or checks.is_list(correlation) or correlation != 0:
                raise InputError("volatility_matrix", "replaces volatility and correlation")
            loadings, _ = correlations.load("volatility_matrix", volatility_matrix)
            self._store_as(volatility_matrix=loadings)
            sigma, rho = _volatility_and_correlation(loadings)
        elif volatility is None:
            raise InputError("volatility", "is required")
        self.origin = Constant(spots(spot))
        self.volatility = Curve("volatility", sigma, power=2)
        warn_of_percent("volatility", self.volatility.values, 3)
        self.carry = Carry(rate, dividend_yield, cash_dividends, proportional_dividends, drift)
        self._correlate(assets, rho, spot=self.origin.array.shape, **self.carry.shapes)
        self._name(names)

    def mean(self, start: float, end: float) -> np.ndarray:
        return np.asarray(self.carry.growth(start, end) - self.volatility.integral(start, end) / 2)


class BrownianMotion(GaussianProcess):
    """Correlated Brownian motions: start + drift * t + volatility * W(t).

    Args:
        assets: How many. May be left out when a list or a matrix gives it.
        start: The value at time 0: one number, or one per asset.
        drift: Per year: one number, one per asset, or `{times, values}`.
        volatility: Per square root of a year, in the same forms.
        correlation: One number, a matrix, a file, or `{loadings: matrix or file}`.
        rate: The discount rate, which does not move the process.
        names: One per asset, for files of states and for figures.
    """

    logarithmic = False

    def __init__(
        self,
        *,
        assets: int | None = None,
        start: PerAsset = 0.0,
        drift: TermStructure = 0.0,
        volatility: TermStructure = 1.0,
        correlation: float | Matrix | str | Mapping[str, Any] = 0.0,
        rate: float | Mapping[str, Any] = 0.0,
        names: Sequence[str] | None = None,
    ) -> None:
        self.origin = Constant(checks.numbers("start", start))
        self.volatility = Curve("volatility", volatility, power=2)
        self.carry = Carry(rate, 0.0, drift=drift)
        self._correlate(assets, correlation, start=self.origin.array.shape, **self.carry.shapes)
        self._name(names)

    def mean(self, start: float, end: float) -> np.ndarray:
        return self.carry.growth(start, end)


def _volatility_and_correlation(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if loadings.ndim != 2:
        raise InputError("volatility_matrix", "must be a matrix, not one number")
    volatility = np.linalg.norm(loadings, axis=1)
    directions = loadings / np.where(volatility > 0, volatility, 1)[:, None]
    correlation = (directions @ directions.T).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return volatility, correlation
