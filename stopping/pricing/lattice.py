"""Baselines without simulation, for problems that come down to one asset."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import torch

from stopping.errors import InputError
from stopping.problem.payoffs.vanilla import Call, Put, Vanilla
from stopping.problem.problem import Problem
from stopping.problem.processes.gaussian import GaussianProcess
from stopping.reading import checks
from stopping.simulation.choice import level_is_markov
from stopping.simulation.fused import is_textbook

AMERICAN_STEPS = 1024


class _OneAsset:
    """A problem's basket as one Gaussian walk x, with the level x or exp(x)."""

    def __init__(self, problem: Problem) -> None:
        process, payoff = checks.instance("problem", problem, Problem).process, problem.payoff
        if not is_textbook(problem) or not (process.assets == 1 or level_is_markov(problem)):
            cause = "needs a vanilla payoff on one Black-Scholes asset, or on a geometric basket"
            if getattr(process, "jumps", None):
                cause += ", without jumps"
            raise InputError("problem", cause)
        if problem.rights:
            raise InputError("problem", "has rights or min_rights, which only solve can price")
        assert isinstance(process, GaussianProcess) and isinstance(payoff, Vanilla)
        self.process, self.payoff = process, payoff
        self.alone = process.assets == 1
        self.weights = np.ones(1) if self.alone else payoff.basket.weights(process.assets).array
        origin = np.log(process.origin.array) if process.logarithmic else process.origin.array
        self.start = float((self.weights * origin).sum())
        self.exponential = process.logarithmic if self.alone else payoff.basket.multiplicative

    def moments(self, start: float, end: float) -> tuple[float, float]:
        """The mean and the variance of x's increment."""
        mean, spread = self.process.moments(start, end)
        loadings = self.process.correlation.loadings(self.weights * spread)
        return float((self.weights * mean).sum()), float(loadings @ loadings)

    def pays(self, x: np.ndarray) -> np.ndarray:
        level = torch.from_numpy(np.exp(x.clip(max=80)) if self.exponential else x)
        if self.alone:
            level = self.payoff.basket.level(level[:, None].float()).double()
        return self.payoff.settle(level).numpy()


def lattice(problem: Problem, points: int = 8001) -> float:
    """The price by backward quadrature on a grid that follows the mean. That of an American
    option is extrapolated from fine sets of dates."""
    grid = checks.instance("problem", problem, Problem).timeline.american_grid
    if grid is None:
        return backward_induction(problem, points)
    finer = {"strides": (1, 2, 4), "first_step": 0.25} if grid.kinked else {}
    grid = dataclasses.replace(grid, steps=AMERICAN_STEPS, **finer)  # type: ignore[arg-type]
    timeline = problem.timeline.on_grid(grid)
    # Exercise today is no matter of the grid, and would blur how the grids converge.
    values = [
        backward_induction(problem.with_times(timeline.times[1:][kept]), points, today=False)
        for kept in timeline.on_grids.T
    ]
    immediate = problem.immediate_reward() if timeline.at_start else -math.inf
    best = float(max(np.dot(weights, values) for weights in grid.estimates))
    sure = best - grid.overshoot(best - values[0], float(np.dot(grid.doubt, values)))
    return immediate if immediate >= max(values[0], sure) else best


def backward_induction(
    problem: Problem,
    points: int,
    watch: Callable[[int, np.ndarray, np.ndarray, np.ndarray], None] | None = None,
    today: bool = True,
) -> float:
    """The lattice, which calls `watch(date, x, reward, waiting)` at each date before maturity.
    Without `today`, it gives the value of letting time 0 pass."""
    walk, grid = _OneAsset(problem), problem.grid
    half = checks.count("points", points, 101) // 2
    means, variances = np.array([walk.moments(*span) for span in itertools.pairwise(grid)]).T
    centres = walk.start + np.concatenate(([0], means.cumsum()))
    spread, cash = math.sqrt(variances.sum()), walk.process.carry.cash
    # Wide enough for exp(x) to have no weight at the edge, and for the dividends' fall.
    deviations = 8 + spread if walk.exponential else 8
    reach = spread * deviations + (1 if len(cash.times) else 1e-9)
    spacing = reach / half
    offsets = np.arange(-half, half + 1) * spacing
    value = walk.pays(centres[-1] + offsets) * walk.process.discount(grid[-1])
    dates = {step: date for date, step in enumerate(problem.steps)}
    for step in reversed(range(len(grid) - 1)):
        x = centres[step + 1] + offsets
        for amount in reversed(cash.due(grid[step], grid[step + 1])):
            value = np.interp(np.exp(x) - amount.array, np.exp(x), value)
        kernel = _gaussian_weights(math.sqrt(variances[step]) / spacing)
        value = np.convolve(np.pad(value, len(kernel) // 2, mode="edge"), kernel, mode="valid")
        if step in dates and (step or (today and problem.timeline.at_start)):
            reward = walk.pays(centres[step] + offsets) * walk.process.discount(grid[step])
            if watch is not None:
                watch(dates[step], centres[step] + offsets, reward, value)
            value = np.maximum(value, reward)
    return float(value[half])


def _gaussian_weights(spread: float) -> np.ndarray:
    """Weights of mean 0 and the given standard deviation, in grid points."""
    if spread < 1:
        return np.array([spread**2 / 2, 1 - spread**2, spread**2 / 2])
    reach = math.ceil(9 * spread)
    weights = np.exp(-((np.arange(-reach, reach + 1) / spread) ** 2) / 2)
    return np.asarray(weights / weights.sum())


def black_scholes(problem: Problem) -> float:
    """The price of the European Call or Put, by the Black-Scholes formula."""
    walk, maturity = _OneAsset(problem), float(problem.times[-1])
    payoff, basket = walk.payoff, walk.payoff.basket
    lognormal = walk.exponential and not len(walk.process.carry.cash.times)
    plain = not walk.alone or (basket.kind != "exponential" and basket.weights(1).array[0] == 1)
    if not (isinstance(payoff, Call | Put) and lognormal and plain):
        raise InputError("problem", "needs a Call or a Put on a lognormal level")
    spans = itertools.pairwise(problem.grid)
    mean, variance = np.sum([walk.moments(*span) for span in spans], axis=0)
    forward, strike = math.exp(walk.start + mean + variance / 2), payoff.strike
    side = 1 if isinstance(payoff, Call) else -1
    discount = walk.process.discount(maturity)
    if variance == 0 or strike <= 0:
        return discount * max(side * (forward - strike), 0)
    spread, cdf = math.sqrt(variance), NormalDist().cdf
    d1 = math.log(forward / strike) / spread + spread / 2
    return discount * side * (forward * cdf(side * d1) - strike * cdf(side * (d1 - spread)))
