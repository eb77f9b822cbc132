"""Sharing a kernel's work among threads.

numba optimises a function again in everything that calls it by name, and four times over in a
parallel loop. That took most of the time to compile. So there is one such loop, and it calls every
kernel by its address.
"""

import functools
import hashlib
import os
import threading
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils
from numba.core.cpu_options import ParallelOptions
from numba.extending import intrinsic

from stopping.kernels import ahead
from stopping.kernels.jit import cached
from stopping.system import quotas

_WORD = ir.IntType(64)
_TASK = ir.FunctionType(ir.VoidType(), [_WORD] * 4)  # the arguments' address, worker, low, high
_WHOLE_NUMBERS = (types.int64,) * 4
_PRANGE_ONLY = ParallelOptions(False)
_PRANGE_ONLY.enabled = _PRANGE_ONLY.prange = True


_lock = threading.Lock()  # numba's own thread pool aborts if two threads use it at once
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@intrinsic
def _call(_: Any, task: Any, data: Any, worker: Any, low: Any, high: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _TASK.as_pointer()), args[1:])

    return types.void(*[types.int64] * 5), emit


@cached(parallel=_PRANGE_ONLY, error_model="numpy", no_cfunc_wrapper=True)
def _launch(task: int, data: int, count: int, workers: int) -> None:
    if workers == 1:  # without waking the pool
        _call(task, data, 0, 0, count)
    else:
        for worker in prange(workers):
            _call(task, data, worker, worker * count // workers, (worker + 1) * count // workers)


def _call_address(context: Any, builder: Any, address: Any, kinds: Any, values: Any) -> None:
    """Emit a call of a compiled function that returns nothing."""
    convention = context.call_conv
    pointer = convention.get_function_type(types.none, kinds).as_pointer()
    convention.call_function(builder, builder.inttoptr(address, pointer), types.none, kinds, values)


@intrinsic
def _hand_over(_: Any, launch: Any, kernel: Any, given: Any, count: Any, workers: Any) -> Any:
    """Have `_launch` run the kernel on the tuple `given`. Both come as addresses."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, args[1:3]))
        task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        task.linkage, inner = "internal", ir.IRBuilder(task.append_basic_block())
        packed = inner.load(inner.inttoptr(task.args[0], data.type))
        address, arguments = cgutils.unpack_tuple(inner, packed)
        values = [*task.args[1:], *cgutils.unpack_tuple(inner, arguments, len(given))]
        _call_address(context, inner, address, [*_WHOLE_NUMBERS[:3], *given], values)
        inner.ret_void()
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (task, data)]
        _call_address(context, builder, args[0], _WHOLE_NUMBERS, [*addresses, *args[3:]])

    return types.void(types.int64, types.int64, given, types.int64, types.int64), emit


@intrinsic
def _kind_of(_: Any, given: Any) -> Any:
    """A number that tells one type of arguments from another, in any process."""
    kind = int.from_bytes(hashlib.sha256(str(given).encode()).digest()[:7])
    return types.int64(given), lambda *_: _WORD(kind)


def _address(function: Any, kinds: tuple[Any, ...]) -> int:
    """Where a function's code for these types of arguments is, once it is compiled or loaded."""
    function.compile(kinds)
    code = function.overloads[kinds]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


class _Runner:
    """Runs one kernel from Python. Working out the types of its arguments there would take longer
    than a small task, so compiled code checks that they are those of the last call."""

    def __init__(self, kernel: Any) -> None:
        def run(known: int, launch: int, code: int, given: Any, count: int, workers: int) -> int:
            kind = _kind_of(given)
            if kind == known:
                _hand_over(launch, code, given, count, workers)
            return kind

        # It names the files of the cache, which kernels had better not share.
        run.__qualname__ = f"run.{kernel.__module__}.{kernel.__name__}"
        self.kernel, self.run = kernel, cached(no_cfunc_wrapper=True)(run)
        self.launch, self.kind, self.addresses = _address(_launch, _WHOLE_NUMBERS), -1, {-1: 0}
        if numba.get_num_threads() > 1:
            start_compiling()
        ahead.wait_for(kernel)

    def __call__(self, given: tuple[Any, ...], count: int, workers: int) -> None:
        kind = self.run(self.kind, self.launch, self.addresses[self.kind], given, count, workers)
        if kind == self.kind:
            return
        if kind not in self.addresses:
            kinds = *_WHOLE_NUMBERS[:3], *numba.typeof(given)
            self.addresses[kind] = _address(self.kernel, kinds)
        self.kind = kind
        self(given, count, workers)


_runner = functools.cache(_Runner)


def start_compiling() -> None:
    """If the networks' kernels are not in the cache, begin them on a spare core. This needs no
    torch, so a command can call it before loading that."""
    cores = min(numba.config.NUMBA_NUM_THREADS, quotas.cores())
    spare = cores > 1 and os.environ.get("OMP_NUM_THREADS") != "1"
    folder, stale = _launch.stats.cache_path, bool(_launch.stats.cache_misses)
    if spare and folder and (stale or not ahead.has_finished(Path(folder))):
        ahead.start()


def share(kernel: Any, given: tuple[Any, ...], count: int, workers: int) -> None:
    """Call the `compiled` kernel(worker, low, high, *given) on each worker's part of range(count).
    A kernel cannot raise."""
    with _lock:
        _runner(kernel)(given, count, workers)
