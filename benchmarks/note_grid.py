"""Notes and puts on one share by finite differences, to hold the simulation against.

It shares no code with the package. The local variance comes from Dupire's formula, by differences
of any function that gives the total implied variance.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit

TotalVariance = Callable[[float, np.ndarray], np.ndarray]  # of the time and log(strike / forward)


def ssvi(volatility: float, rho: float = 0.0, eta: float = 0.0) -> TotalVariance:
    def total(time: float, k: np.ndarray) -> np.ndarray:
        theta = volatility**2 * time
        x = k * eta / np.sqrt(theta * (1 + theta))
        return theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))

    return total


def dupire(total: TotalVariance, time: float, k: np.ndarray) -> np.ndarray:
    h, w = 1e-3 * time**0.5, total(time, k)
    up, down = total(time, k + h), total(time, k - h)
    slope, bend = (up - down) / (2 * h), (up - 2 * w + down) / h**2
    growth = (total(1.001 * time, k) - total(0.999 * time, k)) / (0.002 * time)
    density = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 0.25) + bend / 2
    return (growth / density.clip(1e-4)).clip(1e-8, 25)


@njit
def _implicit(low: np.ndarray, high: np.ndarray, known: np.ndarray) -> np.ndarray:
    x, carried = known.copy(), np.zeros(len(low))
    for i in range(1, len(low)):
        pivot = 1 + low[i] + high[i] - low[i] * carried[i - 1]
        carried[i], x[i] = high[i] / pivot, (x[i] + low[i] * x[i - 1]) / pivot
    for i in range(len(low) - 2, 0, -1):
        x[i] += carried[i] * x[i + 1]
    return x


@dataclass
class Grid:
    """Values [node, state] on log(price / forward), discounted to time 0."""

    total: TotalVariance
    spot: float = 100.0
    rate: float = 0.04
    dividend_yield: float = 0.015

    def __post_init__(self) -> None:
        self.k = 0.15 * np.sinh(np.linspace(-4.2, 4.2, 4001))

    def prices(self, time: float) -> np.ndarray:
        return self.spot * np.exp(self.k + (self.rate - self.dividend_yield) * time)

    def above(self, time: float, level: float) -> np.ndarray:
        """The share [node, 1] of each node's cell that is above a price."""
        return (np.log(self.prices(time) / level) / np.gradient(self.k) + 0.5).clip(0, 1)[:, None]

    def back(self, values: np.ndarray, start: float, end: float) -> np.ndarray:
        """By implicit steps, extrapolated from whole and half ones."""
        x, count = np.exp(self.k), max(4, round(200 * (end - start)), 200 * (not start))
        gaps = np.diff(x)
        low, high = (
            np.pad(x[1:-1] ** 2 / g / (gaps[1:] + gaps[:-1]), 1) for g in (gaps[:-1], gaps[1:])
        )
        times = start + (end - start) * np.linspace(1, 0, count + 1) ** (1 if start else 3)
        for late, early in itertools.pairwise(times):
            variance = (late - early) * dupire(self.total, (late + early) / 2, self.k)
            whole, half = (
                (variance * low, variance * high),
                (variance * low / 2, variance * high / 2),
            )
            values = 2 * _implicit(*half, _implicit(*half, values)) - _implicit(*whole, values)
        return values

    def note(
        self,
        observations: list[float],
        calls: list[float],
        coupon: float,
        autocall: float | None = None,
        monitoring: list[float] | None = None,
    ) -> float:
        """On an initial level of 100, with a coupon barrier of 70 and a knock-in of 60."""
        end, watched = observations[-1], monitoring or observations[-1:]
        # The states are intact and knocked in.
        values = np.stack((np.full(len(self.k), 100), self.prices(end).clip(max=100)), axis=1)
        values = values * np.exp(-self.rate * end)
        for time, earlier in itertools.pairwise(
            sorted({0.0, *observations, *watched}, reverse=True)
        ):
            discount = np.exp(-self.rate * time)
            if time in calls and autocall is None:
                values = values.clip(max=100 * discount)
            elif time in calls:
                values += self.above(time, autocall) * (100 * discount - values)
            if time in watched:
                values += (1 - self.above(time, 60)) * (values[:, 1:] - values)
            if time in observations:
                values += self.above(time, 70) * coupon * discount
            values = self.back(values, earlier, time)
        return float(values[len(self.k) // 2, 0])
