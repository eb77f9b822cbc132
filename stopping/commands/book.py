"""`stopping book`."""

import itertools
import re
import sys
from argparse import Namespace
from typing import Any

from stopping.book.planning import MOST_ROWS, checked
from stopping.book.workers import solved
from stopping.commands.cells import read_cell
from stopping.commands.columns import Columns
from stopping.commands.config import build_all_settings, read_config
from stopping.commands.fit import extras
from stopping.commands.overrides import plain_key, with_row
from stopping.commands.tables import Sheet
from stopping.errors import InputError, warn
from stopping.files.tables import Row
from stopping.jobs import inversion
from stopping.jobs.settings import Settings
from stopping.problem.problem import Problem
from stopping.runs.schema import build_problem
from stopping.system import signals
from stopping.system.quiet import is_leader

_FIRST, _LAST = ["price", "std_error"], ["error", "warnings"]
_DIGITS = 8  # significant, in the printed figures
_NOT_FURTHER = (*_FIRST, *_LAST, "european", "gap")
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum)\W*")
_ALL_EMPTY = "This row sets no key, so it is the base's trade."


class Book:
    """A table of trades over a base config."""

    def __init__(self, options: Namespace) -> None:
        self.base = read_config(options.config, options.keys | extras(options))
        self.flagged = set(map(plain_key, options.keys))
        self.sheet = Sheet(options.trades, "trades", MOST_ROWS)
        self.columns = Columns(self.sheet, self.base, options.target)
        self.folder = options.trades.resolve().parent

    def trade(self, number: int) -> tuple[Problem, Settings]:
        config, _ = self._config(self.sheet.rows[number])
        problem = build_problem(config.get("problem"), imports=True)
        settings = build_all_settings(config)
        if settings.implied.key is not None:
            inversion.check(problem, settings)
        return problem, settings

    def notes(self, number: int) -> list[str]:
        """Sentences on how a row was read. They are no part of its kept result."""
        return self._config(self.sheet.rows[number])[1]

    def _config(self, row: Row) -> tuple[dict[str, Any], list[str]]:
        given = self._values(row)
        config, notes = with_row(self.base, given, self.folder)
        for key, flag in itertools.product(given, sorted(self.flagged)):
            if f"{key}.".startswith(f"{flag}.") or flag.startswith(f"{key}."):
                notes.append(f"The cell under {key} replaces what the flag --{flag} set.")
        for place, key in self.columns.near.items():
            if row.cells[place].strip() and key not in given:
                notes.append(self.columns.near_note(place))
        return config, notes if given else [_ALL_EMPTY, *notes]

    def _values(self, row: Row) -> dict[str, Any]:
        """By key. An empty cell leaves the base's value."""
        sheet, keys = self.sheet, self.columns.keys
        if len(row.cells) > sheet.width:
            cause = f"has {len(row.cells)} cells, not {sheet.width}"
            raise InputError("", f"{cause}; a cell that holds the separator needs quotes")
        starts_with_label = 0 not in keys.values()
        if starts_with_label and _TOTALS.fullmatch(row.cells[0].strip().casefold()):
            raise InputError("", "is a row of totals, not a trade")
        given = {
            key: read_cell(sheet.table, key, row.cells[place], row.line, place)
            for key, place in keys.items()
            if row.cells[place].strip()
        }
        if not given and not any(map(str.isalnum, "".join(row.cells))):
            raise InputError("", "is a ruled line, not a trade")
        return given


def run(options: Namespace) -> None:
    if options.check and options.out:
        raise InputError("out", "has no effect with --check, which prices nothing")
    with signals.at_once():
        book = Book(options)
        # The target of an input that is solved for comes with each row.
        shared = {name: part for name, part in book.base.items() if name != "implied"}
        shown = build_all_settings(shared).shown
    count = len(book.sheet.rows)
    if is_leader():
        print(book.columns.summary(), file=sys.stderr)
    for place in book.columns.near:
        warn(book.columns.near_note(place))
    if options.check:
        _show(book, checked(book.trade, count, shown and is_leader()), [])
        return
    with solved(book.trade, count, options.out, shown) as rows, signals.at_once():
        _show(book, [row.columns() for row in rows], _FIRST)


@signals.at_once()
def _show(book: Book, outcomes: list[dict[str, Any]], first: list[str]) -> None:
    """Print the table with each row's outcome, and fail if any is an error."""
    if not is_leader():
        return
    sheet, failed = book.sheet, []
    for number, outcome in enumerate(outcomes):
        if "error" in outcome:
            failed.append(sheet.rows[number].line)
        else:
            outcome["warnings"] = " ".join([*book.notes(number), outcome["warnings"]]).strip()
    further = dict.fromkeys(name for row in outcomes for name in row if name not in _NOT_FURTHER)
    added = [*first, *further, *_LAST]
    cells = ([_text(sheet, row.get(name)) for name in added] for row in outcomes)
    sheet.print_with([_free_name(sheet, name) for name in added], cells)
    if failed:
        fate = "have no price" if first else "cannot be priced"
        cause = f"{len(failed):,} of {len(outcomes):,} trades {fate}; see the error column"
        raise sheet.table.error(cause, failed[0])


def _free_name(sheet: Sheet, name: str) -> str:
    """The user's own columns keep their names."""
    ours = name
    while ours.casefold() in sheet.names:
        ours = f"model_{ours}"
    if ours != name:
        taken = ours.removeprefix("model_")
        print(
            f"The table has a column {taken} of its own, so our {name} is {ours}.", file=sys.stderr
        )
    return ours


def _text(sheet: Sheet, value: Any) -> str:
    return sheet.table.format(value, _DIGITS) if isinstance(value, float) else str(value or "")
