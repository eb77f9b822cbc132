"""A step of the process cut into equal pieces, on the Brownian motion of the whole step."""

import math
from dataclasses import replace

from torch import Tensor

from stopping.kernels.streams import Stream


def middle_streams(stream: Stream, halvings: int) -> list[Stream]:
    """One for each point that the halvings add within a step."""
    return [replace(stream, purpose=f"{stream.purpose} {n}") for n in range(1, 2**halvings)]


def pieces(
    start: float, end: float, noise: Tensor, middles: list[Tensor]
) -> list[tuple[float, float, Tensor]]:
    """Each piece's start, end and noise. A Brownian bridge takes one of the `middles`."""
    found = [(start, end, noise)]
    for middle in middles:
        low, high, whole = found.pop(0)
        half, root = (low + high) / 2, math.sqrt(0.5)
        found += [(low, half, (whole + middle) * root), (half, high, (whole - middle) * root)]
    return found
