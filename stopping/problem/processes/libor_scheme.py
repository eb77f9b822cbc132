"""One log-Euler step of forward rates under the spot measure, in torch and compiled."""

from typing import Any

import torch
from numpy import float32 as f32
from numpy import uint64
from torch import Tensor

from stopping.kernels.elementary import exp
from stopping.kernels.jit import compiled, scratch
from stopping.kernels.lanes import LANES, filled, load, multiply_add, store
from stopping.kernels.parallel import share
from stopping.kernels.tensors import array, compilable
from stopping.kernels.threads import threads


def step(rates: Tensor, noise: Tensor, loadings: Tensor, period: float, shift: float) -> Tensor:
    """The next rates [path, rate]. Only the last of them move: those that have `loadings`
    [live rate, factor], which are volatilities times the root of the step."""
    live, factors = loadings.shape
    fits = len(noise) == len(rates) and noise.shape[1] >= factors and rates.shape[1] >= live
    if not (fits and compilable(rates, noise)):
        return plain_step(rates, noise, loadings, period, shift)
    out = rates.clone(memory_format=torch.contiguous_format)
    terms, workers = (array(loadings), f32(period), f32(shift)), threads()
    rooms = scratch(workers, (1 + live + factors) * LANES)
    share(_step_paths, (terms, array(noise), out.numpy(), rooms), len(out), workers)
    return out


def plain_step(
    rates: Tensor, noise: Tensor, loadings: Tensor, period: float, shift: float
) -> Tensor:
    fixed, live = rates.split([rates.shape[1] - len(loadings), len(loadings)], dim=1)
    loadings = loadings.to(rates.dtype)
    covariance = loadings @ loadings.T
    drift = (period * (live + shift) / (1 + period * live)) @ covariance.triu()
    move = drift - covariance.diagonal() / 2 + noise[:, : loadings.shape[1]] @ loadings.T
    return torch.cat((fixed, (live + shift) * move.exp() - shift), dim=1)


@compiled
def _step_paths(
    worker: int, low: int, high: int, terms: Any, noise: Any, rates: Any, rooms: Any
) -> None:
    """A path in each lane. For each factor, its normal and the drift of the rates so far are kept
    as one running sum, so a step costs rates x factors."""
    (loadings, period, shift), room = terms, rooms[worker]
    (live, factors), fixed = loadings.shape, rates.shape[1] - len(loadings)
    sums, tile, work = room[LANES:], room[(1 + factors) * LANES :], room[:LANES]
    for base in range(low, high, LANES):
        count = min(LANES, high - base)
        for lane in range(count):
            for factor in range(factors):
                sums[uint64(factor * LANES + lane)] = noise[base + lane, factor]
            for rate in range(live):
                tile[uint64(rate * LANES + lane)] = rates[base + lane, uint64(fixed + rate)]
        for rate in range(live):
            own, variance = tile[rate * LANES :], f32(0)
            for lane in range(LANES):
                work[lane] = period * (own[lane] + shift) / (f32(1) + period * own[lane])
            weight, move = load(work, 0), filled(f32(0))
            for factor in range(factors):
                loading = loadings[rate, factor]
                total = multiply_add(filled(loading), weight, load(sums, factor * LANES))
                store(sums, factor * LANES, total)
                move = multiply_add(filled(loading), total, move)
                variance += loading * loading
            store(work, 0, move)
            for lane in range(LANES):
                own[lane] = (own[lane] + shift) * exp(work[lane] - variance / f32(2)) - shift
        for lane in range(count):
            for rate in range(live):
                rates[base + lane, uint64(fixed + rate)] = tile[uint64(rate * LANES + lane)]
