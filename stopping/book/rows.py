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

from stopping.errors import InputError, RunError, StoppingWarning
from stopping.files.atomic import load_tensors, save_tensors, write_text
from stopping.jobs import inversion
from stopping.jobs.fit import fit
from stopping.jobs.settings import Settings
from stopping.policy.policy import Policy
from stopping.policy.settings import Model
from stopping.pricing.result import FORMAT, Result
from stopping.problem.problem import Problem
from stopping.problem.processes.process import asset_names
from stopping.runs.origins import Origins
from stopping.runs.schema import UNSTORED, build_settings, flatten
from stopping.simulation.view import View

Trades = Callable[[int], tuple[Problem, Settings]]
"""Builds a row from its number, so that a large book need not be in memory."""

_FAIR_GAP = 1e-3  # of the price: a started policy within this is always kept
_GAP_RATIO = 1.5  # it is also kept within this many times the gap of the last full training
_CHANGED = "one of its files changed while the book was running; give the same command again"


@dataclass(slots=True)
class Row:
    number: int
    terms: bytes = b""
    """The digest of its terms and data, as they were when the book was planned."""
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

    def columns(self) -> dict[str, Any]:
        """Its figures by name, or else its `error`."""
        record = self.record() or {}
        return record.get("columns") or {"error": record.get("error", self.error)}

    def result(self, trades: Trades) -> Result | InputError:
        outcome = self.record() or {"error": self.error}
        if "error" in outcome or self.file is None:
            return InputError("", outcome["error"])
        problem, _ = trades(self.number)
        stored = load_tensors(self.file.with_suffix(".pt"))
        model, view = build_settings(Model, stored["model"]), View.from_dict(problem, stored)
        policy = Policy(problem, model, outcome["result"]["seed"], view).eval()
        policy.load_state_dict(stored["weights"])
        return Result.from_dict(outcome["result"], policy)


def flat_config(problem: Problem, settings: Settings) -> dict[str, Any]:
    return flatten(_silent(settings).config(problem, {}))


def terms_digest(problem: Problem, config: dict[str, Any], origins: Origins) -> bytes:
    """Of what is read anew whenever a row is built: its config, its dates and its data."""
    terms = {key: value for key, value in config.items() if not key.endswith(UNSTORED)}
    data = {name: digest for name, digest in origins.files.items() if not name.endswith(".py")}
    return hashlib.sha256(repr((terms, problem.timeline.listed, data)).encode()).digest()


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
                from_building = len(said)
                config = flat_config(problem, settings)
                if terms_digest(problem, config, Origins.of(problem)) != row.terms:
                    raise RunError(_CHANGED)
                result = _started(problem, _silent(settings), devices, start, fair)
                if result is None:
                    del said[from_building:]  # the warnings of a discarded training
                    began = time.monotonic()
                    result = inversion.fit_implied(problem, _silent(settings), None, began, devices)
                    fair = max(_FAIR_GAP, _GAP_RATIO * _relative_gap(result))
            except Exception as error:
                record |= {"error": message(error), "try_again": not isinstance(error, InputError)}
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
    if asset_names(problem.process) != asset_names(start.problem.process):
        return None
    if settings.implied.key is not None:  # its search has short trainings of its own
        return None
    try:
        result = fit(problem, settings, None, time.monotonic(), devices, start)
    except InputError:
        return None
    return result if result.gap and _relative_gap(result) <= fair else None


def _relative_gap(result: Result) -> float:
    return result.gap.value / abs(result.price) if result.gap and result.price else 0.0


def _silent(settings: Settings) -> Settings:
    return dataclasses.replace(settings, trainer={**settings.trainer, "enable_progress_bar": False})


def message(error: Exception) -> str:
    known = isinstance(error, InputError | RunError)
    return " ".join((str(error) if known else f"{type(error).__name__}: {error}").split())
