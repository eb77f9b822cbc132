"""The rough Bergomi model of Bayer, Friz and Gatheral (2016), as a process of one's own.

Its variance depends on the whole past through the kernel sqrt(2H) t^(H - 1/2). A sum of a few
exponentials stands in for that kernel, so that one number for each holds all that matters.
"""

import math

import numpy as np
import torch

from stopping import Process

STEPS_A_YEAR = 96
SLOWEST, FASTEST = 0.1, 2.0 * STEPS_A_YEAR  # of the exponentials' rates, per year


class RoughBergomi(Process):
    """The state is the price, and then the exponentially weighted sums of the variance's noise."""

    factors = 2  # the variance's noise, and the part of the price's that is independent of it

    def __init__(
        self,
        spot: float,
        rate: float,
        variance: float,
        hurst: float,
        eta: float,
        rho: float,
        exponentials: int = 8,
    ):
        self.spot, self.rate, self.variance, self.eta, self.rho = spot, rate, variance, eta, rho
        self.speeds = np.geomspace(SLOWEST, FASTEST, exponentials)
        # The weights are those that fit the kernel best, relative to its size, up to three years.
        lags = np.geomspace(0.5 / STEPS_A_YEAR, 3, 200)
        kernel = math.sqrt(2 * hurst) * lags ** (hurst - 0.5)
        decays = np.exp(-np.outer(lags, self.speeds)) / kernel[:, None]
        self.weights = np.linalg.lstsq(decays, np.ones_like(lags), rcond=None)[0]

    def event_times(self, times):
        return np.arange(1, math.ceil(times[-1] * STEPS_A_YEAR)) / STEPS_A_YEAR

    def initial(self, noise):
        sums = noise.new_zeros(len(noise), len(self.speeds))
        return torch.cat((noise.new_full((len(noise), 1), self.spot), sums), dim=1)

    def step(self, state, start, end, noise):
        dt, price, sums = end - start, state[:, :1], state[:, 1:]
        variance = self._variance(start, sums)
        shock = self.rho * noise[:, :1] + math.sqrt(1 - self.rho**2) * noise[:, 1:]
        price = price * ((self.rate - variance / 2) * dt + (variance * dt).sqrt() * shock).exp()
        kept = np.exp(-self.speeds * dt)
        added = (1 - kept) / (self.speeds * math.sqrt(dt))
        sums = sums * state.new_tensor(kept) + noise[:, :1] * state.new_tensor(added)
        return torch.cat((price, sums), dim=1)

    def features(self, time, state):
        """Today's volatility, beside the sums that say where it is going."""
        return torch.cat((self._variance(time, state[:, 1:]).sqrt(), state[:, 1:]), dim=1)

    def _variance(self, time, sums):
        """[path, 1]. Its mean is `variance` at all times."""
        both = self.speeds[:, None] + self.speeds
        spread = self.weights @ (-np.expm1(-both * time) / both) @ self.weights
        driver = sums @ sums.new_tensor(self.weights)[:, None]
        return self.variance * (self.eta * driver - self.eta**2 * spread / 2).exp()
