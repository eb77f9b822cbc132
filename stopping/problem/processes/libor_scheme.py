"""Forward rates' step under the spot measure, and their bonds, each in torch and compiled."""

from typing import Any

import torch
from numpy import float32 as f32
from numpy import uint64
from torch import Tensor

from stopping.kernels.elementary import exp
from stopping.kernels.jit import compiled, scratch, smaller
from stopping.kernels.lanes import LANES, filled, load, multiply_add, store
from stopping.kernels.parallel import share
from stopping.kernels.tensors import array, compilable
from stopping.kernels.threads import threads

# Under this measure volatile rates explode, on paths where money is by then worth next to nothing.
_HIGHEST = 1e6


def step(
    rates: Tensor,
    noise: Tensor,
    loadings: Tensor,
    period: float,
    shift: float,
    running: bool = False,
) -> Tensor:
    """The next rates [path, rate]. Only the last of them move: those that have `loadings`
    [live rate, factor], which are volatilities times the root of the step. If the first of those is
    `running`, its period has begun: it then has no drift, and gives the others none."""
    live, factors = loadings.shape
    fits = len(noise) == len(rates) and noise.shape[1] >= factors and rates.shape[1] >= live
    if not (fits and compilable(rates, noise)):
        return plain_step(rates, noise, loadings, period, shift, running)
    out = rates.clone(memory_format=torch.contiguous_format)
    terms, workers = (array(loadings), f32(period), f32(shift), int(running)), threads()
    rooms = scratch(workers, (2 + live + 2 * factors) * LANES)
    share(_step_paths, (terms, array(noise), out.numpy(), rooms), len(out), workers)
    return out


def plain_step(
    rates: Tensor,
    noise: Tensor,
    loadings: Tensor,
    period: float,
    shift: float,
    running: bool = False,
) -> Tensor:
    fixed, live = rates.split([rates.shape[1] - len(loadings), len(loadings)], dim=1)
    loadings = loadings.to(rates.dtype)
    covariance = loadings @ loadings.T
    shock = noise[:, : loadings.shape[1]] @ loadings.T - covariance.diagonal() / 2

    def drift(at: Tensor) -> Tensor:
        weights = period * (at + shift) / (1 + period * at)
        return weights[:, int(running) :] @ covariance.triu()[int(running) :]

    def moved(by: Tensor) -> Tensor:
        return ((live + shift) * (by + shock).exp()).clamp_max(_HIGHEST) - shift

    early = drift(live)
    return torch.cat((fixed, moved((early + drift(moved(early))) / 2)), dim=1)


@compiled
def _step_paths(
    worker: int, low: int, high: int, terms: Any, noise: Any, rates: Any, rooms: Any
) -> None:
    """A path in each lane. For each factor, its normal and the drift of the rates so far are kept
    as one running sum, so a step costs rates x factors.
    Predictor and corrector have one each."""
    (loadings, period, shift, running), room = terms, rooms[worker]
    (live, factors), fixed = loadings.shape, rates.shape[1] - len(loadings)
    work, weights = room[:LANES], room[LANES : 2 * LANES]
    early, mean = room[2 * LANES :], room[(2 + factors) * LANES :]
    tile, one, two = room[(2 + 2 * factors) * LANES :], f32(1), f32(2)
    for base in range(low, high, LANES):
        count = min(LANES, high - base)
        for lane in range(count):
            for factor in range(factors):
                place = uint64(factor * LANES + lane)
                early[place] = mean[place] = noise[base + lane, factor]
            for rate in range(live):
                tile[uint64(rate * LANES + lane)] = rates[base + lane, uint64(fixed + rate)]
        for rate in range(live):
            own, length = tile[rate * LANES :], period if rate >= running else f32(0)
            for lane in range(LANES):
                weights[lane] = length * (own[lane] + shift) / (one + period * own[lane])
            variance = _add_drift(loadings[rate], weights, early, work)
            for lane in range(LANES):
                guess = smaller((own[lane] + shift) * exp(work[lane] - variance / two), _HIGHEST)
                late = length * guess / (one + period * (guess - shift))
                weights[lane] = (weights[lane] + late) / two
            _add_drift(loadings[rate], weights, mean, work)
            for lane in range(LANES):
                moved = (own[lane] + shift) * exp(work[lane] - variance / two)
                own[lane] = smaller(moved, _HIGHEST) - shift
        for lane in range(count):
            for rate in range(live):
                rates[base + lane, uint64(fixed + rate)] = tile[uint64(rate * LANES + lane)]


@compiled
def _add_drift(loadings: Any, weights: Any, sums: Any, out: Any) -> Any:
    """Add a rate's weight to each factor's sum, put its move in `out`, and return its variance."""
    weight, move, variance = load(weights, 0), filled(f32(0)), f32(0)
    for factor in range(len(loadings)):
        loading = loadings[factor]
        total = multiply_add(filled(loading), weight, load(sums, factor * LANES))
        store(sums, factor * LANES, total)
        move = multiply_add(filled(loading), total, move)
        variance += loading * loading
    store(out, 0, move)
    return variance


def bonds(
    rates: Tensor, period: float, running: tuple[int, float], ends: tuple[Any, ...]
) -> Tensor:
    """The prices [path, maturity] of 1 paid at some maturities.

    Args:
        running: The number of the present period, and the years that are left of it.
        ends: For each maturity, the number of its period as an array, the years from it to that
            period's end, and a factor for its price.
    """
    if not compilable(rates) or ends[0].max() >= rates.shape[1]:
        return plain_bonds(rates, period, running, ends)
    out, workers = rates.new_empty(len(rates), len(ends[0])), threads()
    terms = f32(period), running[0], f32(running[1]), ends[0], array(ends[1]), array(ends[2])
    rooms = scratch(workers, rates.shape[1])
    share(_bonds, (terms, array(rates), out.numpy(), rooms), len(rates), workers)
    return out


def plain_bonds(
    rates: Tensor, period: float, running: tuple[int, float], ends: tuple[Any, ...]
) -> Tensor:
    (current, remaining), (periods, left, factors) = running, ends
    live, places = rates[:, current:], torch.from_numpy(periods - current)
    logs = torch.cat((remaining * live[:, :1], period * live[:, 1:]), dim=1).log1p().cumsum(1)
    return factors * (1 + left * live[:, places]) * (-logs[:, places]).exp()


@compiled
def _bonds(worker: int, low: int, high: int, terms: Any, rates: Any, out: Any, rooms: Any) -> None:
    (period, current, remaining, periods, left, factors), grown = terms, rooms[worker]
    for path in range(low, high):
        own = rates[path]
        money = grown[current] = f32(1) + remaining * own[current]
        for rate in range(current + 1, len(own)):
            money *= f32(1) + period * own[uint64(rate)]
            grown[uint64(rate)] = money
        for i in range(len(periods)):
            last = uint64(periods[i])
            out[path, i] = factors[i] * (f32(1) + left[i] * own[last]) / grown[last]
