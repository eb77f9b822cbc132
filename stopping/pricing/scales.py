"""How far to bump: a small part of what the problem itself moves, and well above rounding."""

from typing import NamedTuple

import numpy as np

from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.problem import Problem
from stopping.problem.processes.gaussian import GaussianProcess
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.market import SharePrices
from stopping.problem.processes.mean_reverting import MeanReverting

ROUNDING = 2.0**-23  # of float32
_SHARE = 0.05  # of an asset's standard deviation at maturity
_NOTE_MOST, _NOTE_VOLATILITY = 0.035, 0.015
_MOST_DRIFT = 0.005  # what a bump of the rate adds to the logarithm of a price in a year
_LEAST, _MOST = 2.0**-13, 0.02  # shares of a price


class Sizes(NamedTuple):
    spot: list[float]
    least_spot: list[float]
    volatility: list[float]
    rate: float
    time: float
    correlation: float = 0.02


def bump_sizes(problem: Problem, has_breach_bets: bool) -> Sizes:
    """Bets on breaches allow fewer paths but do not quieten theta, so its step is then longer."""
    process, maturity = problem.process, float(problem.times[-1])
    spot = abs(problem.prices(problem.probe)[0].double().numpy())
    spread = problem.final_spread().numpy()
    # Close to expiry a larger share is needed, or rounding would show in gamma.
    wanted = np.maximum(_SHARE * spread, np.minimum(spot / 1000, spread / 4))
    if problem.payoff.barriers and not problem.payoff.bridges:
        # Near a barrier, the value bends over the move to the first observation.
        wanted = np.minimum(wanted, spread * np.sqrt(problem.first_event / maturity) / 5)
    positive = not isinstance(process, GaussianProcess | MeanReverting) or process.logarithmic
    if positive:
        wanted = np.where(spot > 0, np.minimum(wanted, _MOST * spot), wanted)
    least = _LEAST * np.where(spot > 0, spot, np.where(spread > 0, spread, 1))
    # A power of two is added to a price without rounding.
    steps = 2 ** np.round(np.log2(np.maximum(wanted, least)))
    if isinstance(problem.payoff, StructuredNote):
        steps = np.maximum(_for_a_note(problem, problem.payoff, spot, spread), least)
    relative = np.where(spot > 0, spread / np.where(spot > 0, spot, 1), 1).min()
    volatility = np.full(process.assets, min(0.005, max(0.025 * relative, _LEAST) / maturity**0.5))
    if isinstance(problem.payoff, StructuredNote):
        volatility = np.full(process.assets, min(_NOTE_VOLATILITY, relative / maturity**0.5 / 15))
    if isinstance(process, GaussianProcess) or (
        isinstance(process, MeanReverting) and not positive
    ):
        lowest = np.broadcast_to(process.volatility.values.min(0), process.assets)
        own = np.minimum(lowest / 3, volatility) if positive else lowest / 40
        volatility = np.where(lowest > 0, own, volatility)
    drift = np.clip(_SHARE * relative, _LEAST, _MOST_DRIFT * max(maturity, 1) ** 0.5)
    rate, time = float(drift) / maturity, time_step(problem)
    if has_breach_bets:
        time *= 2
    return Sizes(steps.tolist(), least.tolist(), volatility.tolist(), rate, time)


def _for_a_note(
    problem: Problem, note: StructuredNote, spot: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """As large as the value's bends allow, since a jump's noise falls as the bump grows. What
    their size does is taken off again by extrapolation."""
    times, maturity = problem.times, problem.times[-1]
    sizes = np.minimum(spread * np.sqrt(times[1] / maturity) / 4, _NOTE_MOST * spot)
    if ahead := [time for time in note.watched if time]:
        away = abs(spot - note.loss_level * note.initial_prices)
        sizes = np.minimum(sizes, np.maximum(spread * np.sqrt(min(ahead) / maturity), away) / 2.5)
    return np.asarray(sizes)


def time_step(problem: Problem) -> float:
    """A small part of the time until anything happens."""
    first, process = problem.first_event, problem.process
    if isinstance(process, SharePrices):
        events = process.carry.proportional.times, *(curve.knots for curve in process.carry.curves)
        first = float(np.concatenate(events).min(initial=first))
    if smiles := smiles_of(process):
        first = min([first, *(fitted.points.times[0] for fitted in smiles.fitted if fitted)])
    return min(first / 16, float(problem.times[-1]) / 100)
