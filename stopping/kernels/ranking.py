"""The largest few entries of a row, in order, with almost no unpredictable branches."""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.jit import compiled, count_bits, inline, lowest_bit, scratch, whole
from stopping.kernels.lanes import LANES, above, at_least, filled, load, maximum, store
from stopping.kernels.parallel import share

MOST = 24  # the largest k served: the LANES candidates must leave room for newcomers
PAIR = 2 * LANES  # rows are searched two vectors at a time
_SECTION = 62 * PAIR
NONE = f32(-np.inf)


@inline
def padded(width: int) -> int:
    return whole(width, PAIR)


@inline
def _sort(source: Any, start: int, count: int, values: Any, columns: Any) -> None:
    """Order count <= LANES entries of source into the front of values and columns.

    An entry's place is the number of entries that beat it. The entries' own columns wait in the
    back half of columns.
    """
    present, entries = (1 << count) - 1, load(source, start)
    for j in range(count):
        value = source[uint64(start + j)]
        ahead = above(entries, value) | (at_least(entries, value) & ((1 << j) - 1))
        place = uint64(count_bits(ahead & present))
        values[place] = value
        columns[place] = columns[uint64(LANES + j)]


@inline
def _floor(peaks: Any, k: int, values: Any) -> Any:
    """A level that at least k entries reach: the kth largest of the lanes' maxima."""
    store(values, 0, peaks)
    enough = 0
    for j in range(LANES):
        place = count_bits(above(peaks, values[j]))
        values[uint64(LANES + place)] = values[j]
        enough |= 1 << place
    # Equal maxima share a place, so the kth place may be empty.
    place = k - 1
    while not enough >> place & 1:
        place -= 1
    return values[LANES + place]


@compiled
def _shorten(k: int, values: Any, columns: Any) -> int:
    """Cut a full list of candidates down to its best k."""
    _sort(values, LANES, LANES, values, columns)
    for j in range(k):
        values[LANES + j], columns[LANES + j] = values[j], columns[j]
    return k


@inline
def lane_maxima(data: Any, start: int, width: int) -> Any:
    peaks = filled(NONE)
    for at in range(start, start + width, LANES):
        peaks = maximum(load(data, at), peaks)
    return peaks


@inline
def select(space: Any, start: int, width: int, k: int, peaks: Any) -> None:
    """Rank the row of a furnished space that begins at start, given its `lane_maxima`.

    The k largest go first in values, and where they were in columns. Of equal entries the earlier
    wins.
    """
    data, values, columns = space
    if width <= LANES:
        for j in range(width):
            columns[LANES + j] = j
        _sort(data, start, width, values, columns)
        return
    level = _floor(peaks, k, values)
    count = 0
    for section in range(0, width, _SECTION):
        # Mark the pairs that hold a candidate first: a branch on each would be mispredicted.
        busy = 0
        for j in range(padded(min(_SECTION, width - section)) // PAIR):
            at = start + section + j * PAIR
            busy |= (at_least(maximum(load(data, at), load(data, at + LANES)), level) != 0) << j
        while busy:
            offset = section + lowest_bit(busy) * PAIR
            busy &= busy - 1
            mask = at_least(load(data, start + offset), level)
            mask |= at_least(load(data, start + offset + LANES), level) << LANES
            while mask:
                column = offset + lowest_bit(mask)
                mask &= mask - 1
                if count == LANES:
                    count = _shorten(k, values, columns)
                values[uint64(LANES + count)] = data[uint64(start + column)]
                columns[uint64(LANES + count)] = column
                count += 1
    _sort(values, LANES, count, values, columns)


def room_size(rows: int, width: int) -> int:
    return 4 * LANES + rows * padded(width)


@inline
def furnish(room: Any) -> Any:
    """Divide scratch space into rows, padded with -inf, and the values and columns of `select`."""
    for i in range(4 * LANES, len(room)):
        room[i] = NONE
    return room[4 * LANES :], room[: 2 * LANES], room[2 * LANES : 4 * LANES].view(np.int32)


@compiled
def _rank(worker: int, low: int, high: int, rows: Any, sign: Any, out: Any, rooms: Any) -> None:
    (best, where), space = out, furnish(rooms[worker])
    (row, values, columns), width, k = space, rows.shape[1], best.shape[1]
    for path in range(low, high):
        for j in range(width):
            row[j] = sign * rows[path, j]
        select(space, 0, width, k, lane_maxima(row, 0, width))
        for j in range(k):
            best[path, j], where[path, j] = sign * values[j], min(columns[j], width - 1)


def rank_rows(rows: Any, sign: Any, best: Any, where: Any, workers: int) -> None:
    """Fill best and where [row, k] from rows [row, width], smallest first if sign is -1."""
    rooms = scratch(workers, room_size(1, rows.shape[1]))
    share(_rank, (rows, sign, (best, where), rooms), len(rows), workers)
