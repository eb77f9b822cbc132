"""The entry point: runs a command, and turns what goes wrong into a few lines and an exit code."""

import ctypes
import gc
import importlib
import io
import os
import re
import signal
import sys
import time
import warnings
from contextlib import nullcontext
from typing import Any

from stopping.commands.arguments import LONG, parse
from stopping.errors import InputError, Interrupted, LeaderFailed, RunError, StoppingWarning
from stopping.system import signals
from stopping.system.quiet import is_leader


def main(argv: list[str] | None = None) -> int:
    argv, started = sys.argv[1:] if argv is None else argv, time.monotonic()
    _replace_missing_streams()
    long = argv[:1] and argv[0] in LONG
    try:
        with signals.deferred(restore=False) if long else nullcontext(), warnings.catch_warnings():
            options, keys = parse(argv)
            options.keys, options.started = keys, started
            _show_warnings_briefly()
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
            keep_freed_memory()
            _load(options.command).run(options)
    except InputError as error:
        return _fail(f"error: {error}", 2)
    except RunError as error:
        return _fail(f"error: {error}", 1)
    except LeaderFailed:
        # Rank 0 gives the exit code. A launcher would kill it if another rank failed first.
        return 0
    except Interrupted as stop:
        code = 130 if stop.signal == signal.SIGINT else 143
        return _fail(f"Stopped by {signal.Signals(stop.signal).name}.{stop.advice}", code)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"error: {error}", 1)
    except RuntimeError as error:
        if not re.search("Connection (closed|reset)|Broken pipe", str(error)):
            raise
        return _fail("error: another rank has died. The last checkpoint is intact.", 1)
    return 0


def _replace_missing_streams() -> None:
    """pythonw has none, and `print` would send what is meant for a missing stderr to stdout."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115


def _load(command: str) -> Any:
    """Import a command. The collector would spend a fifth of that time on objects that all stay."""
    gc.disable()
    try:
        if command in LONG and is_leader():
            importlib.import_module("stopping.kernels.parallel").start_compiling()
        return importlib.import_module(f"stopping.commands.{command}")
    finally:
        gc.freeze()
        gc.enable()


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks, rather than fault in fresh pages for every tensor."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        trim_threshold, mmap_threshold, never = -1, -3, -1
        libc.mallopt(trim_threshold, never)
        libc.mallopt(mmap_threshold, 2**29)


def _fail(message: str, code: int) -> int:
    # Before the ranks have met, each finds the same fault; after, it may be this rank's alone.
    torch = sys.modules.get("torch")
    if is_leader() or (torch is not None and torch.distributed.is_initialized()):
        print(message, file=sys.stderr)
    return code


def _show_warnings_briefly() -> None:
    usual, shown = warnings.showwarning, set()

    def show(message: Any, category: Any, *rest: Any) -> None:
        if not issubclass(category, StoppingWarning):
            usual(message, category, *rest)
        elif is_leader() and str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.simplefilter("always", StoppingWarning)
