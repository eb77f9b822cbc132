"""`stopping decide`."""

import itertools
import math
from argparse import Namespace
from collections import defaultdict
from typing import Any

import numpy as np
import torch

from stopping.commands.tables import Sheet
from stopping.errors import InputError
from stopping.files.layouts import TIME_NAMES
from stopping.files.tables import Row, is_number
from stopping.policy.cautions import warn_of
from stopping.policy.curves import read_curves, tenor_places
from stopping.policy.decisions import Decider, check_has_values
from stopping.policy.policy import Policy
from stopping.policy.questions import HOLDER_COLUMNS, column_places, read_holder, read_moment
from stopping.runs.directory import RunDirectory

_FLAGS = {"true": "1", "false": "0"}


def run(options: Namespace) -> None:
    policy, _ = RunDirectory.existing(options.directory).load_policy(options.allow_import)
    if options.values:
        check_has_values(policy)
    sheet = Sheet(options.states, "states")
    added = ["payoff", "continuation", "decision"] if options.values else ["payoff", "decision"]
    sheet.reserve(added)
    sheet.print_with(added, _answers(policy, sheet, options.values))


def _places(policy: Policy, sheet: Sheet) -> list[int]:
    """Where the time and each of the state's columns are, or each of a curve's."""
    time = next((name for name in TIME_NAMES if name in sheet.names), "time")
    if (found := sheet.names.count(time)) != 1:
        raise sheet.table.error(f"has {found or 'no'} columns named {time}", sheet.header.line)
    if tenors := tenor_places(policy.problem, sheet.header.cells):
        return [sheet.names.index(time), *tenors]
    try:
        return [sheet.names.index(time), *column_places(policy.problem, sheet.header.cells)]
    except InputError as error:
        raise sheet.table.error(error.cause, sheet.header.line) from None


def _optional(sheet: Sheet, rows: list[Row], name: str) -> list[float] | None:
    """A column that may be missing, and whose cells may be empty."""
    if name not in sheet.names:
        return None
    at = sheet.names.index(name)
    return [
        sheet.table.number(cells[at], line, at) if cells[at].strip() else math.nan
        for line, cells in rows
    ]


def _flags(row: Row) -> Row:
    """With true and false, as of a knock-in, as 1 and 0."""
    return Row(row.line, [_FLAGS.get(cell.strip().casefold(), cell) for cell in row.cells])


def _answers(policy: Policy, sheet: Sheet, values: bool) -> list[list[str]]:
    table, problem = sheet.table, policy.problem
    time, *places = _places(policy, sheet)
    by_time: dict[str, list[Row]] = defaultdict(list)
    for row in sheet.rows:
        by_time[row.cells[time].strip()].append(row)
    rule = Decider(policy)
    cells: dict[int, list[str]] = {}  # by line
    cautioned: dict[str, list[int]] = defaultdict(list)
    for cell, group in by_time.items():
        line = group[0].line
        when: Any = table.number(cell, line, time) if is_number(cell) or not cell else cell
        states = np.array([table.numbers(_flags(row), places, sheet.width) for row in group])
        rights = [_optional(sheet, group, n) if problem.rights else None for n in HOLDER_COLUMNS]
        try:
            moment = read_moment(problem, when, policy.first)
            named = dict(zip((sheet.header.cells[i] for i in places), states.T, strict=True))
            if (curves := read_curves(problem, moment, named)) is not None:
                answers = rule.on_curves(moment, curves)
            else:
                holder = read_holder(problem, moment, len(group), *rights)
                answers = rule.answer(moment, torch.from_numpy(states).float(), holder)
        except InputError as error:
            raise table.error(error.cause if error.key == "time" else str(error), line) from None
        for caution, applies in answers.cautions.items():
            cautioned[caution] += itertools.compress((row.line for row in group), applies.tolist())
        shown = [answers.payoff.tolist()]
        if values:
            assert answers.continuation is not None
            shown.append(answers.continuation.tolist())
        for row, stop, *numbers in zip(group, answers.exercise.tolist(), *shown, strict=True):
            cells[row.line] = [*map(table.format, numbers), "exercise" if stop else "hold"]
    for caution, lines in cautioned.items():
        warn_of(caution, lines, len(sheet.rows), "on line")
    return [cells[row.line] for row in sheet.rows]
