"""Steps by look-up in tables of quantiles [row, normal]. The rows are log prices, dense around 0.
`problem/smiles/stepping.py` has the twin in torch."""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import int32, uint32, uint64

from stopping.kernels.elementary import exp, log
from stopping.kernels.jit import compiled, inline, larger, scratch, smaller
from stopping.kernels.parallel import share

ROWS, CENTRE, ROW_STEP, DENSE = 144, 80, 0.075, 0.03
"""Row i is at DENSE * sinh(ROW_STEP * (i - CENTRE))."""
COLUMNS, NORMAL_STEP = 193, 0.0625
NORMALS = NORMAL_STEP * (np.arange(COLUMNS) - COLUMNS // 2)
LEAST = 1e-12  # of a price over its forward
_TILE = 256


@inline
def _row(y: Any) -> Any:
    size = abs(y) * f32(1 / DENSE)
    place = log(size + np.sqrt(size * size + f32(1))) * f32(1 / ROW_STEP)
    return smaller(larger(f32(CENTRE) + (place if y > 0 else -place), 0), f32(ROWS - 1.001))


@compiled
def _walk(worker: int, low: int, high: int, plan: Any, asset: int, data: Any, rooms: Any) -> None:
    (tables, chosen, scales, floors, watched), (prices, noise, out, lows) = plan, data
    y, least, z = rooms[0][worker], rooms[1][worker], rooms[2][worker]
    across, cell = rooms[3][worker], rooms[4][worker].view(np.int32)
    for base in range(low, high, _TILE):
        count = min(_TILE, high - base)
        for i in range(count):
            z[i] = prices[uint64(base + i), asset]
        for i in range(count):
            y[i] = log(larger((z[i] - floors[0]) / scales[0], f32(LEAST)))
            least[i] = np.inf
        for step in range(len(chosen)):
            table, scale, floor = tables[chosen[step]], scales[step + 1], floors[step + 1]
            normals = noise[asset, step, base:]
            for i in range(count):
                row = _row(y[i])
                column = normals[i] * f32(1 / NORMAL_STEP) + f32(COLUMNS // 2)
                column = smaller(larger(column, 0), f32(COLUMNS - 1.001))
                cell[i] = int32(row) * int32(COLUMNS) + int32(column)
                across[i], z[i] = row - np.floor(row), column - np.floor(column)
            for i in range(count):
                at, on = uint64(uint32(cell[i])), uint64(COLUMNS)
                near = table[at] + z[i] * (table[at + uint64(1)] - table[at])
                far = table[at + on] + z[i] * (table[at + on + uint64(1)] - table[at + on])
                y[i] += near + across[i] * (far - near)
            if watched[step]:
                for i in range(count):
                    least[i] = smaller(least[i], floor + scale * exp(y[i]))
        for i in range(count):
            z[i] = floors[-1] + scales[-1] * exp(y[i])
        for i in range(count):
            out[uint64(base + i), asset], lows[uint64(base + i), asset] = z[i], least[i]


def walk(plan: Any, asset: int, data: Any, workers: int) -> None:
    """Take one asset through some steps.

    The plan holds flat tables [table, cell], the one that each step uses, the scale and the floor
    that turn a log price into a price at each time, and whether each step's end is watched. The
    data are the prices [path, asset] and normals [asset, step, path], and then two arrays to fill:
    the last prices, and the lowest that were watched.
    """
    rooms = tuple(scratch(workers, _TILE) for _ in range(5))
    share(_walk, (plan, asset, data, rooms), len(data[0]), workers)
