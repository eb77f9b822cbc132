"""Processes made Markov by carrying their own past, newest value first."""

import math
from typing import Self

import numpy as np
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels.tensors import Constant, pushed, span_minima
from stopping.problem.processes.process import Process
from stopping.reading import checks
from stopping.terms.grid import passed
from stopping.terms.timeline import Timeline


def _horizons(longest: int, ratio: float) -> list[int]:
    """Whole numbers from 1 to longest, spread geometrically."""
    powers = range(math.ceil(math.log(longest, ratio)) + 1)
    return sorted({min(round(ratio**power), longest) for power in powers})


class RollingWindow(Process):
    """The last `window` prices of a Black-Scholes asset, each over the price before them all.

    Time counts periods, such as days. The one asset is the ratio of today's price to the price
    `window` periods ago. The start is random: the window has been running before time 0.

    Args:
        window: How many periods it spans.
        volatility: Per square root of a period.
        rate: Per period: the price's drift, and the discount rate.
        noise_variance: Multiplies the noise's variance but leaves the drift alone. The code
            behind the paper's Table 16 has (T + window) / T.
    """

    any_time = False

    def __init__(
        self, window: int, volatility: float, rate: float = 0.0, noise_variance: float = 1.0
    ) -> None:
        self.window = self.start_factors = checks.count("window", window, 2, checks.MAX_ASSETS)
        self.rate = checks.number("rate", rate)
        volatility = checks.number("volatility", volatility, 0)
        self.drift = self.rate - volatility**2 / 2
        self.spread = volatility * math.sqrt(checks.positive("noise_variance", noise_variance))
        self.names = ("asset_1", *(f"lag_{lag}" for lag in range(1, self.window)))
        self._edges = [self.window - ahead for ahead in (0, *_horizons(self.window - 1, 1.6))]

    def initial(self, noise: Tensor) -> Tensor:
        return (self.drift + self.spread * noise).cumsum(1).exp().flip(1)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        newest = state[:, 0] * (self.drift + self.spread * noise[:, 0]).exp()
        return pushed(state, newest, state[:, -1])

    def features(self, time: float, state: Tensor) -> Tensor:
        """The ratio's known future: its base is about to become each of the oldest prices in
        turn. For spans that lie ever further ahead, the lowest base over today's."""
        return span_minima(state, self._edges).log_()

    def on_timeline(self, timeline: Timeline) -> Self:
        times = timeline.times[timeline.times <= timeline.maturity]
        if (timeline.snap(times.round()) != times).any():
            raise InputError("exercise", "a RollingWindow needs whole periods as exercise times")
        return self

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return np.arange(checks.count("exercise", round(times[-1]), high=checks.MAX_DATES))


class FractionalBrownianMotion(Process):
    """Fractional Brownian motion from 0, drawn exactly from its law given its past.

    Args:
        hurst: The Hurst exponent, above 0 and at most 1. At 0.5 it is Brownian motion.
        rate: The discount rate.
    """

    MAX_STEPS = 2000
    any_time = False

    def __init__(self, hurst: float, rate: float = 0.0) -> None:
        self.hurst = checks.number("hurst", checks.positive("hurst", hurst), high=1)
        self.rate = checks.number("rate", rate)
        self._times = np.empty(0)
        self._spreads = np.empty(0)
        self._forecasts: list[Constant] = []

    def on_timeline(self, timeline: Timeline) -> Self:
        grid = timeline.with_steps(self.event_times(timeline.times)).grid
        t, power = grid[1:], 2 * self.hurst
        size = checks.count("exercise.dates", len(t), high=self.MAX_STEPS)
        covariance = (t[:, None] ** power + t**power - abs(t[:, None] - t) ** power) / 2
        root = np.linalg.cholesky(covariance + 1e-12 * covariance.max() * np.eye(size))
        inverse, ahead = np.linalg.inv(root), np.array(_horizons(size, 2))
        forecasts = []
        for known in range(size + 1):
            targets = np.minimum(known + ahead, size) - 1
            weights = np.zeros((size, len(ahead)))
            weights[:known] = (root[targets, :known] @ inverse[:known, :known]).T[::-1]
            weights[0] -= known > 0
            forecasts.append(Constant(weights))
        names = ("asset_1", *(f"lag_{lag}" for lag in range(1, size)))
        return self._with(_times=t, _spreads=root.diagonal(), _forecasts=forecasts, names=names)

    def initial(self, noise: Tensor) -> Tensor:
        return noise.new_zeros(len(noise), len(self._times))

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        known = passed(self._times, start)
        expected = state @ self._forecasts[known].like(state)[:, :1]
        newest = state[:, :1] + expected + float(self._spreads[known]) * noise
        return pushed(state, newest[:, 0], state.new_ones(len(state)))

    def features(self, time: float, state: Tensor) -> Tensor:
        """The expected change over 1, 2, 4, ... steps."""
        return state @ self._forecasts[passed(self._times, time)].like(state)
