"""How a user's payoff depends on the assets, as far as a pilot run shows."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.problem.problem import Problem
from stopping.simulation import blocks
from stopping.simulation.dynamics import Dynamics
from stopping.simulation.hedge import gradient
from stopping.simulation.observation import Observation

_LEAST_SHARE = 1 / 12.5  # of all exposure, for a price or a sum to be an input of its own
_LEADERS = 4  # ranked prices that the payoff is regressed on
_FEWEST_ROWS = 50  # with a slope, for the others to be left out
_DATES = 4  # that are looked at


class Structure(NamedTuple):
    scale: np.ndarray  # [asset]: makes the prices comparable
    sign: int  # 1 if the largest scaled prices matter more than the smallest, and else -1
    follows_leaders: bool  # whether the leaders explain the payoff better than a sum does
    weights: np.ndarray  # [asset], of that sum
    sums: np.ndarray  # [sum, asset]: further weighted sums that move the payoff
    heaviest: list[int]  # assets that matter on their own
    differentiable: bool  # whether autograd gives a gradient
    extrapolates: bool  # whether the payoff can be taken at prices that no path has reached


def heaviest(exposure: np.ndarray) -> list[int]:
    """The assets that carry a good share of the exposures [asset]: twelve at most."""
    return np.flatnonzero(exposure > _LEAST_SHARE * exposure.sum()).tolist()


def examine(problem: Problem, dynamics: Dynamics) -> Structure:
    assets = problem.process.assets
    prices, payoffs, slopes, extrapolates = _sample(problem, dynamics)
    differentiable = bool(slopes.any())
    start = abs(problem.prices(problem.probe).double().mean(0).numpy())
    scales = [np.ones(assets)]
    if start.min() > 0:
        scales.append(start.mean() / start)
    if (active := (slopes != 0).sum(0)).min() > 0:
        typical = abs(slopes).sum(0) / active
        scales.append((typical / typical.mean()).round(4))
    scales = scales if dynamics.logarithmic else scales[:1]
    fits = [
        (_explained(np.sort(sign * prices * scale)[:, -_LEADERS:], payoffs), scale, sign)
        for scale in scales
        for sign in (1, -1)
    ]
    # Of fits that differ by noise alone, take the plainest.
    best = max(fit for fit, _, _ in fits)
    _, scale, sign = next(each for each in fits if each[0] > best - 0.01)
    weights = slopes.mean(0) if differentiable else _regression(prices, payoffs)
    weights = weights / abs(weights).sum() if weights.any() else np.full(assets, 1 / assets)
    follows_leaders = best > _explained(prices @ weights[:, None], payoffs)
    spread = prices.std(0)
    exposure = (abs(slopes).mean(0) if differentiable else abs(weights)) * spread
    alone = list(range(assets)) if assets < 1 / _LEAST_SHARE else heaviest(exposure)
    sums = _main_sums(slopes * spread) / np.where(spread > 0, spread, 1)
    if len(alone) == assets:
        sums = sums[:0]
    return Structure(
        scale, sign, follows_leaders, weights, sums, alone, differentiable, extrapolates
    )


def _sample(
    problem: Problem, dynamics: Dynamics
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Prices [row, asset], payoffs [row] and slopes [row, asset] of pilot states that pay."""
    dates = set(np.linspace(problem.last, 0, _DATES, endpoint=False).round().clip(1).astype(int))
    count = max(128, min(1024, 2**19 // problem.process.assets))
    rows: list[tuple[Tensor, Tensor, Tensor]] = []
    extrapolates, memory = True, None
    for date, (state, _) in enumerate(problem.pilot(count)):
        prices = problem.prices(state)
        if date in dates and memory is not None:
            payoff = problem.value(date, state)
            # The payoff is the user's code, which need not suit autograd or made-up prices.
            try:
                slopes = gradient(problem, date, prices, memory)
            except Exception:
                slopes = torch.zeros_like(prices)
            try:
                seen = Observation(date - 1, payoff, state, prices)
                blocks.ForwardPayoffs().values(seen, blocks.Market(problem, dynamics))
            except Exception:
                extrapolates = False
            rows.append((prices, payoff, slopes))
        memory = state.memory
    all_prices, all_payoffs, all_slopes = (
        torch.cat(parts).double().numpy() for parts in zip(*rows, strict=True)
    )
    moving = all_slopes.any(1)
    kept = moving if moving.sum() > _FEWEST_ROWS else slice(None)
    return all_prices[kept], all_payoffs[kept], all_slopes[kept], extrapolates


def _regression(inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least-squares slopes, beside a constant."""
    return np.linalg.lstsq(inputs - inputs.mean(0), target - target.mean(), rcond=1e-6)[0]


def _explained(inputs: np.ndarray, target: np.ndarray) -> float:
    """The share of the target's variance that a linear function of the inputs explains."""
    return float((inputs @ _regression(inputs, target)).var() / (target.var() or 1))


def _main_sums(slopes: np.ndarray) -> np.ndarray:
    """The principal directions [sum, asset] of gradients [row, asset], if more than one matters."""
    _, sizes, directions = np.linalg.svd(slopes[:: 1 + len(slopes) // 512], full_matrices=False)
    main = directions[sizes**2 > _LEAST_SHARE * (sizes**2).sum()]
    return main if len(main) > 1 else main[:0]
