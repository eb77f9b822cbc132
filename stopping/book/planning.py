"""Reading every row of a book before any is priced. Only a few numbers are kept of each."""

import hashlib
import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from stopping.book.chains import Likeness, chains, likeness
from stopping.book.rows import Row, Trades, flat_config, message, terms_digest
from stopping.errors import InputError, StoppingWarning, listening
from stopping.jobs.settings import Settings
from stopping.pricing.loop import progress_bar
from stopping.pricing.valuation import check_request
from stopping.problem.problem import Problem
from stopping.runs.fingerprints import fingerprint
from stopping.runs.origins import Origins
from stopping.runs.own_code import own_parts
from stopping.system import signals
from stopping.system.quiet import is_leader

MOST_ROWS = 200_000


def checked(trades: Trades, count: int, shown: bool) -> list[dict[str, Any]]:
    """Each row's `error`, or else its `warnings`."""
    outcomes = []
    with signals.at_once():
        for number in _numbers("Checking", count, shown):
            try:
                with listening() as said:
                    _read(trades, number)
                outcomes.append({"warnings": " ".join(dict.fromkeys(said))})
            except Exception as error:  # the user's own classes may raise anything
                outcomes.append({"error": message(error)})
    return outcomes


@signals.at_once()
def plan(
    trades: Trades, count: int, folder: Path, keep: bool, shown: bool
) -> tuple[list[Row], list[list[Row]]]:
    """Every row, and the chains of those that could be built."""
    rows = [Row(number) for number in range(count)]
    identities: dict[int, bytes] = {}
    likenesses: dict[int, Likeness] = {}
    shared: dict[Any, Any] = {}
    for number in _numbers("Planning", count, shown):
        try:
            problem, settings = _read(trades, number)
            config, origins = flat_config(problem, settings), Origins.of(problem)
            rows[number].terms = terms_digest(problem, config, origins)
            identities[number] = _identity(problem, rows[number].terms, origins)
            likenesses[number] = likeness(config, shared)
        except Exception as error:
            rows[number].error = message(error)
    planned = [[rows[number] for number in chain] for chain in chains(likenesses)]
    for chain in planned:
        digest = hashlib.sha256(repr(keep).encode())
        for row in chain:
            digest.update(identities[row.number])
            row.file = folder / f"{digest.hexdigest()[:20]}.json"
            if is_leader() and (row.record() or {}).get("try_again"):
                with suppress(OSError):
                    row.file.unlink()
    return rows, planned


def _numbers(stage: str, count: int, shown: bool) -> Iterator[int]:
    with progress_bar(stage, "trade", 0, count, shown) as bar:
        for number in range(count):
            signals.check()  # in case a library has swallowed the first exception
            yield number
            bar.update()


def _read(trades: Trades, number: int) -> tuple[Problem, Settings]:
    with warnings.catch_warnings(action="ignore", category=StoppingWarning):
        problem, settings = trades(number)
    if settings.trainer.keys() & {"devices", "num_nodes"}:
        raise InputError("trainer.devices", "has no effect: a book spreads its rows itself")
    check_request(problem, settings.evaluation)
    return problem, settings


def _identity(problem: Problem, terms: bytes, origins: Origins) -> bytes:
    """Of all that a result depends on. If some of that cannot be seen, no kept result will do."""
    objects = fingerprint(own_parts(problem)) or uuid.uuid4()
    return hashlib.sha256(repr((terms, origins.files, origins.stopping, objects)).encode()).digest()
