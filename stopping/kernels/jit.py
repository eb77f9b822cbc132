"""Compiler settings shared by the kernels, and the few instructions numba does not expose."""

from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from stopping.kernels.cache import KernelCache

# Reordered sums let loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


def cached(**options: Any) -> Any:
    """numba's decorator, with a cache on disk if there is a place that may be written."""

    def decorate(function: Any) -> Any:
        kernel = numba.njit(**options)(function)
        with suppress(RuntimeError):
            kernel._cache = KernelCache(function)
        return kernel

    return decorate


# Without reference counts, which would cost more than a short row's arithmetic. So a compiled
# function cannot allocate: its caller hands it scratch space.
compiled: Any = cached(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
# LLVM inlines these, in a fraction of the time that numba would take. They stay Python functions.
inline: Any = register_jitable(_nrt=False, forceinline=True, **_OPTIONS)
# Like `compiled`, but not once more for each constant that it is called with.
subroutine: Any = register_jitable(_nrt=False, **_OPTIONS)


@inline
def whole(size: int, block: int) -> int:
    """The size, rounded up to whole blocks."""
    return (size + block - 1) // block * block


def scratch(count: int, size: int) -> np.ndarray:
    """Float32 zeros [count, at least size]. Each row starts on a cache line, so that no vector
    straddles two and no two threads share one."""
    size = whole(size, 16)
    space = np.zeros(count * size + 16, np.float32)
    skip = -space.ctypes.data % 64 // 4
    return space[skip : skip + count * size].reshape(count, size)


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(32))

    return types.int32(types.float32), emit


@intrinsic
def float_of(_: Any, bits: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.FloatType())

    return types.float32(types.int32), emit


def _extreme(operator: str) -> Any:
    @intrinsic
    def choose(_: Any, a: Any, b: Any) -> Any:
        """Of two float32 values, in the form that compiles to one vector instruction."""

        def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
            return builder.select(builder.fcmp_ordered(operator, *args), *args)

        return types.float32(types.float32, types.float32), emit

    return choose


larger: Any = _extreme(">")
smaller: Any = _extreme("<")
