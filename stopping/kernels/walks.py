"""Gaussian random walks, drawn, stepped and summarised while each row is still in cache."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.elementary import exp, log
from stopping.kernels.exposures import look, on_date, times_panels, work_size
from stopping.kernels.jit import compiled, inline, larger, lowest_bit, scratch, whole
from stopping.kernels.lanes import LANES, add, filled, load, maximum, multiply_add, store, summed
from stopping.kernels.parallel import share
from stopping.kernels.philox import SLACK, TILE, WORDS, draw, row_length, shift
from stopping.kernels.product import ROWS
from stopping.kernels.ranking import NONE, furnish, lane_maxima, padded, room_size, select

LARGEST, SUM, SUM_OF_EXP = range(3)
LEAST_PRICE = 1e-30  # stands for 0, which has no logarithm


class Mixing(NamedTuple):
    """Normals z become the shocks own * z + shared * sum(z), unless one of the tables is given."""

    own: Any
    shared: Any
    root: Any  # shocks are z @ root; as `panels` arranges it
    factors: Any  # [1 + factor, padded column]: each column's own loading, then the common ones


class Steps(NamedTuple):
    """What happens in each step besides the move."""

    shares: Any  # [step]: the root of its share of the time between two dates
    dated: Any  # [step]: whether it ends on a date
    paid: Any  # [step]: its row of the amounts, or -1
    amounts: Any  # [row, column]: taken off exp(sign * column)
    sign: Any
    first_date: int


class Walk(NamedTuple):
    """Each step adds drift + scale * shock to every column. All float32."""

    start: Any  # [origin, column]; each origin serves `repeats` consecutive paths
    repeats: int
    drift: Any  # [step, column], padded to whole LANES; or [step, 1] if all columns are alike
    scale: Any
    steps: Steps
    mixing: Any
    summary: int  # LARGEST, SUM or SUM_OF_EXP
    weights: Any  # [column], for the sums
    direction: Any  # [normal or 0]: without an outlook, the first shock kept lies along it
    correlated: bool  # whether the leaders' shocks are kept, rather than their normals
    kept: Any  # the columns whose values are kept


class Record(NamedTuple):
    """What is kept of the walks."""

    summary: Any  # [date, path, k]
    columns: Any  # [date, path, up to k]: where the largest entries are
    shocks: Any  # [date - 1, path, 1 + count], from zeros: of the leaders, or of the first normals
    rows: Any  # [date, path, kept column]
    outlook: Any  # [date, path, number or 0]
    levels: Any  # [step or 0, path]: the first of the summary, after steps between two dates


@inline
def _normals(walk: Any) -> int:
    """How many a path takes in each step."""
    return walk.start.shape[1] + max(len(walk.mixing.factors) - 1, 0)


@inline
def _source(pair: int, layout: Any) -> int:
    """Where a pair's normals begin among those of its tile."""
    reuse, length, apart = layout
    return (pair >> lowest_bit(reuse)) * length + (pair & (reuse - 1)) * apart


@inline
def _mix(walk: Any, z: Any, layout: Any, rows: int, mixed: Any, pitch: int) -> None:
    """Fill the flat mixed [strip, pitch, lane] with the shocks of rows of z, given a table."""
    factors, width = walk.mixing.factors, walk.start.shape[1]
    if len(walk.mixing.root):
        times_panels(walk.mixing.root, z, width, rows, mixed, pitch)
    for row in range(rows if len(factors) else 0):
        source = _source(row, layout)
        for i in range(0, width, LANES):
            shock = multiply_add(load(factors[0], i), load(z, source + i), filled(f32(0)))
            for j in range(1, len(factors)):
                common = filled(z[uint64(source + width + j - 1)])
                shock = multiply_add(load(factors[j], i), common, shock)
            store(mixed, i * pitch + row * LANES, shock)


@inline
def _project(walk: Any, z: Any, source: int) -> Any:
    """A row of normals along the direction, and its share in every column."""
    direction, shared = walk.direction, walk.mixing.shared
    along = total = f32(0)
    for i in range(direction.size):
        along += direction[i] * z[uint64(source + i)]
    for i in range(walk.start.shape[1] if shared else 0):
        total += z[uint64(source + i)]
    return along, shared * total


@inline
def _along(directions: Any, at: int, width: int, noises: Any, own: Any, common: Any) -> Any:
    """A row's shocks along its own direction."""
    (z, source, pitch), total = noises, filled(f32(0))
    for i in range(0, width, LANES):
        shock = multiply_add(filled(own), load(z, source + i * pitch), filled(common))
        total = multiply_add(load(directions, at + i), shock, total)
    return summed(total)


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


@compiled
def _total(weights: Any, summary: int, x: Any) -> Any:
    total = f32(0)
    if summary == SUM:
        for i in range(weights.size):
            total += weights[i] * x[i]
    else:
        for i in range(weights.size):
            total += weights[i] * exp(x[i])
    return total


@compiled
def _pay(amounts: Any, sign: Any, x: Any) -> None:
    for i in range(len(amounts)):
        x[i] = sign * log(larger(exp(sign * x[i]) - amounts[i], f32(LEAST_PRICE)))


@inline
def _largest(peaks: Any, spare: Any) -> Any:
    store(spare, 0, peaks)
    top = spare[0]
    for lane in range(1, LANES):
        top = larger(spare[lane], top)
    return top


