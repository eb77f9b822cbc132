"""`stopping book`."""

import copy
import re
from argparse import Namespace
from typing import Any

from stopping.book.workers import solved
from stopping.commands.arguments import SECTIONS
from stopping.commands.config import build_all_settings, read_config, with_flags
from stopping.commands.fit import extras
from stopping.commands.tables import Sheet
from stopping.errors import InputError
from stopping.files.tables import Row, is_number
from stopping.problem.problem import Problem
from stopping.quiet import is_leader, quiet_lightning
from stopping.runs.schema import build_problem
from stopping.settings import Settings

ALWAYS = ["price", "std_error", "error", "warnings"]
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum)\W*")
_NOT_FURTHER = (*ALWAYS, "european", "gap")


def run(options: Namespace) -> None:
    base = read_config(options.config, options.keys | extras(options))
    sheet = Sheet(options.trades, "trades")
    sheet.reserve(ALWAYS)
    keys = _config_columns(sheet)

    def trade(number: int) -> tuple[Problem, Settings]:
        given = _overrides(sheet, sheet.rows[number], keys)
        config = with_flags(copy.deepcopy(base), given, options.trades.resolve().parent)
        with quiet_lightning():
            return build_problem(config.get("problem"), imports=True), build_all_settings(config)

    with quiet_lightning():
        shown = build_all_settings(copy.deepcopy(base)).shown
    with solved(trade, len(sheet.rows), options.out, shown) as rows:
        outcomes = [row.outcome() for row in rows]
    if not is_leader():
        return
    cells = [each.get("columns") or {"error": each["error"]} for each in outcomes]
    further = dict.fromkeys(name for row in cells for name in row if name not in _NOT_FURTHER)
    added = [*ALWAYS[:2], *further, *ALWAYS[2:]]
    sheet.print_with(added, ([_text(sheet, row.get(name)) for name in added] for row in cells))
    failed = [row.line for row, each in zip(sheet.rows, outcomes, strict=True) if "error" in each]
    if failed:
        cause = f"{len(failed):,} of {len(cells):,} trades have no price; see the error column"
        raise sheet.table.error(cause, failed[0])


def _config_columns(sheet: Sheet) -> dict[str, int]:
    """The place of each column named like a config key. Names in the key keep their case."""
    keys: dict[str, int] = {}
    for place, (name, cell) in enumerate(zip(sheet.names, sheet.header.cells, strict=True)):
        if name == "seed_everything" or ("." in name and name.partition(".")[0] in SECTIONS):
            key = cell.strip() if cell.strip()[0].islower() else name
            if keys.setdefault(key, place) != place:
                raise sheet.table.error(f"has two columns named {key}", sheet.header.line)
    if not keys:
        cause = "has no column named like a config key, such as problem.payoff.strike"
        raise sheet.table.error(cause, sheet.header.line)
    return keys


def _overrides(sheet: Sheet, row: Row, keys: dict[str, int]) -> dict[str, Any]:
    """An empty cell leaves the config's value."""
    if len(row.cells) > sheet.width:
        raise InputError("", f"has {len(row.cells)} cells, not {sheet.width}")
    if 0 not in keys.values() and _TOTALS.fullmatch(row.cells[0].strip().casefold()):
        raise InputError("", "is a row of totals, not a trade")
    given: dict[str, Any] = {}
    for key, place in keys.items():
        if is_number(cell := row.cells[place].strip()):
            number = sheet.table.number(cell, row.line, place)
            given[key] = int(number) if number.is_integer() else number
        elif cell.startswith("#"):  # which YAML would take for a comment
            raise InputError(key, f"{cell!r} is no value")
        elif cell:
            given[key] = cell
    if not given and any(row.cells) and not any(map(str.isalnum, "".join(row.cells))):
        raise InputError("", "is a ruled line, not a trade")
    return given


def _text(sheet: Sheet, value: Any) -> str:
    return sheet.table.format(value, 8) if isinstance(value, float) else str(value or "")
