"""All steps between two dates at once, for a payoff that reads only the lowest prices on the way.

A daily barrier has hundreds of steps, and taken one by one they would cost far more in Python than
in arithmetic.
"""

import functools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import mixing
from stopping.kernels.streams import Stream
from stopping.kernels.tensors import Constant, array, compilable, floats
from stopping.kernels.threads import threads
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.correlation import Correlation
from stopping.problem.processes.process import Process
from stopping.system import signals

_MOST_NORMALS = 256  # that a path draws at once
_FEW_FACTORS = 32  # beyond which torch mixes faster than the kernel


def can_leap(process: Process, payoff: Payoff) -> bool:
    can_run = isinstance(process, CorrelatedPrices) and process.can_run
    return can_run and payoff.reads_lows and not process.has_step_bias


def leap(
    process: CorrelatedPrices,
    payoff: Payoff,
    prices: Tensor,
    memory: Tensor,
    grid: np.ndarray,
    stream: Stream,
    first_step: int,
    first_path: int,
) -> tuple[Tensor, Tensor, Tensor]:
    """Take prices and memory along a part of the grid. Also returns the noises, summed to standard
    normals [path, factor]."""
    count, factors = len(prices), process.factors
    total = None
    for low, times in _stretches(grid, max(1, _MOST_NORMALS // factors)):
        signals.poll()
        steps = len(times) - 1
        watched = [time in payoff.watched for time in times[1:]]
        noise = stream.normals(first_step + low, first_path, count, steps * factors, prices.device)
        weights = np.sqrt(np.diff(times) / (grid[-1] - grid[0]))
        shocks, summed = mixed(process.correlation, noise, weights)
        prices, lows = process.run(prices, times, shocks, watched)
        memory = payoff.with_lows(lows, memory) if any(watched) else memory
        total = summed if total is None else total + summed
    assert total is not None
    return prices, memory, total


def mixed(correlation: Correlation, noise: Tensor, weights: np.ndarray) -> tuple[Tensor, Tensor]:
    """From noise [path, step * factor]: the correlated shocks [path, step, asset], and the noises'
    weighted sum over the steps [path, factor]."""
    if not compilable(noise) or correlation.factors > _FEW_FACTORS:
        return plain_mixed(correlation, noise, weights)
    shocks = noise.new_empty(correlation.assets, len(weights), len(noise))
    total = noise.new_zeros(correlation.factors, len(noise))
    root = correlation.mix(torch.eye(correlation.factors, dtype=torch.float32))
    given = array(noise), array(root), floats(weights)
    mixing.mix_steps(given, (shocks.numpy(), total.numpy()), threads())
    return shocks.permute(2, 1, 0), total.T.contiguous()


def plain_mixed(
    correlation: Correlation, noise: Tensor, weights: np.ndarray
) -> tuple[Tensor, Tensor]:
    by_step = noise.unflatten(1, (len(weights), -1))
    shocks = correlation.mix(by_step.flatten(0, 1)).unflatten(0, by_step.shape[:2])
    return shocks, (by_step * _column(tuple(weights)).like(noise)).sum(1)


def _stretches(grid: np.ndarray, most: int) -> Iterator[tuple[int, list[float]]]:
    for low in range(0, len(grid) - 1, most):
        yield low, grid[low : low + most + 1].tolist()


@functools.lru_cache(1024)
def _column(weights: tuple[float, ...]) -> Constant:
    return Constant(np.array(weights)[:, None])
