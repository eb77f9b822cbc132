"""Sharing a book's chains among cores or ranks.

Workers meet only in a directory: each takes any unfinished chain that nobody has locked.
"""

import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout

from stopping.book.planning import plan
from stopping.book.rows import Row, Trades, solve_chain
from stopping.errors import InputError, Interrupted
from stopping.pricing.loop import progress_bar
from stopping.system import quotas, signals
from stopping.system.quiet import is_leader, quiet_lightning
from stopping.training import cluster

Work = Callable[[Callable[[], object]], None]  # takes what to call after each row
_WORKER_BYTES = 2**30  # what solving most problems takes, with room to spare
_POLL_SECONDS = 0.2


@contextmanager
def solved(
    trades: Trades, count: int, out: Path | None, shown: bool, keep_policies: bool = False
) -> Iterator[list[Row]]:
    """Every row, once it is finished. Without `out`, their files last as long as this block."""
    shown = shown and is_leader()
    if cluster.launched() and out is None:
        raise InputError("out", "is required, as the directory in which the ranks share a book")
    with nullcontext(out) if out else tempfile.TemporaryDirectory() as place, signals.deferred():
        folder = _book_folder(Path(place))
        try:
            rows, chains = plan(trades, count, folder, keep_policies, shown)
            with progress_bar("Book", "trade", 0, count, shown) as bar:
                progress = _Progress(bar, rows, folder)
                _solve_all(chains, trades, keep_policies, progress.show)
                progress.count()
        except Interrupted as stop:
            stop.advice = f" To continue, give the same command with --out {out}" if out else ""
            raise
        yield rows


def _solve_all(
    chains: list[list[Row]], trades: Trades, keep: bool, show: Callable[[], None]
) -> None:
    workers = 1 if cluster.launched() else min(_cores(), len(chains))
    with cluster.on_its_own() as devices:

        def work(after_each_row: Callable[[], object]) -> None:
            for chain in filter(_is_unfinished, chains):
                with suppress(Timeout), _lock(chain).acquire(timeout=0), quiet_lightning():
                    if _is_unfinished(chain):
                        solve_chain(chain, trades, devices, keep, after_each_row)

        if workers > 1:
            _in_workers(work, workers, show)
        else:
            work(show)
    for chain in filter(_is_unfinished, chains):  # other ranks may still be at work
        while not _is_free(chain):
            _pause(show)


def _is_unfinished(chain: list[Row]) -> bool:
    signals.check()
    return not all(row.record() for row in chain)


class _Progress:
    """Counts the rows' files, since other processes write them."""

    def __init__(self, bar: Any, rows: list[Row], folder: Path) -> None:
        self.bar, self.folder, self.due = bar, folder, 0.0
        self.unfinished = [row.file.name for row in rows if row.file]

    def show(self) -> None:
        """Counting takes at most a fiftieth of the time, however large the book."""
        if (started := time.monotonic()) >= self.due:
            self.count()
            self.due = started + 50 * (time.monotonic() - started)

    def count(self) -> None:
        present = set(os.listdir(self.folder))
        self.unfinished = [name for name in self.unfinished if name not in present]
        self.bar.update(self.bar.total - len(self.unfinished) - self.bar.n)


def _book_folder(out: Path) -> Path:
    folder = out / "trades"
    if any(out.glob("[!.]*")) and not folder.is_dir():
        raise InputError("out", f"{out} is not empty, and holds no book")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError("out", f"cannot write to {out}: {error.strerror}") from None
    return folder


def _lock(chain: list[Row]) -> FileLock:
    assert chain[-1].file is not None
    return FileLock(chain[-1].file.with_suffix(".lock"))


def _is_free(chain: list[Row]) -> bool:
    with suppress(Timeout), _lock(chain).acquire(timeout=0):
        return True
    return False


def _cores() -> int:
    """How many processes may be forked. CUDA does not survive a fork."""
    may_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if not may_fork or torch.cuda.is_available():
        return 1
    return max(1, int(min(torch.get_num_threads(), quotas.memory() / _WORKER_BYTES)))


def _pause(show: Callable[[], None]) -> None:
    time.sleep(_POLL_SECONDS)
    show()
    signals.check()


def _in_workers(work: Work, count: int, show: Callable[[], None]) -> None:
    context = multiprocessing.get_context("fork")
    parent = os.getpid()
    workers: list[Any] = [context.Process(target=_serve, args=(work, parent)) for _ in range(count)]
    try:
        for worker in workers:
            worker.start()
        while any(worker.is_alive() for worker in workers):
            _pause(show)
    finally:
        for worker in filter(lambda worker: worker.pid, workers):
            worker.kill()
            worker.join()
    signals.check()


def _serve(work: Work, parent: int) -> None:
    threading.Thread(target=cluster.follow_parent, args=(parent,), daemon=True).start()
    with suppress(KeyboardInterrupt):
        work(lambda: None)
