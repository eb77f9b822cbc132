"""Diffusions that have no exact step, by the Euler-Maruyama scheme."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks, labels
from stopping.kernels.tensors import Constant
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.market import Carry, PerAsset, SharePrices, spots
from stopping.problem.processes.process import Process
from stopping.terms.grid import subdivide
from stopping.terms.timeline import Timeline

USUAL_STEP = 0.01


class SDE(Process):
    """dX = drift(t, X) dt + diffusion(t, X) dW. A subclass defines the two functions.

    Args:
        start: The state at time 0: one number, or a list. Every column is an asset, unless the
            subclass lowers `assets`.
        rate: The discount rate.
        max_step: The longest step, in years. By default 0.01, and its bias is then removed.
        factors: How many Brownian motions drive it. By default, one per column.
    """

    interface = "__init__", "drift", "diffusion"
    has_step_bias = True

    def __init__(
        self,
        start: PerAsset,
        rate: float = 0.0,
        max_step: float | None = None,
        factors: int | None = None,
    ) -> None:
        start, names = labels.split("start", start)
        self.names = self.names or names
        if names and len(names) == len(self.names):
            start = [start[i] for i in labels.places("start", names, self.names)]
        self.origin = Constant(np.atleast_1d(checks.numbers("start", start)))
        self.assets = len(self.origin.array)
        self.rate = checks.number("rate", rate)
        self.step_is_given = max_step is not None
        self.max_step = USUAL_STEP if max_step is None else checks.positive("max_step", max_step)
        self._factors = self.assets if factors is None else checks.count("factors", factors)

    @property
    def factors(self) -> int:
        return self._factors

    @abstractmethod
    def drift(self, time: float, state: Tensor) -> Tensor:
        """The drift [path, column]."""

    @abstractmethod
    def diffusion(self, time: float, state: Tensor) -> Tensor:
        """[path, column] if each column has its own Brownian motion, or [path, column, factor]."""

    def initial(self, noise: Tensor) -> Tensor:
        return self.origin.like(noise).expand(len(noise), -1)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        sigma = self.diffusion(start, state)
        shock = (sigma * noise[:, None]).sum(2) if sigma.ndim == 3 else sigma * noise
        return state + self.drift(start, state) * (end - start) + shock * math.sqrt(end - start)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return subdivide(times, self.max_step)


class LocalVolatility(SharePrices):
    """Independent prices whose volatility depends on time and price, stepped in logarithms.

    The surface is the smile of Labart and Lelong (2011); a subclass may define another.

    Args:
        assets: How many. May be left out when a list gives it.
        spot: Today's price: one number, or one per asset.
        rate: Continuously compounded: one number, or `{times, values}`.
        dividend_yield: Continuous, in the same forms.
        max_step: The longest step, in years. By default 0.01, and its bias is then removed.
        interpolate: Step at the multiples of max_step only, and go in a straight line between
            them. That is no diffusion; it reproduces the paper's Table 15.
    """

    def __init__(
        self,
        *,
        assets: int | None = None,
        spot: PerAsset,
        rate: float | Mapping[str, Any] = 0.0,
        dividend_yield: float | Mapping[str, Any] = 0.0,
        max_step: float | None = None,
        interpolate: bool = False,
    ) -> None:
        spot, names = labels.split("spot", spot)
        if names:
            self.names = names
            self._store_as(spot=dict(zip(names, spot, strict=True)))
        self.origin = Constant(spots(spot))
        self.carry = Carry(
            as_curve(self, "rate", rate), as_curve(self, "dividend_yield", dividend_yield)
        )
        checks.asset_count(1, **self.carry.shapes)
        self.assets = checks.asset_count(assets, spot=self.origin.array.shape)
        self.step_is_given = max_step is not None
        self.max_step = USUAL_STEP if max_step is None else checks.positive("max_step", max_step)
        self.interpolate = checks.flag("interpolate", interpolate)
        # An interpolated path carries its slope, which would give its future away.
        self.hidden = self.assets if interpolate else 0
        self.any_time = self.movable = self.has_step_bias = not interpolate
        self._shift, self._nodes = Constant(0.0), np.empty(0)

    def on_timeline(self, timeline: Timeline) -> Self:
        nodes = timeline.snap(self.event_times(timeline.times)) if self.interpolate else self._nodes
        return super().on_timeline(timeline)._with(_nodes=nodes)

    def volatility(self, time: float, prices: Tensor) -> Tensor:
        """The volatility [path, asset] per square root of a year."""
        moneyness = prices / (self.discount(time) * self.origin.like(prices)) - 1
        # Far out the dip is nil; the floor keeps exp off its slow path.
        dip = (-0.1 * time - 10 * moneyness**2).clamp_min(-30).exp()
        return 0.6 * math.exp(-0.05 * math.sqrt(time)) * (1.2 - dip)

    def initial(self, noise: Tensor) -> Tensor:
        prices = self.origin.like(noise).expand(len(noise), self.assets)
        return torch.cat((prices, torch.zeros_like(prices)), 1) if self.interpolate else prices

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        prices, slope = state[:, : self.assets], state[:, self.assets :]
        span = self.max_step if self.interpolate else end - start
        if not self.interpolate or start in self._nodes or start == span * round(start / span):
            sigma = self.volatility(start, prices) + self._shift.like(prices)
            slope = sigma * (noise / math.sqrt(span) - sigma / 2)
        prices = prices * (slope * (end - start) + self.carry.growth(start, end).item()).exp()
        return torch.cat((prices, slope), 1) if self.interpolate else prices

    def event_times(self, times: np.ndarray) -> np.ndarray:
        steps = subdivide(times, self.max_step)
        return np.arange(0, times[-1], self.max_step) if self.interpolate else steps

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        """Vega refers to a parallel shift of an asset's surface."""
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount))
        return self._with(_shift=Constant(amount))