@compiled
def _look_at_start(outlook: Any, date: int, x: Any, leaders: Any, rooms: Any, out: Any) -> None:
    """`look`, for rows that are all the same."""
    (directions, work), size = rooms, outlook.moves.shape[2]
    look(outlook, on_date(outlook, date), x, leaders, directions, work, out[:1])
    for row in range(1, len(out)):
        for i in range(0, size, LANES):
            store(directions, row * size + i, load(directions, i))
        for j in range(out.shape[1]):
            out[row, j] = out[0, j]


@compiled
def _walk(
    worker: int, low: int, high: int, walk: Any, outlook: Any, out: Any, draws: Any, rooms: Any
) -> None:
    """Simulate the paths of draws low to high, a tile at a time."""
    key, first_step, first, mirrors, reuse = draws
    copies, length = mirrors * reuse, row_length(_normals(walk), reuse)
    summary, where, shocks, kept, ahead, levels = out
    z, words, mixed = rooms[0][worker], rooms[1][worker], rooms[2][worker]
    space, leaders = furnish(rooms[3][worker]), rooms[4][worker]
    directions, work = rooms[5][worker], rooms[6][worker]
    low, high = low * copies, high * copies
    for row in range(len(leaders)):
        for j in range(leaders.shape[1]):
            leaders[row, j] = j
    (x, values, columns), steps = space, walk.steps
    start, tile, k = walk.start, len(leaders) - 1, summary.shape[2]
    width, known = start.shape[1], -1
    is_mixed = len(walk.mixing.root) + len(walk.mixing.factors) > 0
    for base in range(low, high, tile):
        rows = min(tile, high - base)
        date = 0  # the next to be recorded
        for step in range(-1, len(steps.shares)):
            skip, dated = 0, step < 0 or steps.dated[step]
            layout = reuse, length, shift(first_step + step)
            if date:
                number = (first + base) // copies * length
                skip = draw(z, words, key, first_step + step, number, rows // copies * length)
                _mix(walk, z[skip:], layout, rows // mirrors, mixed, tile // mirrors)
            along = common = f32(0)
            for row in range(rows):
                path, at = uint64(base + row), row * padded(width)
                origin = 0 if date else (base + row) // walk.repeats
                if date:
                    pair, mirrored = row >> (mirrors - 1), row & (mirrors - 1)
                    source, sign = skip + _source(pair, layout), f32(1 - 2 * mirrored)
                    if not mirrored:
                        along, common = _project(walk, z, source)
                    noises, own = (z, source, 1), walk.mixing.own
                    if is_mixed:
                        noises = mixed, pair * LANES, tile // mirrors
                    peaks = _advance(walk, step, x, at, noises, sign * own, sign * common)
                    if outlook is not None:
                        along = _along(directions, at, width, noises, own, common)
                    if steps.paid[step] >= 0:
                        _pay(steps.amounts[steps.paid[step]], steps.sign, x[at:])
                        peaks = lane_maxima(x, at, width)
                    weight = sign * steps.shares[step]
                    shocks[date - 1, path, 0] += weight * along
                    for j in range(shocks.shape[2] - 1):
                        i = leaders[row, j]
                        shock = z[uint64(source + i)]
                        if walk.correlated:
                            place = noises[1] + (i & -LANES) * noises[2] + (i & (LANES - 1))
                            shock = own * noises[0][uint64(place)] + common
                        shocks[date - 1, path, 1 + j] += weight * shock
                else:
                    for i in range(width):
                        x[uint64(at + i)] = start[origin, i]
                    peaks = lane_maxima(x, at, width)
                if not dated:
                    if len(levels) and walk.summary == LARGEST:
                        levels[step, path] = _largest(peaks, words)
                    elif len(levels):
                        levels[step, path] = _total(walk.weights, walk.summary, x[at:])
                    continue
                if walk.summary != LARGEST:
                    summary[date, path, 0] = _total(walk.weights, walk.summary, x[at:])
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
                for j in range(kept.shape[2]):
                    kept[date, path, j] = x[uint64(at + walk.kept[j])]
            date += dated
            if outlook is not None:
                now, seen = steps.first_date + date - 1, ahead[date - 1, base : base + rows]
                if not dated or now == len(outlook.moves) - 1:
                    continue  # nothing lies ahead of maturity
                if step < 0 and base // walk.repeats == (base + rows - 1) // walk.repeats:
                    _look_at_start(outlook, now, x, leaders, (directions, work), seen)
                else:
                    look(outlook, on_date(outlook, now), x, leaders, directions, work, seen)


def run_walks(walk: Any, outlook: Any, out: Any, draws: Any, workers: int) -> None:
    """Fill a Record. The draws are the key, the first step's number, the first path's, and the
    stream's mirrors and reuse. Without an Outlook, none of its code is compiled."""
    mirrors, reuse = draws[3:]
    assert reuse == 1 or not len(walk.mixing.root)
    width, k = walk.start.shape[1], max(out.summary.shape[2], out.shocks.shape[2] - 1)
    # A root is read once for each tile, so its tiles are larger.
    tile = 8 * ROWS if len(walk.mixing.root) else whole(min(128, TILE // width) or 1, reuse)
    rows, directions, work = tile * mirrors, 0, 0
    if outlook is not None:
        directions, work = (rows + ROWS) * padded(width), work_size(outlook, rows)
    rooms = (
        scratch(workers, tile // reuse * row_length(_normals(walk), reuse) + SLACK + LANES),
        scratch(workers, WORDS),
        scratch(workers, (padded(width) + LANES) * tile),
        scratch(workers, room_size(rows, width)),
        np.empty((workers, rows + 1, whole(k, 16)), np.int32),
        scratch(workers, directions),
        scratch(workers, work),
    )
    count = out.summary.shape[1] // (mirrors * reuse)
    share(_walk, (walk, outlook, out, draws, rooms), count, workers)
