"""The two loops behind a smile: an implicit step in strikes, and explicit steps on lattices.
They run once for a market, on one thread."""

from typing import Any

import numpy as np
from numpy import float32 as f32

from stopping.kernels.jit import cached

_FAINT = 1e-25  # keeps empty nodes from the slow arithmetic of subnormal numbers


@cached(error_model="numpy")
def solve_tridiagonal(below: Any, above: Any, known: Any) -> Any:
    """x [node, column] such that x - below (x[i - 1] - x) - above (x[i + 1] - x) is known."""
    size, columns = known.shape
    x, carried = np.empty((size, columns)), np.empty(size)
    for i in range(size):
        pivot = 1 / (1 + below[i] + above[i] - (below[i] * carried[i - 1] if i else 0))
        carried[i] = above[i] * pivot
        for j in range(columns):
            x[i, j] = (known[i, j] + (below[i] * x[i - 1, j] if i else 0)) * pivot
    for i in range(size - 2, -1, -1):
        for j in range(columns):
            x[i, j] += carried[i] * x[i + 1, j]
    return x


@cached(error_model="numpy")
def spread_masses(masses: Any, down: Any, up: Any) -> None:
    """Move masses [node, lattice] on, given how many jumps each way are expected from each node."""
    nodes, lattices = masses.shape
    # If a third of the mass jumps in each step, the law has a normal's fourth moment.
    busiest, usual = f32(0), f32(0)
    for i in range(nodes):
        for j in range(lattices):
            busiest = max(busiest, down[i, j] + up[i, j])
            usual += down[i, j] + up[i, j]
    steps = int(max(3 * usual / ((nodes - 2) * lattices), 1.5 * busiest) + 1)
    flow, share = np.empty((nodes, lattices), np.float32), f32(1 / steps)
    for _ in range(steps):
        for i in range(nodes - 1):
            for j in range(lattices):
                flow[i, j] = share * (masses[i, j] * up[i, j] - masses[i + 1, j] * down[i + 1, j])
        for i in range(nodes - 1):
            for j in range(lattices):
                masses[i, j] = max(masses[i, j] - flow[i, j], f32(_FAINT))
            for j in range(lattices):
                masses[i + 1, j] += flow[i, j]
