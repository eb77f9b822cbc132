"""Processes made Markov by carrying their own past, newest value first."""

import itertools
import math
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from stopping.errors import InputError
from stopping.kernels.tensors import Constant, pushed, span_minima
from stopping.problem.processes.process import Process, Series
from stopping.reading import checks
from stopping.terms.grid import passed
from stopping.terms.timeline import Timeline

_LONGEST_SERIES = 512  # steps; the table of a fractional motion's series grows as their square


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
    has_series = True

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

    def series(self, grid: np.ndarray) -> Series:
        def follow(state: Tensor, noise: Tensor) -> list[Tensor]:
            # Logarithms [period, origin, repeat], from that of the first base, which is 0.
            past = functional.pad(state.log().flip(1).T, (0, 0, 1, 0))[..., None]
            new = (self.drift + self.spread * noise).cumsum(0).add_(past[-1])
            if (steps := len(noise)) > 1:  # no feature reads the newest price
                past = torch.cat((past.expand(-1, *noise.shape[1:]), new[:-1]))
            bases = past[1 : 1 + steps]
            columns = [(new - bases).exp_()]
            lowest, length = past, 1  # the least of so many periods from each on
            for high, low in itertools.pairwise(self._edges):
                while length < high - low:
                    more = min(length, high - low - length)
                    lowest, length = lowest[:-more].minimum(lowest[more:]), length + more
                if length > high - low:  # the last span may be shorter than the one before
                    lowest, length = past.unfold(0, high - low, 1).amin(-1), high - low
                columns.append(lowest[2 + self.window - high :][:steps] - bases)
            return columns

        return follow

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
        self._forecasts: list[Constant] = []
        self._root = np.empty((0, 0))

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
        tables = {"_times": t, "_root": root, "_forecasts": forecasts, "names": names}
        return self._with(**tables, has_series=size <= _LONGEST_SERIES)

    def initial(self, noise: Tensor) -> Tensor:
        return noise.new_zeros(len(noise), len(self._times))

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        known = passed(self._times, start)
        expected = state @ self._forecasts[known].like(state)[:, :1]
        newest = state[:, :1] + expected + float(self._root[known, known]) * noise
        return pushed(state, newest[:, 0], state.new_ones(len(state)))

    def features(self, time: float, state: Tensor) -> Tensor:
        """The expected change over 1, 2, 4, ... steps."""
        return state @ self._forecasts[passed(self._times, time)].like(state)

    def series(self, grid: np.ndarray) -> Series:
        """Each value and each forecast is a fixed sum of the normals so far."""
        size, known = len(self._times), passed(self._times, grid[0])
        reached = known + np.arange(1, len(grid))
        targets = np.minimum(reached + np.array([0, *_horizons(size, 2)])[:, None], size) - 1
        weights = self._root[targets] * (np.arange(size) < reached[:, None])
        weights[1:] -= weights[0]  # [column, step, normal]
        weights = weights.reshape(-1, size)
        on_noise = Constant(weights[:, known : reached[-1]])
        past = weights[:, :known] @ np.linalg.inv(self._root[:known, :known])
        on_state = Constant(past[:, ::-1].copy())

        def follow(state: Tensor, noise: Tensor) -> list[Tensor]:
            columns = (on_noise.like(noise) @ noise.flatten(1)).view(-1, *noise.shape[1:])
            if known:
                columns += (on_state.like(state) @ state[:, :known].T)[..., None]
            return list(columns.split(len(noise)))

        return follow
