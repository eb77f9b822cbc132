"""All steps between two dates at once, for a payoff that reads only the lowest prices on the way.

A daily barrier has hundreds of steps, and taken one by one they would cost far more in Python than
in arithmetic.
"""

import functools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from stopping import signals
from stopping.kernels.streams import Stream
from stopping.kernels.tensors import Constant
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.correlation import Correlation
from stopping.problem.processes.process import Process

_MOST_NORMALS = 256  # that a path draws at once
_FEW_FACTORS = 32  # so few are mixed faster by one large matrix than step by step


def can_leap(process: Process, payoff: Payoff) -> bool:
    can_run = isinstance(process, CorrelatedPrices) and process.can_run
    return can_run and payoff.reads_lows and not process.has_step_bias


def leap(
    process: CorrelatedPrices,
    payoff: Payoff,
    state: tuple[Tensor, Tensor],
    grid: np.ndarray,
    draws: tuple[Stream, int, int],
) -> tuple[Tensor, Tensor, Tensor]:
    """Take prices and memory along a part of the grid. `draws` are the stream, the number of the
    first step, and that of the first path. Also returns the noises, summed to standard normals."""
    (prices, memory), (stream, first_step, first) = state, draws
    count, factors, total = len(prices), process.factors, None
    for low, times in _stretches(grid, max(1, _MOST_NORMALS // factors)):
        signals.poll()
        steps, watched = len(times) - 1, [time in payoff.watched for time in times[1:]]
        noise = stream.normals(first_step + low, first, count, steps * factors, prices.device)
        shocks = _mixed(process.correlation, noise, steps).view(count, steps, -1)
        prices, lows = process.run(prices, times, shocks, watched)
        memory = payoff.with_lows(lows, memory) if any(watched) else memory
        shares = np.sqrt(np.diff(times) / (grid[-1] - grid[0]))
        if steps == 1:
            summed = noise * shares.item()
        else:
            summed = noise @ _summing(tuple(shares), factors).like(noise)
        total = summed if total is None else total + summed
    assert total is not None
    return prices, memory, total


def _mixed(correlation: Correlation, noise: Tensor, steps: int) -> Tensor:
    """Of noise [path, step * factor]."""
    if steps == 1 or not 1 < correlation.factors <= _FEW_FACTORS:
        return correlation.mix(noise.reshape(-1, correlation.factors))
    root = correlation.mix(torch.eye(correlation.factors, device=noise.device))
    return noise @ torch.block_diag(*[root] * steps)


def _stretches(grid: np.ndarray, most: int) -> Iterator[tuple[int, list[float]]]:
    for low in range(0, len(grid) - 1, most):
        yield low, grid[low : low + most + 1].tolist()


@functools.lru_cache(1024)
def _summing(shares: tuple[float, ...], factors: int) -> Constant:
    """[step * factor, factor]"""
    return Constant(np.kron(np.array(shares)[:, None], np.eye(factors)))
