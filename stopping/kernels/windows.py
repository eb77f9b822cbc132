"""Rows that are windows on a series, newest value first."""

from typing import Any

from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.jit import compiled, smaller
from stopping.kernels.parallel import share


@compiled
def _push(_: int, low: int, high: int, rows: Any, newest: Any, divisor: Any, out: Any) -> None:
    for row in range(low, high):
        old, new, scale = rows[row], out[row], f32(1) / divisor[row]
        new[0] = newest[row] * scale
        for lag in range(len(old) - 1):
            new[uint64(lag + 1)] = old[lag] * scale


def push_rows(rows: Any, newest: Any, divisor: Any, out: Any, workers: int) -> None:
    """Fill out with rows [row, lag] one lag older, behind newest [row], all over divisor [row]."""
    share(_push, (rows, newest, divisor, out), len(rows), workers)


@compiled
def _minima(_: int, low: int, high: int, rows: Any, edges: Any, out: Any) -> None:
    for row in range(low, high):
        for i in range(len(edges) - 1):
            least = rows[row, uint64(edges[i + 1])]
            for lag in range(edges[i + 1] + 1, edges[i]):
                least = smaller(rows[row, uint64(lag)], least)
            out[row, i] = least


def fill_minima(rows: Any, edges: Any, out: Any, workers: int) -> None:
    """out[row, i] = min(rows[row, edges[i + 1] : edges[i]]), for falling edges."""
    share(_minima, (rows, edges, out), len(rows), workers)
