"""Compiler settings shared by the kernels, and the few instructions numba does not expose."""

from typing import Any

import numba
import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu_options import ParallelOptions
from numba.extending import intrinsic

LANES = 32
_VECTOR = ir.VectorType(ir.FloatType(), LANES)

# Reordered sums let loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
inline: Any = numba.njit(inline="always", **_OPTIONS)
helper: Any = numba.njit(cache=True, **_OPTIONS)
# Without reference counts, which would cost more than a short row's arithmetic. So a compiled
# function cannot allocate: its threaded caller hands it scratch space.
compiled: Any = numba.njit(cache=True, _nrt=False, **_OPTIONS)
_PRANGE_ONLY = ParallelOptions(False)
_PRANGE_ONLY.enabled = _PRANGE_ONLY.prange = True
threaded: Any = numba.njit(cache=True, parallel=_PRANGE_ONLY, **_OPTIONS)


def threads() -> int:
    """Give numba as many threads as torch has, so that one setting governs both."""
    wanted = torch.get_num_threads()
    count = min(wanted, numba.config.NUMBA_NUM_THREADS)
    numba.set_num_threads(count)
    # Starting numba's pool resets the OpenMP thread count that torch shares.
    if torch.get_num_threads() != wanted:
        torch.set_num_threads(wanted)
    return int(count)


@inline
def aligned(size: int) -> Any:
    """An empty float32 array that starts on a cache line, so no vector straddles two."""
    space = np.empty(size + 16, np.float32)
    skip = -np.int64(space.ctypes.data) % 64 // 4
    return space[skip : skip + size]


def splat(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with one float32 value in every lane."""
    vector, index = ir.VectorType(ir.FloatType(), lanes), ir.IntType(32)
    first = builder.insert_element(vector(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, lanes)([0] * lanes))


def _lanes(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """The address of LANES float32 values of an array, as one vector."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@intrinsic
def lane_maxima(_: Any, best: Any, values: Any, start: Any, stop: Any) -> Any:
    """best[j] = max(values[start + j : stop : LANES]), with the running maxima in registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        running = cgutils.alloca_once_value(builder, _VECTOR([float("-inf")] * LANES))
        with cgutils.for_range_slice(builder, args[2], args[3], ir.IntType(64)(LANES)) as (at, _):
            source = _lanes(context, builder, signature.args[1], args[1], at)
            pair = builder.load(source, align=4), builder.load(running)
            builder.store(builder.select(builder.fcmp_ordered(">", *pair), *pair), running)
        target = _lanes(context, builder, signature.args[0], args[0], ir.IntType(64)(0))
        builder.store(builder.load(running), target, align=4)

    return types.void(best, values, types.int64, types.int64), emit


def _comparison(operator: str) -> Any:
    @intrinsic
    def compare(_: Any, values: Any, offset: Any, level: Any) -> Any:
        """Bit j tells how values[offset + j] compares with level, for LANES float32 values."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _lanes(context, builder, signature.args[0], args[0], args[1])
            levels = splat(builder, args[2], LANES)
            flags = builder.fcmp_ordered(operator, builder.load(address, align=4), levels)
            return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

        return types.int64(values, types.int64, types.float32), emit

    return compare


above: Any = _comparison(">")
at_least: Any = _comparison(">=")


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


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """A float32 maximum in the form that compiles to one vector instruction."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return types.float32(types.float32, types.float32), emit
