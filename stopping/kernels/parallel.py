"""Sharing a kernel's work among threads.

numba optimises all that a parallel loop calls four times over, which took most of the time to
compile. So there is one such loop, and it calls every kernel by its address.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import torch
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils
from numba.core.cpu_options import ParallelOptions
from numba.extending import intrinsic

from stopping.kernels.jit import cached

_WORD = ir.IntType(64)
_TASK = ir.FunctionType(ir.VoidType(), [_WORD] * 4)  # the arguments' address, worker, low, high
_PRANGE_ONLY = ParallelOptions(False)
_PRANGE_ONLY.enabled = _PRANGE_ONLY.prange = True


_forked = False
_kept = threading.local()  # `count`: the kernels' threads, while torch is held to one


def _after_fork() -> None:
    """GNU OpenMP's threads do not survive a fork, and a child that waits for them hangs."""
    global _forked
    _forked = True
    torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def threads() -> int:
    """Give numba as many threads as torch has, so that one setting governs both."""
    wanted = torch.get_num_threads()
    count = (
        1 if _forked else min(getattr(_kept, "count", 0) or wanted, numba.config.NUMBA_NUM_THREADS)
    )
    # Also for one thread: a kernel from the cache crashes unless numba's pool has been loaded.
    numba.set_num_threads(count)
    # Starting numba's pool resets the OpenMP thread count that torch shares.
    if torch.get_num_threads() != wanted:
        torch.set_num_threads(wanted)
    return int(count)


@contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """The rounding of torch's linear algebra depends on its threads, and that of the kernels does
    not. So within this block, small matrices give the same result on any number of cores."""
    count = _kept.count = torch.get_num_threads()
    try:
        if count > 1:
            torch.set_num_threads(1)
        yield
    finally:
        _kept.count = 0
        if count > 1:
            torch.set_num_threads(count)


@intrinsic
def _call(_: Any, task: Any, data: Any, worker: Any, low: Any, high: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _TASK.as_pointer()), args[1:])

    return types.void(*[types.int64] * 5), emit


@cached(parallel=_PRANGE_ONLY, error_model="numpy")
def _launch(task: int, data: int, count: int, workers: int) -> None:
    if workers == 1:  # without waking the pool
        _call(task, data, 0, 0, count)
    else:
        for worker in prange(workers):
            _call(task, data, worker, worker * count // workers, (worker + 1) * count // workers)


@intrinsic
def share(typing: Any, kernel: Any, given: Any, count: Any, workers: Any) -> Any:
    """In compiled code: call kernel(worker, low, high, *given) on each worker's part of
    range(count). A kernel cannot raise."""

    def built(function: Any, *kinds: Any) -> Any:
        signature = typing.resolve_function_type(numba.typeof(function), kinds, {})
        return function.get_compile_result(signature)

    work = built(kernel.dispatcher, *[types.int64] * 3, *given)
    launch = built(_launch, *[types.int64] * 4)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        context.add_linking_libs([work.library, launch.library])
        data = cgutils.alloca_once_value(builder, args[1])
        task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        task.linkage, inner = "internal", ir.IRBuilder(task.append_basic_block())
        values = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(task.args[0], data.type)))
        context.call_internal_no_propagate(
            inner, work.fndesc, work.signature, [*task.args[1:], *values]
        )
        inner.ret_void()
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (task, data)]
        context.call_internal(builder, launch.fndesc, launch.signature, [*addresses, *args[2:]])

    return types.void(kernel, given, types.int64, types.int64), emit
