"""Gaussian random walks, drawn, stepped and summarised while each row is still in cache."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.elementary import exp
from stopping.kernels.jit import aligned, compiled, inline, threaded
from stopping.kernels.lanes import LANES, add, filled, load, maximum, multiply_add, store
from stopping.kernels.philox import SLACK, TILE, draw
from stopping.kernels.ranking import NONE, lane_maxima, padded, scratch, select

LARGEST, SUM, SUM_OF_EXP = range(3)


class Walk(NamedTuple):
    """Each step adds drift + scale * (own * z + shared * sum(z)) to every column. All float32."""

    start: Any  # [origin, column]; each origin serves `repeats` consecutive paths
    repeats: int
    drift: Any  # [step, column], padded to whole LANES; or [step, 1] if all columns are alike
    scale: Any
    own: Any
    shared: Any
    summary: int  # LARGEST, SUM or SUM_OF_EXP
    weights: Any  # [column], for the sums
    direction: Any  # [column or 0]: the first shock is the normals' component along it


class Record(NamedTuple):
    """What is kept of the walks."""

    summary: Any  # [step + 1, path, k]
    columns: Any  # [step + 1, path, k or 0]: where the largest entries are
    shocks: Any  # [step, path, 1 + picks]: the picks are the normals of the last step's leaders


@inline
def _project(walk: Any, z: Any, source: int) -> Any:
    """A row of normals along the direction, and its share in every column."""
    direction = walk.direction
    along = total = f32(0)
    for i in range(direction.size):
        along += direction[i] * z[uint64(source + i)]
    for i in range(walk.start.shape[1] if walk.shared else 0):
        total += z[uint64(source + i)]
    return along, walk.shared * total


@inline
def _advance(
    walk: Any, step: int, x: Any, at: int, z: Any, source: int, own: Any, common: Any
) -> Any:
    """Move a row one step, and return its lanes' maxima. The padding stays at -inf."""
    width, drift, scale, peaks = walk.start.shape[1], walk.drift, walk.scale, filled(NONE)
    if drift.shape[1] == 1:
        shift, slope = drift[step, 0] + scale[step, 0] * common, scale[step, 0] * own
        for i in range(0, width, LANES):
            move = multiply_add(filled(slope), load(z, source + i), filled(shift))
            peaks = maximum(_add_to(x, at + i, move), peaks)
    else:
        for i in range(0, width, LANES):
            noise = multiply_add(filled(own), load(z, source + i), filled(common))
            move = multiply_add(load(scale[step], i), noise, load(drift[step], i))
            peaks = maximum(_add_to(x, at + i, move), peaks)
    return peaks


@inline
def _add_to(x: Any, at: int, move: Any) -> Any:
    moved = add(load(x, at), move)
    store(x, at, moved)
    return moved


@inline
def _total(walk: Any, x: Any, at: int) -> Any:
    weights, total = walk.weights, f32(0)
    if walk.summary == SUM:
        for i in range(weights.size):
            total += weights[i] * x[uint64(at + i)]
    else:
        for i in range(weights.size):
            total += weights[i] * exp(x[uint64(at + i)])
    return total


@compiled
def _walk(
    walk: Any, out: Any, draws: Any, low: int, high: int, z: Any, leaders: Any, space: Any
) -> None:
    """Simulate paths low to high, a tile at a time."""
    key, first_step, first, copies = draws
    summary, where, shocks = out
    x, values, columns = space
    start, tile, k = walk.start, len(leaders) - 1, leaders.shape[1]
    width, known = start.shape[1], -1
    for base in range(low, high, tile):
        rows = min(tile, high - base)
        for date in range(len(summary)):
            step, skip = date - 1, 0
            if date:
                number = (first + base) // copies * width
                skip = draw(z, key, first_step + step, number, rows // copies * width)
            along = common = f32(0)
            for row in range(rows):
                path, at = uint64(base + row), row * padded(width)
                origin = 0 if date else (base + row) // walk.repeats
                if date:
                    mirrored = row & (copies - 1)
                    source, sign = skip + (row >> (copies - 1)) * width, f32(1 - 2 * mirrored)
                    if not mirrored:
                        along, common = _project(walk, z, source)
                    peaks = _advance(walk, step, x, at, z, source, sign * walk.own, sign * common)
                    shocks[step, path, 0] = sign * along
                    for j in range(shocks.shape[2] - 1):
                        shocks[step, path, 1 + j] = sign * z[uint64(source + leaders[row, j])]
                else:
                    for i in range(width):
                        x[uint64(at + i)] = start[origin, i]
                    peaks = lane_maxima(x, at, width)
                if walk.summary != LARGEST:
                    summary[date, path, 0] = _total(walk, x, at)
                elif not date and origin == known:
                    for j in range(k):
                        summary[0, path, j] = summary[0, base + row - 1, j]
                        leaders[row, j] = leaders[tile, j]
                else:
                    select(space, at, width, k, peaks)
                    for j in range(k):
                        summary[date, path, j] = values[j]
                        leaders[row, j] = min(columns[j], width - 1)
                    if not date:
                        # The spare last row keeps an origin's ranking for its other paths.
                        known = origin
                        for j in range(k):
                            leaders[tile, j] = leaders[row, j]
                for j in range(where.shape[2]):
                    where[date, path, j] = leaders[row, j]


@threaded
def run_walks(
    walk: Any, out: Any, key: Any, first_step: int, first: int, copies: int, workers: int
) -> None:
    """Fill a Record with the paths from number first on. Two copies make antithetic pairs."""
    width, rows = walk.start.shape[1], out.summary.shape[1] // copies
    tile = max(1, min(128, TILE // width))
    for worker in prange(workers):
        low, high = worker * rows // workers * copies, (worker + 1) * rows // workers * copies
        z = aligned(tile * width + SLACK + LANES)
        leaders = np.empty((tile * copies + 1, out.summary.shape[2]), np.int32)
        space = scratch(tile * copies, width)
        _walk(walk, out, (key, first_step, first, copies), low, high, z, leaders, space)
