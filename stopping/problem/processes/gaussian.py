"""Processes whose assets, or their logarithms, move by independent Gaussian increments."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Self, TypeGuard

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.files.matrices import read_matrix
from stopping.kernels.tensors import Constant
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.correlation import Uniform
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.market import (
    PLAUSIBLE_VOLATILITY,
    Carry,
    Payments,
    PerAsset,
    Rows,
    TermStructure,
    spots,
    warn_of_percent,
)
from stopping.problem.processes.process import Process
from stopping.reading import checks
from stopping.terms.timeline import Timeline


class GaussianProcess(CorrelatedPrices):
    """Steps are exact for any length of time, and simple enough for the compiled kernel, unless
    there are jumps: see `is_gaussian`."""

    logarithmic: bool
    volatility: Curve
    _steps: dict[tuple[float, float], Constant]

    def _correlate(self, assets: int | None, given: dict[str, Any], **shapes: Any) -> None:
        super()._correlate(assets, given, **shapes, volatility=self.volatility.shape)
        self._steps = {}

    def on_timeline(self, timeline: Timeline) -> Self:
        volatility = self.volatility.on_timeline(timeline)
        return super().on_timeline(timeline)._with(volatility=volatility, _steps={})

    def market_curves(self) -> list[Curve]:
        return [*super().market_curves(), self.volatility]

    @abstractmethod
    def mean(self, start: float, end: float) -> np.ndarray:
        """The mean [] or [asset] of a step's increment."""

    def moments(self, start: float, end: float) -> np.ndarray:
        """The mean and the standard deviation of a step's increment, [2, asset or 1]."""
        spread = np.sqrt(self.volatility.integral(start, end))
        return np.stack(np.broadcast_arrays(self.mean(start, end), spread)).reshape(2, -1)

    def initial(self, noise: Tensor) -> Tensor:
        return self.origin.like(noise).expand(len(noise), self.assets)

    def _moments_like(self, start: float, end: float, like: Tensor) -> Tensor:
        if (start, end) not in self._steps:
            self._steps[start, end] = Constant(self.moments(start, end))
        return self._steps[start, end].like(like)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        mean, spread = self._moments_like(start, end, state)
        if self.jumps is not None:
            state, noise = self.jump(state, start, end, noise), noise[:, : self.correlation.factors]
        increment = torch.addcmul(mean, spread, self.correlation.mix(noise))
        if not self.logarithmic:
            return increment.add_(state)
        return self.carry.pay_cash(increment.exp_().mul_(state), start, end)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        # Volatilities that change out of proportion change the correlation of a longer step.
        knots = self.volatility.knots if self.volatility.shape else np.empty(0)
        return np.concatenate((knots, self.carry.cash.times))

    def change_times(self, times: np.ndarray) -> np.ndarray:
        steep = self.volatility.changes(self.volatility.values.mean() / 10)
        return np.concatenate((super().change_times(times), steep))

    def traits(self) -> np.ndarray | None:
        curves = (self.volatility, self.carry.dividend_yield, self.carry.drift)
        uneven = [curve for curve in curves if curve is not None and curve.shape]
        dividends = self.carry.cash.shapes | self.carry.proportional.shapes
        if not isinstance(self.correlation, Uniform) or any(dividends.values()):
            return None
        if self.jumps is not None and any(self.jumps.shapes.values()):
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
        spot: Today's price: one number, or one per asset, in a list or by name.
        volatility: Per year, 0.2 for 20%: one number, one per asset, or `{times, values}`.
        rate: Continuously compounded: one number, or `{times, values}`.
        dividend_yield: Continuous, in the same forms as the volatility.
        correlation: One number, a matrix, a file, or `{loadings: matrix or file}`.
        drift: The expected growth rate, in place of rate - dividend_yield.
        volatility_matrix: Row i holds asset i's loadings on independent Brownian motions, in
            place of volatility and correlation. A matrix, or a CSV file.
        cash_dividends: `[{time, amount}]`: the price drops by the amount at that time.
        proportional_dividends: `[{time, fraction}]`: the price drops by that share of itself.
        names: One per asset, in the order wanted. By default the labels of the other arguments.
        jumps: `{intensity, mean, volatility}`: jumps a year, and the law of their logarithms.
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
        correlation: float | Rows | str | Mapping[str, Any] = 0.0,
        drift: TermStructure | None = None,
        volatility_matrix: Rows | str | None = None,
        cash_dividends: Payments = (),
        proportional_dividends: Payments = (),
        names: Sequence[str] | None = None,
        jumps: Mapping[str, Any] | None = None,
    ) -> None:
        matrix = None
        if volatility_matrix is not None:
            if volatility is not None or checks.is_list(correlation) or correlation != 0:
                raise InputError("volatility_matrix", "replaces volatility and correlation")
            matrix = read_matrix("volatility_matrix", volatility_matrix, symmetric=False)
        elif volatility is None:
            raise InputError("volatility", "is required")
        given = self._align(
            names,
            correlation,
            spot=spot,
            volatility=volatility,
            volatility_matrix=matrix,
            dividend_yield=dividend_yield,
            drift=drift,
            cash_dividends=cash_dividends,
            proportional_dividends=proportional_dividends,
            jumps=jumps,
        )
        if matrix is not None:
            self._store_as(volatility_matrix=given["volatility_matrix"])
            given |= _volatility_and_correlation(given["volatility_matrix"])
        self.origin = Constant(spots(given["spot"]))
        self.volatility = Curve("volatility", given["volatility"], power=2)
        warn_of_percent("volatility", self.volatility.values, PLAUSIBLE_VOLATILITY)
        terms = ("dividend_yield", "cash_dividends", "proportional_dividends", "drift")
        self.carry = Carry(as_curve(self, "rate", rate), *(given[key] for key in terms))
        self._correlate(assets, given, spot=self.origin.array.shape)

    def mean(self, start: float, end: float) -> np.ndarray:
        return np.asarray(self.carry.growth(start, end) - self.volatility.integral(start, end) / 2)

    @property
    def can_run(self) -> bool:
        plain = self.jumps is None and not len(self.carry.cash.times)
        return plain and type(self).step is GaussianProcess.step

    def run(
        self, prices: Tensor, times: list[float], shocks: Tensor, watched: list[bool]
    ) -> tuple[Tensor, Tensor]:
        logs, lows = torch.zeros_like(prices), torch.full_like(prices, torch.inf)
        for span, shock, seen in zip(pairwise(times), shocks.unbind(1), watched, strict=True):
            mean, spread = self._moments_like(*span, prices)
            logs.addcmul_(spread, shock).add_(mean)
            lows = lows.minimum(logs) if seen else lows
        return logs.exp_().mul_(prices), lows.exp_().mul_(prices)


