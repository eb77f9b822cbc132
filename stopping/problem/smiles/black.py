"""Black's formula for a forward of 1 and no discounting. `k` is the logarithm of the strike, and
`spread` the volatility times the root of the time."""

import math

import numpy as np
import torch


def normal_cdf(z: np.ndarray) -> np.ndarray:
    """With a small relative error far into the lower tail."""
    return torch.special.erfc(torch.from_numpy(np.asarray(-z / math.sqrt(2)))).numpy() / 2


def time_value(k: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The price of the option that is out of the money."""
    side, d = np.where(k < 0, -1, 1), spread / 2 - k / spread
    return np.asarray(side * (normal_cdf(side * d) - np.exp(k) * normal_cdf(side * (d - spread))))


def vega(k: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The price's slope in the spread."""
    return np.asarray(np.exp(-((spread / 2 - k / spread) ** 2) / 2) / math.sqrt(2 * math.pi))


def implied_spread(k: np.ndarray, value: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The inverse of `time_value`, by Newton's method on its logarithm."""
    spread, wanted = guess, np.log(value.clip(1e-100))
    for _ in range(30):
        price = time_value(k, spread).clip(1e-200)
        move = (wanted - np.log(price)) * price / vega(k, spread).clip(1e-200)
        spread = spread + move.clip(-spread / 2, spread)
        if (abs(move) < 1e-9 * spread).all():
            break
    return spread
