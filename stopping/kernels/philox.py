"""Standard normals from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box-Muller.

Normal number n of a step comes from the counter (n // 4, step), so any range of them can be
drawn alone, in any order, by any thread or rank.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import int32, uint64

from stopping.kernels.elementary import log, sin_cos
from stopping.kernels.jit import bits_of, compiled, float_of, inline, scratch
from stopping.kernels.parallel import share

_LOW = uint64(0xFFFFFFFF)
_HALF = uint64(32)
# Counters are drawn in whole vectors, so that no scalar remainder loop can round differently.
_VECTOR = 16
SLACK = 4 * _VECTOR + 4
_CHUNK = 256
WORDS = 4 * _CHUNK
TILE = 2048
_SHIFTS = 16


@inline
def shift(step: int) -> int:
    """How many columns apart the paths that reuse a row of normals begin to read it. It changes
    with the step, so that no asset of one path follows the same asset of another."""
    return _SHIFTS - step % (_SHIFTS - 3)


@inline
def row_length(width: int, reuse: int) -> int:
    """How many normals are drawn for so many readers of `width` each."""
    return width + (reuse - 1) * _SHIFTS


@inline
def philox(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> Any:
    """Four random words from four counter words and two key words, each held in a uint64."""
    for _ in range(10):
        left = (c0 & _LOW) * uint64(0xD2511F53)
        right = (c2 & _LOW) * uint64(0xCD9E8D57)
        c0, c1, c2, c3 = (right >> _HALF) ^ c1 ^ k0, right, (left >> _HALF) ^ c3 ^ k1, left
        k0 += uint64(0x9E3779B9)
        k1 += uint64(0xBB67AE85)
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


@inline
def box_muller(radial: Any, angular: Any) -> Any:
    """Two normals from two int32 words. 31 bits of radius reach 6.66 standard deviations."""
    uniform = (f32(int32(radial & 0x7FFFFFFF)) + f32(0.5)) * f32(2.0**-31)
    radius = np.sqrt(abs(f32(-2) * log(uniform)))
    sine, cosine = sin_cos(f32(angular) * f32(np.pi * 2.0**-32))
    # The angle covers half a circle; the radius word's spare bit picks the half.
    signed = float_of(int32(bits_of(radius) ^ (radial & -0x80000000)))
    return radius * sine, signed * cosine


@compiled
def draw(out: Any, words: Any, key: Any, step: int, first: int, count: int) -> int:
    """Write normals first to first + count into out[count + SLACK]; return where they begin.

    words[WORDS] is scratch space.
    """
    counters = ((first % 4 + count + 3) // 4 + _VECTOR - 1) // _VECTOR * _VECTOR
    # The radii's words are kept apart from the angles', which spares both loops their shuffles.
    pairs = words.view(np.uint64)
    for low in range(0, counters, _CHUNK):
        size, base, target = min(_CHUNK, counters - low), uint64(first // 4 + low), out[4 * low :]
        for i in range(size):
            n = base + uint64(i)
            a, b, c, d = philox(n, n >> _HALF, uint64(step), uint64(0), key, key >> _HALF)
            pairs[i], pairs[_CHUNK + i] = a | c << _HALF, b | d << _HALF
        for i in range(2 * size):
            radial, angular = bits_of(words[i]), bits_of(words[2 * _CHUNK + i])
            target[2 * i], target[2 * i + 1] = box_muller(radial, angular)
    return first % 4


@compiled
def _fill(worker: int, low: int, high: int, out: Any, draws: Any, rooms: Any, tile: int) -> None:
    (key, step, first), (_, copies, width) = draws, out.shape
    z, words = rooms[0][worker], rooms[1][worker]
    for base in range(low, high, tile):
        rows = min(tile, high - base)
        skip = draw(z, words, key, step, (first + base) * width, rows * width)
        for copy in range(copies):
            sign = f32(1 - 2 * copy)
            # The longer loop goes inside.
            for row in range(rows if width >= _VECTOR else 0):
                for i in range(width):
                    out[uint64(base + row), copy, i] = sign * z[uint64(skip + row * width + i)]
            for i in range(0 if width >= _VECTOR else width):
                for row in range(rows):
                    out[uint64(base + row), copy, i] = sign * z[uint64(skip + row * width + i)]


def fill_normals(out: Any, key: Any, step: int, first: int, workers: int) -> None:
    """Fill out [row, copy, column] with a step's normals, from row number first on. A second copy
    is the negative of the first."""
    tile = max(1, TILE // out.shape[2])
    rooms = scratch(workers, tile * out.shape[2] + SLACK), scratch(workers, WORDS)
    share(_fill, (out, (key, step, first), rooms, tile), len(out), workers)
