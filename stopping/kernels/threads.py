"""How many threads the kernels and torch use."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numba
import torch

from stopping.system import quotas

_forked = False
_kept = threading.local()  # `count`: the kernels' threads, while torch is held to one


def _after_fork() -> None:
    """GNU OpenMP's threads do not survive a fork, and a child that waits for them hangs."""
    global _forked
    _forked = True
    torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def keep_to_quota() -> None:
    """torch counts the host's cores, though a container may be given only a few of them."""
    if "OMP_NUM_THREADS" not in os.environ and quotas.cores() < torch.get_num_threads():
        torch.set_num_threads(int(quotas.cores()))


keep_to_quota()  # once, so that the user may still choose another number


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
