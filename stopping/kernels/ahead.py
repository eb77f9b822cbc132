"""Compiling the networks' kernels on a second core, while the first run compiles its simulator.

numba compiles one function at a time in a process. So another process fills its cache on disk. If
that fails, the run compiles them itself.
"""

import atexit
import functools
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_MODULES = "dense", "backward", "stops", "hermite"
_helpers: dict[int, subprocess.Popen[bytes]] = {}  # by parent, since a fork inherits this


def has_finished(cache: Path) -> bool:
    """Whether numba's folder holds the last of the kernels."""
    return any(cache.glob("stops._win-*.nbi"))


@functools.cache
def start() -> None:
    # In an application that embeds Python, the executable is that application.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    with suppress(OSError):
        helper = _helpers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_NUM_THREADS": "1"},
        )
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def wait_for(kernel: Any) -> None:
    """Return once no other process is about to compile this kernel."""
    if os.getpid() in _helpers and kernel.__module__.rpartition(".")[2] in _MODULES:
        _helpers[os.getpid()].wait()


def compile_networks() -> None:
    """Run each kernel on one number, with the types of arguments that a fit gives it."""
    from stopping.kernels import backward, dense, hermite, stops  # which import this module

    def zeros(dimensions: int, kind: type = np.float32) -> np.ndarray:
        return np.zeros((1,) * dimensions, kind)

    stack = dense.Stack(np.zeros(2, np.float32), np.array([1, 1]), 1, 0)
    networks = stops.Networks(stack, zeros(2), zeros(2))
    dense.outputs(stack, zeros(3), zeros(3), 1)
    hermite.expand_rows(zeros(2), np.float32(1), np.zeros((1, 4), np.float32), 1)
    backward.gradients(stack, zeros(3), zeros(3), np.zeros((1, 2), np.float32), 1)
    stops.find_stops(networks, stops.Rule(0, zeros(1, bool), True), zeros(3), zeros(1, np.int64), 1)
    hedge = stops.Hedge(zeros(3), zeros(1), zeros(2))
    stops.add_gains(networks, hedge, zeros(3), (zeros(2, np.int64), zeros(2)), 1)


if __name__ == "__main__":
    compile_networks()