class BrownianMotion(GaussianProcess):
    """Correlated Brownian motions: start + drift * t + volatility * W(t).

    Args:
        assets: How many. May be left out when a list or a matrix gives it.
        start: The value at time 0: one number, or one per asset.
        drift: Per year: one number, one per asset, or `{times, values}`.
        volatility: Per square root of a year, in the same forms.
        correlation: One number, a matrix, a file, or `{loadings: matrix or file}`.
        rate: The discount rate, which does not move the process.
        names: One per asset, in the order wanted. By default the labels of the other arguments.
    """

    logarithmic = False

    def __init__(
        self,
        *,
        assets: int | None = None,
        start: PerAsset = 0.0,
        drift: TermStructure = 0.0,
        volatility: TermStructure = 1.0,
        correlation: float | Rows | str | Mapping[str, Any] = 0.0,
        rate: float | Mapping[str, Any] = 0.0,
        names: Sequence[str] | None = None,
    ) -> None:
        given = self._align(names, correlation, start=start, drift=drift, volatility=volatility)
        self.origin = Constant(checks.numbers("start", given["start"]))
        self.volatility = Curve("volatility", given["volatility"], power=2)
        self.carry = Carry(as_curve(self, "rate", rate), 0.0, drift=given["drift"])
        self._correlate(assets, given, start=self.origin.array.shape)

    def mean(self, start: float, end: float) -> np.ndarray:
        return self.carry.growth(start, end)


def is_gaussian(process: Process) -> TypeGuard[GaussianProcess]:
    """Whether its `moments` tell all about a step."""
    return isinstance(process, GaussianProcess) and process.jumps is None


def _volatility_and_correlation(loadings: np.ndarray) -> dict[str, np.ndarray]:
    volatility = np.linalg.norm(loadings, axis=1)
    directions = loadings / np.where(volatility > 0, volatility, 1)[:, None]
    correlation = (directions @ directions.T).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return {"volatility": volatility, "correlation": correlation}
