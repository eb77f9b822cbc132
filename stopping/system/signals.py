"""Signals only set a flag. The work looks at it between steps, where stopping is safe.

This imports nothing heavy, so that it can be in place before torch is loaded.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from stopping.errors import Interrupted

REQUEUE = int(getattr(signal, "SIGUSR1", 0))
_CAUGHT = [number for number in (signal.SIGINT, signal.SIGTERM, REQUEUE) if number]
_received: list[int] = []
_depth = 0
_received_at = 0.0
_at_once = False
GRACE = 2.0  # seconds that a piece of work may go on after a signal, before it is given up
_abortable = ContextVar("abortable", default=False)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _note(number: int, _: object) -> None:
    global _received_at
    if not _received:
        _received_at = time.monotonic()
    if number == signal.SIGINT and _received.count(number) >= 2:
        raise KeyboardInterrupt  # The third Ctrl-C means now; launchers may double the first.
    _received.append(number)
    if _at_once and len(_received) == 1:
        raise Interrupted(number)


def received() -> int:
    """The first signal that has come, or 0."""
    return _received[0] if _received else 0


def check() -> None:
    if _received:
        raise Interrupted(_received[0])


@contextmanager
def at_once() -> Iterator[None]:
    """Work with nothing to save and no ranks to tell, which a signal may end anywhere."""
    global _at_once
    before = _at_once
    if _in_main_thread():
        _at_once = True
    try:
        check()
        yield
    finally:
        if _in_main_thread():
            _at_once = before


@contextmanager
def abortable() -> Iterator[None]:
    """Work that can be given up without loss, so that `poll` may raise within it."""
    token = _abortable.set(True)
    try:
        yield
    finally:
        _abortable.reset(token)


def poll() -> None:
    """Long loops call this, so that a slow simulation does not keep a signal waiting."""
    if _received and _abortable.get() and time.monotonic() - _received_at > GRACE:
        raise Interrupted(_received[0])


def reclaim() -> None:
    """Put the handlers back after a library has replaced them."""
    if _depth and _in_main_thread():
        for number in _CAUGHT:
            signal.signal(number, _note)


@contextmanager
def deferred(restore: bool = True) -> Iterator[None]:
    """Catch the signals within this block. A command keeps them until it has exited."""
    global _depth
    if not _in_main_thread():
        yield
        return
    before = {number: signal.getsignal(number) for number in _CAUGHT}
    _depth += 1
    reclaim()
    try:
        yield
    finally:
        _depth -= 1
        for number, handler in before.items():
            signal.signal(number, (handler or signal.SIG_DFL) if restore else signal.SIG_IGN)
        if not _depth:
            _received.clear()
