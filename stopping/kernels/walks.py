"""Gaussian random walks, drawn, stepped and summarised while each row is still in cache."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.elementary import exp
from stopping.kernels.jit import compiled, entry, inline, scratch, whole
from stopping.kernels.lanes import LANES, add, filled, load, maximum, multiply_add, store
from stopping.kernels.parallel import share
from stopping.kernels.philox import SLACK, TILE, WORDS, draw
from stopping.kernels.product import ROWS, multiply
from stopping.kernels.ranking import NONE, furnish, lane_maxima, padded, room_size, select

LARGEST, SUM, SUM_OF_EXP = range(3)


class Walk(NamedTuple):
    """Each step adds drift + scale * (own * z + shared * sum(z)) to every column, or with a
    root, drift + scale * (z @ root). All float32."""

    start: Any  # [origin, column]; each origin serves `repeats` consecutive paths
    repeats: int
    drift: Any  # [step, column], padded to whole LANES; or [step, 1] if all columns are alike
    scale: Any
    own: Any
    shared: Any
    root: Any  # as `panels` arranges it; empty if there is none
    summary: int  # LARGEST, SUM or SUM_OF_EXP
    weights: Any  # [column], for the sums
    direction: Any  # [column or 0]: the first shock is the normals' component along it


class Record(NamedTuple):
    """What is kept of the walks."""

    summary: Any  # [step + 1, path, k]
    columns: Any  # [step + 1, path, k or 0]: where the largest entries are
    shocks: Any  # [step, path, 1 + picks]: the normals of the leaders so far, or the first ones
    rows: Any  # [step + 1, path, column or 0]


def panels(root: np.ndarray) -> np.ndarray:
    """A matrix as strips [strip, row * LANES] of LANES columns, each of which stays in cache."""
    strips = np.pad(root, ((0, 0), (0, -len(root) % LANES))).reshape(len(root), -1, LANES)
    return np.ascontiguousarray(strips.swapaxes(0, 1), np.float32).reshape(strips.shape[1], -1)


@inline
def _mix(root: Any, z: Any, rows: int, mixed: Any, pitch: int) -> None:
    """Fill the flat mixed [strip, pitch, lane] with rows of z times the root. It has a spare
    strip of zeros."""
    width, size = root.shape[1] // LANES, pitch * LANES
    for strip in range(len(root)):
        out, zeros = mixed[strip * size :], mixed[len(root) * size :]
        multiply(out, (zeros, 0), (z, width, 1), root[strip], (rows, width, LANES))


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
def _advance(walk: Any, step: int, x: Any, at: int, noises: Any, own: Any, common: Any) -> Any:
    """Move a row one step, and return its lanes' maxima. The padding stays at -inf."""
    width, drift, scale, peaks = walk.start.shape[1], walk.drift, walk.scale, filled(NONE)
    z, source, pitch = noises
    if drift.shape[1] == 1:
        shift, slope = drift[step, 0] + scale[step, 0] * common, scale[step, 0] * own
        for i in range(0, width, LANES):
            move = multiply_add(filled(slope), load(z, source + i * pitch), filled(shift))
            peaks = maximum(_add_to(x, at + i, move), peaks)
    else:
        for i in range(0, width, LANES):
            noise = multiply_add(filled(own), load(z, source + i * pitch), filled(common))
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
def _walk(worker: int, low: int, high: int, walk: Any, out: Any, draws: Any, rooms: Any) -> None:
    """Simulate paths or pairs low to high, a tile at a time."""
    key, first_step, first, copies = draws
    summary, where, shocks, kept = out
    z, words, mixed = rooms[0][worker], rooms[1][worker], rooms[2][worker]
    space, leaders = furnish(rooms[3][worker]), rooms[4][worker]
    low, high = low * copies, high * copies
    for row in range(len(leaders)):
        for j in range(leaders.shape[1]):
            leaders[row, j] = j
    x, values, columns = space
    start, tile, k = walk.start, len(leaders) - 1, summary.shape[2]
    width, known = start.shape[1], -1
    for base in range(low, high, tile):
        rows = min(tile, high - base)
        for date in range(len(summary)):
            step, skip = date - 1, 0
            if date:
                number = (first + base) // copies * width
                skip = draw(z, words, key, first_step + step, number, rows // copies * width)
                _mix(walk.root, z[skip:], rows // copies, mixed, tile // copies)
            along = common = f32(0)
            for row in range(rows):
                path, at = uint64(base + row), row * padded(width)
                origin = 0 if date else (base + row) // walk.repeats
                if date:
                    mirrored = row & (copies - 1)
                    source, sign = skip + (row >> (copies - 1)) * width, f32(1 - 2 * mirrored)
                    if not mirrored:
                        along, common = _project(walk, z, source)
                    noises = z, source, 1
                    if len(walk.root):
                        noises = mixed, (row >> (copies - 1)) * LANES, tile // copies
                    peaks = _advance(walk, step, x, at, noises, sign * walk.own, sign * common)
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
                for i in range(kept.shape[2]):
                    kept[date, path, i] = x[uint64(at + i)]


@entry
def run_walks(
    walk: Any, out: Any, key: Any, first_step: int, first: int, copies: int, workers: int
) -> None:
    """Fill a Record with the paths from number first on. Two copies make antithetic pairs."""
    width, k = walk.start.shape[1], max(out.summary.shape[2], out.shocks.shape[2] - 1)
    # A root is read once for each tile, so its tiles are larger.
    tile = 8 * ROWS if len(walk.root) else max(1, min(128, TILE // width))
    rooms = (
        scratch(workers, tile * width + SLACK + LANES),
        scratch(workers, WORDS),
        scratch(workers, (len(walk.root) + 1) * tile * LANES),
        scratch(workers, room_size(tile * copies, width)),
        np.empty((workers, tile * copies + 1, whole(k, 16)), np.int32),
    )
    draws = key, first_step, first, copies
    share(_walk, (walk, out, draws, rooms), out.summary.shape[1] // copies, workers)
