"""Compiler settings shared by the kernels, and the few instructions numba does not expose."""

import functools
import os
import threading
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Reordered sums let loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
inline: Any = numba.njit(inline="always", **_OPTIONS)
_lock = threading.Lock()


def cached(**options: Any) -> Any:
    """numba's decorator, with its cache on disk if there is a place that may be written."""

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)

    return decorate


def entry(function: Any) -> Any:
    """What Python calls. It allocates, and hands the work to `parallel.share`.

    One runs at a time, since numba's own thread pool aborts if two threads use it at once.
    """
    kernel = cached(**_OPTIONS)(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        with _lock:
            return kernel(*args)

    return call


# Without reference counts, which would cost more than a short row's arithmetic. So a compiled
# function cannot allocate: its entry hands it scratch space.
compiled: Any = cached(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@inline
def whole(size: int, block: int) -> int:
    """The size, rounded up to whole blocks."""
    return (size + block - 1) // block * block


@cached(**_OPTIONS)
def scratch(count: int, size: int) -> Any:
    """Float32 zeros [count, at least size]. Each row starts on a cache line, so that no vector
    straddles two and no two threads share one."""
    size = whole(size, 16)
    space = np.empty(count * size + 16, np.float32)
    for i in range(space.size):
        space[i] = 0
    skip = -np.int64(space.ctypes.data) % 64 // 4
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
