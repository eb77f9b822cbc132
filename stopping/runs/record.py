"""run.json: what a run was trained on, beyond its config."""

import dataclasses
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stopping.errors import InputError
from stopping.problem.problem import Problem
from stopping.problem.processes.local_volatility import LocalVolatility, smiles_of
from stopping.reading import labels
from stopping.runs.origins import Origins, file_digest, have_changed
from stopping.simulation.choice import format_1_view
from stopping.simulation.settings import Inputs
from stopping.simulation.view import View
from stopping.terms.american import AmericanGrid
from stopping.terms.events import Event

FORMAT = 3


def record_text(view: View, start_from: str | None, origins: Origins) -> str:
    timeline = view.problem.timeline
    record = {"format": FORMAT, "start_from": start_from} | view.to_dict()
    record |= {"origins": origins._asdict(), "timeline": timeline.to_list()}
    if timeline.american_grid:
        record["american_grid"] = dataclasses.asdict(timeline.american_grid)
    if (smiles := smiles_of(view.problem.process)) and (fits := smiles.to_store()):
        record["surfaces"] = fits
    return json.dumps(record) + "\n"


class Record:
    """The `stored` content of that file, in any format, in the run directory `folder`."""

    def __init__(self, stored: dict[str, Any], folder: Path) -> None:
        self.stored, self.folder = stored, folder

    @contextmanager
    def _reading(self, cause: str = "is damaged") -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, LookupError, TypeError, ValueError):
            raise InputError("", f"{self.folder / 'run.json'} {cause}") from None

    def events(self) -> list[Event] | None:
        """The timeline's, unless the format is older than that."""
        if self.stored["format"] < 3:
            return None
        with self._reading():
            return list(map(Event.from_dict, self.stored["timeline"]))

    def american_grid(self) -> AmericanGrid:
        """The one that the run was trained on, if it is American. Format 2 had only this one."""
        grid = self.stored.get("american_grid", {"steps": 128, "strides": [1, 2]})
        with self._reading():
            return AmericanGrid(**grid | {"strides": tuple(grid["strides"])})

    def with_fits(self, problem: Problem) -> Problem:
        """A problem on the surfaces that were fitted for the run, if it has the same quotes."""
        process, stored = problem.process, self.stored.get("surfaces")
        if not (isinstance(process, LocalVolatility) and process.smiles and stored):
            return problem
        if process.smiles.to_store() == stored:
            return problem
        with self._reading():
            fitted = process.with_stored_fits(stored)
            events, grid = problem.timeline.listed, problem.timeline.american_grid
            return Problem(fitted, problem.payoff, problem.exercise, _events=events, _grid=grid)

    def view(self, problem: Problem, inputs: Inputs) -> View:
        if self.stored["format"] == 1:
            return format_1_view(problem, inputs)
        with self._reading("is damaged, or does not fit this problem"):
            view = View.from_dict(problem, self.stored)
            view.names()
        return view

    def origins(self) -> Origins:
        """An earlier release stored none, but it kept copies of the user's modules."""
        if "origins" not in self.stored:
            copies = {file.name: file_digest(file) for file in self.folder.glob("*.py")}
            return Origins(copies, {}, "", "")
        with self._reading():
            given = Origins(**self.stored["origins"])
            return given._replace(files=dict(given.files), classes=dict(given.classes))

    def notes_on(self, now: Origins) -> list[str]:
        """Sentences on what has changed, or may have, since the policy was trained."""
        then, notes = self.origins(), []
        if changed := then.changed_files(now) + then.changed_classes(now):
            notes.append(
                f"{have_changed(changed)} since this run was trained. Its rule and its stored "
                "results are for what was there before, and a new price may not be out of sample. "
                "Fit it again in a new directory."
            )
        outside = [name for name in now.files if not (self.folder / name).exists()]
        unknown = [name for name in outside if not name.endswith(".py")]
        if unknown and "origins" not in self.stored:
            notes.append(
                f"An earlier release stored this run, with no record of {labels.listed(unknown)}. "
                "If that has changed since, fit it again in a new directory."
            )
        return notes
