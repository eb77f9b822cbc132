"""How far to bump: a small part of what the problem itself moves, and well above rounding."""

from typing import NamedTuple

import numpy as np

from stopping.problem.problem import Problem
from stopping.problem.processes.gaussian import GaussianProcess
from stopping.problem.processes.market import SharePrices

ROUNDING = 2.0**-23  # of float32
_SHARE = 0.05  # of an asset's standard deviation at maturity
_LEAST, _MOST = 2.0**-13, 0.02  # shares of a price


class Sizes(NamedTuple):
    spot: list[float]
    least_spot: list[float]
    volatility: list[float]
    rate: float
    time: float


def bump_sizes(problem: Problem) -> Sizes:
    process, maturity = problem.process, float(problem.times[-1])
    spot = abs(problem.prices(problem.probe)[0].double().numpy())
    spread = problem.final_spread().numpy()
    # Close to expiry a larger share is needed, or rounding would show in gamma.
    wanted = np.maximum(_SHARE * spread, np.minimum(spot / 1000, spread / 4))
    if problem.payoff.barriers and not problem.payoff.bridges:
        # Near a barrier, the value bends over the move to the first observation.
        wanted = np.minimum(wanted, spread * np.sqrt(problem.grid[1] / maturity) / 5)
    positive = not isinstance(process, GaussianProcess) or process.logarithmic
    if positive:
        wanted = np.where(spot > 0, np.minimum(wanted, _MOST * spot), wanted)
    least = _LEAST * np.where(spot > 0, spot, np.where(spread > 0, spread, 1))
    # A power of two is added to a price without rounding.
    steps = 2 ** np.round(np.log2(np.maximum(wanted, least)))
    relative = np.where(spot > 0, spread / np.where(spot > 0, spot, 1), 1).min()
    volatility = np.full(process.assets, min(0.005, max(0.025 * relative, _LEAST) / maturity**0.5))
    if isinstance(process, GaussianProcess):
        lowest = np.broadcast_to(process.volatility.values.min(0), process.assets)
        own = np.minimum(lowest / 3, volatility) if positive else lowest / 40
        volatility = np.where(lowest > 0, own, volatility)
    rate = float(np.clip(_SHARE * relative, _LEAST, 0.001 * max(maturity, 1) ** 0.5)) / maturity
    return Sizes(steps.tolist(), least.tolist(), volatility.tolist(), rate, time_step(problem))


def time_step(problem: Problem) -> float:
    """A small part of the time until anything happens."""
    first, process = float(problem.grid[1]), problem.process
    if isinstance(process, SharePrices):
        events = process.carry.proportional.times, *(curve.knots for curve in process.carry.curves)
        first = float(np.concatenate(events).min(initial=first))
    return min(first / 16, float(problem.times[-1]) / 100)
