"""`stopping decide`."""

import csv
import itertools
import sys
from argparse import Namespace
from collections import defaultdict
from typing import Any

import torch

from stopping.errors import InputError
from stopping.files.layouts import TIME_NAMES
from stopping.files.tables import Row, Table, is_number
from stopping.policy.decisions import Decider, column_places, date_of, warn_of_strangers
from stopping.policy.policy import Policy
from stopping.runs.directory import RunDirectory

ADDED = ["payoff", "decision"]


def run(options: Namespace) -> None:
    stored = RunDirectory.existing(options.directory)
    policy, _ = stored.load_policy(options.allow_import)
    table = Table(options.states)
    header, *rest = table.rows()
    if table.commented_header is not None and all(map(is_number, header.cells)):
        header, rest = table.commented_header, [header, *rest]
    if (
        rest
        and all(len(row.cells) == len(header.cells) + 1 for row in rest)
        and table.delimiter == " "
    ):
        header = Row(header.line, ["", *header.cells])  # R leaves its row names unnamed
    width = len(header.cells)
    # Empty cells at a row's end have been dropped, and are fine in the user's own columns.
    rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rest]
    if not rows:
        raise table.error("holds no states")
    answers = _answers(policy, table, header, rows)
    writer = csv.writer(sys.stdout, delimiter=table.delimiter, lineterminator="\n")
    for row, added in zip([header, *rows], [ADDED, *answers], strict=True):
        writer.writerow([*map(_as_text, row.cells), *added])


def _places(policy: Policy, table: Table, header: Row) -> list[int]:
    """Where the time and each of the state's columns are."""
    names = [cell.strip().casefold() for cell in header.cells]
    for name in set(ADDED) & set(names):
        raise table.error(f"has a column named {name} already", header.line)
    time = next((name for name in TIME_NAMES if name in names), "time")
    if (found := names.count(time)) != 1:
        raise table.error(f"has {found or 'no'} columns named {time}", header.line)
    try:
        return [names.index(time), *column_places(policy.problem, header.cells)]
    except InputError as error:
        raise table.error(error.cause, header.line) from None


def _answers(policy: Policy, table: Table, header: Row, rows: list[Row]) -> list[list[str]]:
    time, *places = _places(policy, table, header)
    by_time: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_time[row.cells[time].strip()].append(row)
    rule, answers = Decider(policy), {}
    strangers: list[int] = []
    for cell, group in by_time.items():
        line = group[0].line
        when: Any = table.number(cell, line, time) if is_number(cell) or not cell else cell
        states = torch.tensor(
            [table.numbers(row, places, len(header.cells)) for row in group]
        ).float()
        try:
            payoffs, exercise, strange = rule.judge(date_of(policy, when), states)
        except InputError as error:
            raise table.error(error.cause, line) from None
        strangers += itertools.compress((row.line for row in group), strange.tolist())
        for row, payoff, stop in zip(group, payoffs.tolist(), exercise.tolist(), strict=True):
            answers[row.line] = [table.format(payoff), "exercise" if stop else "hold"]
    if strangers:
        warn_of_strangers(len(strangers), len(rows), f"on line {min(strangers)}")
    return [answers[row.line] for row in rows]


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if formula and not is_number(cell) else cell
