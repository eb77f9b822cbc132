"""Hermite polynomials of rows of normals, in the order of `policy.value.basis`."""

import math
from typing import Any

from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.jit import compiled, inline
from stopping.kernels.parallel import share

PAIRED = 4  # after a row's first normal, the products of so many are terms too
SECOND, THIRD = math.sqrt(1 / 2), math.sqrt(1 / 6)


@inline
def expand(z: Any, bets: int, scale: Any, out: Any) -> None:
    """Write 1, and then the other terms times scale. The last `bets` of z are terms as they are."""
    width = len(z) - bets
    out[0] = 1
    for i in range(width):
        square = z[i] * z[i]
        out[uint64(1 + i)] = scale * z[i]
        out[uint64(1 + width + i)] = scale * f32(SECOND) * (square - f32(square > 0))
    at = 1 + 2 * width
    out[uint64(at)] = scale * f32(THIRD) * (z[0] * z[0] - f32(3)) * z[0]
    for i in range(2, min(1 + PAIRED, width)):
        for j in range(1, i):
            at += 1
            out[uint64(at)] = scale * z[uint64(i)] * z[uint64(j)]
    for i in range(bets):
        out[uint64(at + 1 + i)] = scale * z[uint64(width + i)]


@compiled
def _expand(_: int, low: int, high: int, rows: Any, bets: int, scale: Any, out: Any) -> None:
    for row in range(low, high):
        expand(rows[row], bets, scale, out[row])


def expand_rows(rows: Any, bets: int, scale: Any, out: Any, workers: int) -> None:
    """Fill out [row, term] from rows [row, normal]."""
    share(_expand, (rows, bets, scale, out), len(rows), workers)
