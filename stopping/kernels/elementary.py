"""Elementary functions as float32 series: numba vectorises these, but not library calls."""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import floor, int32

from stopping.kernels.jit import bits_of, float_of, inline, larger, smaller

_LN2 = f32(0.6931471805599453)
_SQRT_HALF_BITS = 0x3F3504F3


@inline
def log(x: Any) -> Any:
    """Natural logarithm of a positive normal float, by the atanh series of its mantissa."""
    bits = bits_of(x)
    exponent = int32(int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = float_of(int32(bits - (exponent << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7)))
    return f32(exponent) * _LN2 + s * series


@inline
def exp(x: Any) -> Any:
    """Exponential, with the argument held within float32's range."""
    x = smaller(larger(x, f32(-87)), f32(88))
    power = floor(x * f32(1.4426950408889634) + f32(0.5))
    r = x - power * _LN2
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * tail)))
    return series * float_of(int32((int32(power) + 127) << 23))


@inline
def sin_cos(x: Any) -> Any:
    """Sine and cosine for |x| <= pi / 2."""
    q = x * x
    odd = f32(-1 / 5040) + q * (f32(1 / 362880) + q * f32(-1 / 39916800))
    even = f32(1 / 40320) + q * (f32(-1 / 3628800) + q * f32(1 / 479001600))
    sine = x * (f32(1) + q * (f32(-1 / 6) + q * (f32(1 / 120) + q * odd)))
    cosine = f32(1) + q * (f32(-1 / 2) + q * (f32(1 / 24) + q * (f32(-1 / 720) + q * even)))
    return sine, cosine


def _tail_series() -> tuple[Any, ...]:
    """A polynomial, highest power first, for log(tail(z)) + z^2 / 2 in s = (4 - z) / (4 + z)."""
    z = 6.5 + 6.5 * np.cos(np.linspace(0, np.pi, 200))
    smooth = np.log([math.erfc(each / math.sqrt(2)) / 2 for each in z]) + z * z / 2
    return tuple(np.polyfit((4 - z) / (4 + z), smooth, 10).astype(f32))


_TAIL = _tail_series()


@inline
def normal_tail(z: Any) -> Any:
    """The chance that a standard normal exceeds z, with a small relative error up to z = 13."""
    size = smaller(abs(z), f32(13))
    s, series = (f32(4) - size) / (f32(4) + size), f32(0)
    for coefficient in _TAIL:
        series = series * s + coefficient
    tail = exp(series - size * size / f32(2))
    return tail if z > 0 else f32(1) - tail
