"""Correlated shocks for many steps of a few assets. torch is slow along so short an axis."""

from typing import Any

from numpy import uint64

from stopping.kernels.jit import compiled, scratch
from stopping.kernels.parallel import share

_TILE = 128


@compiled
def _mix(worker: int, low: int, high: int, given: Any, out: Any, rooms: Any) -> None:
    (noise, root, weights), (shocks, total), z = given, out, rooms[worker]
    factors, assets = root.shape
    for base in range(low, high, _TILE):
        count = min(_TILE, high - base)
        for step in range(len(weights)):
            for factor in range(factors):
                column, summed = uint64(step * factors + factor), total[factor, base:]
                for i in range(count):
                    z[i] = noise[uint64(base + i), column]
                weight = weights[step]
                for i in range(count):
                    summed[i] += weight * z[i]
                for asset in range(assets):
                    loading, own = root[factor, asset], shocks[asset, step, base:]
                    if factor:
                        for i in range(count):
                            own[i] += loading * z[i]
                    else:
                        for i in range(count):
                            own[i] = loading * z[i]


def mix_steps(given: Any, out: Any, workers: int) -> None:
    """From noise [path, step * factor], a root [factor, asset] and weights [step], fill the shocks
    [asset, step, path], and add the weighted noises to a total [factor, path]."""
    share(_mix, (given, out, scratch(workers, _TILE)), len(given[0]), workers)
