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

from stopping.kernels.cache import SUFFIX

_MODULES = "dense", "backward", "stops", "hermite"
_helpers: dict[int, subprocess.Popen[bytes]] = {}  # by parent, since a fork inherits this


def has_finished(cache: Path) -> bool:
    """Whether numba's folder holds the last of the kernels."""
    return any(cache.glob(f"stops._win-*{SUFFIX}"))


@functools.cache
def start() -> None:
    # In an application that embeds Python, the executable is that application.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    with suppress(OSError):
        helper = _helpers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", "-m", "stopping.kernels.warm_up"],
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
