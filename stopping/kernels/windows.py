"""Rows that are windows on a series, newest value first."""

from typing import Any

from numba import prange
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.jit import smaller, threaded


@threaded
def push_rows(rows: Any, newest: Any, divisor: Any, out: Any) -> None:
    """Fill out with rows [row, lag] one lag older, behind newest [row], all over divisor [row]."""
    for row in prange(len(rows)):
        old, new, scale = rows[row], out[row], f32(1) / divisor[row]
        new[0] = newest[row] * scale
        for lag in range(len(old) - 1):
            new[uint64(lag + 1)] = old[lag] * scale


@threaded
def fill_minima(rows: Any, edges: Any, out: Any) -> None:
    """out[row, i] = min(rows[row, edges[i + 1] : edges[i]]), for falling edges."""
    for row in prange(len(rows)):
        for i in range(len(edges) - 1):
            low = rows[row, uint64(edges[i + 1])]
            for lag in range(edges[i + 1] + 1, edges[i]):
                low = smaller(rows[row, uint64(lag)], low)
            out[row, i] = low
