"""One row of a book: solving it, and keeping what came of it."""

import dataclasses
import hashlib
import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stopping import jobs
from stopping.book.chains import chains
from stopping.errors import InputError, RunError, StoppingWarning
from stopping.files.atomic import load_tensors, save_tensors, write_text
from stopping.policy.policy import Policy
from stopping.policy.settings import Model
from stopping.pricing.result import FORMAT, Result
from stopping.problem.problem import Problem
from stopping.runs.schema import build_settings, flatten
from stopping.settings import Settings
from stopping.simulation.view import View
from stopping.version import __version__

Trades = Callable[[int], tuple[Problem, Settings]]
"""Builds a row from its number, so that a large book need not be in memory."""

_FAIR_GAP = 1e-3  # of the price: a started policy within this is kept, whatever the first one's


@dataclass
class Row:
    number: int
    file: Path | None = None
    """Named for everything that its result depends on, so that no stale result is ever found."""
    error: str = "was not priced, because its worker died; give the same command again"

    def record(self) -> dict[str, Any] | None:
        """What was kept of it, if it is finished."""
        try:
            stored: dict[str, Any] = json.loads(self.file.read_bytes()) if self.file else {}
            return stored if stored["format"] == FORMAT else None
        except (OSError, ValueError, TypeError, KeyError):
            return None

    def outcome(self) -> dict[str, Any]:
        """Its `columns`, or else its `error`."""
        return self.record() or {"error": self.error}

    def result(self, trades: Trades) -> Result | InputError:
        outcome = self.outcome()
        if "error" in outcome or self.file is None:
            return InputError("", outcome["error"])
        (problem, _), stored = trades(self.number), load_tensors(self.file.with_suffix(".pt"))
        model, view = build_settings(Model, stored["model"]), View.from_dict(problem, stored)
        policy = Policy(problem, model, outcome["result"]["seed"], view).eval()
        policy.load_state_dict(stored["weights"])
        return Result.from_dict(outcome["result"], policy)


def plan(trades: Trades, count: int, folder: Path, keep: bool) -> tuple[list[Row], list[list[Row]]]:
    """Every row, and the chains of those that could be built."""
    rows, configs, timelines = [Row(number) for number in range(count)], {}, {}
    for row in rows:
        try:
            with warnings.catch_warnings(action="ignore", category=StoppingWarning):
                problem, settings = trades(row.number)
            if settings.trainer.keys() & {"devices", "num_nodes"}:
                raise InputError("trainer.devices", "has no effect: a book spreads its rows itself")
            configs[row.number] = flatten(_silent(settings).config(problem, {}))
            timelines[row.number] = hashlib.sha256(repr(problem.timeline.listed).encode()).digest()
        except Exception as error:  # the user's own classes may raise anything
            row.error = _message(error)
    planned = [[rows[number] for number in chain] for chain in chains(configs)]
    for chain in planned:
        digest = hashlib.sha256(repr((__version__, keep)).encode())
        for row in chain:
            digest.update(repr(configs[row.number]).encode() + timelines[row.number])
            row.file = folder / f"{digest.hexdigest()[:20]}.json"
    return rows, planned


def solve_chain(
    chain: list[Row], trades: Trades, devices: Any, keep: bool, done: Callable[[], object]
) -> None:
    """Policies are not stored between rows, so an unfinished chain is solved from its start."""
    start: Policy | None = None
    fair = _FAIR_GAP
    for row in chain:
        assert row.file is not None
        record: dict[str, Any] = {"format": FORMAT}
        result = None
        with warnings.catch_warnings(
            record=True, action="always", category=StoppingWarning
        ) as said:
            try:
                problem, settings = trades(row.number)
                built = len(said)
                result = _started(problem, _silent(settings), devices, start, fair)
                if result is None:
                    del said[built:]
                    result = jobs.fit(problem, _silent(settings), None, time.monotonic(), devices)
                    fair = max(_FAIR_GAP, 1.5 * _relative_gap(result))
            except Exception as error:
                record["error"] = _message(error)
        if result is not None:
            start, notes = result.policy, result.notes
            heard = [str(each.message) for each in said if each.category is StoppingWarning]
            notes += [note for note in dict.fromkeys(heard) if note not in notes]
            record["columns"] = result.columns()
            if keep:
                record["result"] = result.to_dict()
                parts = {"model": dataclasses.asdict(start.model), "weights": start.state_dict()}
                save_tensors(row.file.with_suffix(".pt"), parts | start.view.to_dict())
        write_text(row.file, json.dumps(record))
        done()


def _started(
    problem: Problem, settings: Settings, devices: Any, start: Policy | None, fair: float
) -> Result | None:
    """The result of a short training, if the self-check finds it as good as a full one."""
    if start is None or start.value is None or settings.evaluation.self_check is False:
        return None
    try:
        result = jobs.fit(problem, settings, None, time.monotonic(), devices, start)
    except InputError:
        return None
    return result if result.gap and _relative_gap(result) <= fair else None


def _relative_gap(result: Result) -> float:
    return result.gap.value / abs(result.price) if result.gap and result.price else 0.0


def _silent(settings: Settings) -> Settings:
    return dataclasses.replace(settings, trainer={**settings.trainer, "enable_progress_bar": False})


def _message(error: Exception) -> str:
    known = isinstance(error, InputError | RunError)
    return " ".join((str(error) if known else f"{type(error).__name__}: {error}").split())
