"""The chance that no ranked price passes a barrier: the compiled twin of `BarrierOdds`."""

from typing import Any

from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.elementary import exp, log
from stopping.kernels.exposures import TINY
from stopping.kernels.jit import compiled, larger, scratch, smaller
from stopping.kernels.parallel import share

_TILE = 128  # rows


@compiled
def _chances(worker: int, low: int, high: int, terms: Any, data: Any, rooms: Any) -> None:
    (level, slope, logarithmic), (prices, spreads, out), odds = terms, data, rooms[worker]
    ranks = len(prices) // len(out)
    for base in range(low, high, _TILE):
        rows = min(_TILE, high - base)
        own, spread = prices[base * ranks :], spreads[base * ranks :]
        for i in range(rows * ranks):
            price = log(larger(own[i], f32(TINY))) if logarithmic else own[i]
            score = slope * (level - price) / larger(spread[i], f32(1e-6))
            odds[i] = exp(smaller(larger(-score / f32(3), f32(-20)), f32(20)))
        for row in range(rows):
            soon = later = f32(1)
            for rank in range(ranks):
                each = odds[uint64(row * ranks + rank)]
                soon, later = soon * (f32(1) + each * each * each), later * (f32(1) + each)
            out[base + row, 0], out[base + row, 1] = f32(1) / soon, f32(1) / later


def fill_chances(terms: Any, prices: Any, spreads: Any, out: Any, workers: int) -> None:
    """Fill out [row, 2] from prices and spreads [row * rank]. The terms are the level, in the
    prices' coordinates, the factor of a distance in the logistic function, and whether those
    coordinates are logarithms."""
    rooms = scratch(workers, _TILE * (len(prices) // len(out)))
    share(_chances, (terms, (prices, spreads, out), rooms), len(out), workers)
