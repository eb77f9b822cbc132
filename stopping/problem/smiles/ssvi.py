"""The SSVI surface of Gatheral and Jacquier (2014), and its local variance by Dupire's formula."""

from dataclasses import dataclass

import numpy as np

ARBITRAGE_LIMIT = 4.0  # of eta^2 (1 + |rho|), below which no butterfly has a negative price
_MOST_VARIANCE = 25.0  # far from the money, the local variance grows without limit near time 0


@dataclass(frozen=True, eq=False)
class Ssvi:
    """`k` is the logarithm of the strike over the forward.

    Args:
        expiries: Where the pieces of the term structure end. The last goes on for ever.
        variances: The forward variance at the money in each piece, per year.
        rho: The skew's direction, between -1 and 1.
        eta: How strongly the smile bends.
    """

    expiries: np.ndarray
    variances: np.ndarray
    rho: float
    eta: float

    def piece(self, time: np.ndarray | float) -> np.ndarray:
        """The number of the piece that holds just before a time."""
        return np.asarray(np.searchsorted(self.expiries[:-1], time))

    def at_the_money(self, time: np.ndarray | float) -> np.ndarray:
        """The total variance."""
        starts, piece = np.r_[0.0, self.expiries[:-1]], self.piece(time)
        before = np.r_[0.0, np.cumsum(np.diff(starts) * self.variances[:-1])]
        return np.asarray(before[piece] + (time - starts[piece]) * self.variances[piece])

    def _shape(self, time: np.ndarray | float, k: np.ndarray) -> tuple[np.ndarray, ...]:
        theta = self.at_the_money(time)
        phi = self.eta / np.sqrt(theta * (1 + theta))
        root = np.sqrt((phi * k + self.rho) ** 2 + 1 - self.rho**2)
        return theta / 2 * (1 + self.rho * phi * k + root), theta, phi, root

    def total_variance(self, time: np.ndarray | float, k: np.ndarray) -> np.ndarray:
        return self._shape(time, k)[0]

    def local_variance(self, time: np.ndarray | float, k: np.ndarray) -> np.ndarray:
        (total, theta, phi, root), rho = self._shape(time, k), self.rho
        slope = theta * phi / 2 * (rho + (phi * k + rho) / root)
        bend = theta * phi**2 / 2 * (1 - rho**2) / (root * root * root)
        by_theta = (total - k * slope * (0.5 + theta) / (1 + theta)) / theta
        density = (1 - k * slope / (2 * total)) ** 2 - slope**2 * (1 / total + 0.25) / 4 + bend / 2
        variance = self.variances[self.piece(time)] * by_theta / density.clip(1e-6)
        return np.asarray(variance.clip(1e-10, _MOST_VARIANCE))
