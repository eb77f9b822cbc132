"""A curve's table as rows of text, whatever it came from and whichever way up it is."""

import datetime as dt
import itertools
import math
import re
from pathlib import Path
from typing import Any

from stopping.errors import InputError
from stopping.files.tables import Row, Table, is_number
from stopping.reading import checks, labels
from stopping.reading.dates import read_curve_time

TOO_MANY_CELLS = "has more cells than the header; is a decimal comma splitting its numbers?"
_MOST_ROWS = checks.MAX_DATES + 1


def is_time(cell: str) -> bool:
    try:
        return is_number(cell) or read_curve_time("", cell) is not None
    except InputError as error:
        return "ambiguous" in error.cause


class Cells:
    """The text of a file's cells, or of a frame's, as numbers and in errors."""

    def __init__(self, given: Any, percent: bool = False) -> None:
        self.table = Table(Path(given), percent=percent) if isinstance(given, str | Path) else None

    def error(self, cause: str, line: int | None = None) -> InputError:
        if self.table is not None:
            return self.table.error(cause, line)
        return InputError("", cause if line is None else f"row {line}: {cause}")

    def number(self, row: Row, column: int) -> float:
        cell = row.cells[column].strip()
        if found := re.fullmatch(r"(?i)(.*?)\s*bps?", cell):
            return self.number(Row(row.line, [""] * column + [found[1]]), column) / 10_000
        if self.table is not None:
            return self.table.number(cell, row.line, column)
        try:
            value = float(checks.plain(cell))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{cell!r} is not a number", row.line)
        return value


class CurveRows(Cells):
    """The rows of a file or a frame as text, with one row for each time."""

    def __init__(self, given: Any) -> None:
        super().__init__(given)
        if self.table is None:
            rows = _frame_rows(given)
        else:
            rows = list(itertools.islice(self.table.rows(), _MOST_ROWS + 1))
            if self.table.commented_header and is_time(rows[0].cells[0]):
                rows.insert(0, self.table.commented_header)
        if _runs_across(rows):
            rows = self._transposed(rows)
        width = max(len(row.cells) for row in rows)
        top, *rest = rows
        has_header = not is_time(top.cells[0]) and not any(map(is_number, top.cells))
        self.rows = rest if has_header else rows
        names = [cell.strip() for cell in top.cells] if has_header else [""] * len(top.cells)
        if has_header and rest and all(len(row.cells) == len(names) + 1 for row in rest):
            if self.table is None or self.table.delimiter != " ":
                raise self.error(TOO_MANY_CELLS, rest[0].line)
            names.insert(0, "")  # R leaves its row names unnamed
        self.names = names
        for row in self.rows:
            if len(row.cells) > len(names):
                raise self.error(f"has {len(row.cells)} cells, not {len(names)}", row.line)
            row.cells.extend([""] * (len(names) - len(row.cells)))
        if not self.rows or width < 2:
            raise self.error("needs a column of times and a column of values")

    def _transposed(self, rows: list[Row]) -> list[Row]:
        if len(rows) > 2:
            raise self.error("has its times across, and several curves below them; keep one")
        top, values = rows
        lacks_corner = len(values.cells) == len(top.cells) + 1
        times = ["", *top.cells] if lacks_corner else top.cells
        if len(times) != len(values.cells):
            raise self.error(f"has {len(values.cells)} cells, not {len(times)}", values.line)
        pairs = [Row(values.line, list(pair)) for pair in zip(times, values.cells, strict=True)]
        # What stands before the first time is a label, such as the curve's name or its date.
        if not is_time(times[0]) and is_number(values.cells[0]):
            pairs[0] = Row(top.line, [times[0], ""])
        return pairs

    def column(self, place: int) -> list[str]:
        return [row.cells[place].strip() for row in self.rows]


def _frame_rows(given: Any) -> list[Row]:
    frame = given
    if labels.is_series(given):
        frame = given.to_frame("" if given.name is None else given.name)
    header, columns = list(frame.columns), [frame.iloc[:, i] for i in range(frame.shape[1])]
    if list(frame.index) != list(range(len(frame))):
        header, columns = [frame.index.name or "", *header], [frame.index, *columns]
    elif len(header) == 1:
        raise InputError("", "needs its times as its index, such as dates or tenors like 6M")
    are_years = len(frame) == 1 and frame.shape[1] > 2 and frame.columns[0] == 1
    if labels.is_numbering(frame.columns) and not are_years:
        header = [""] * len(header)
    body = zip(*(map(as_text, column) for column in columns), strict=True)
    return [Row(n, list(cells)) for n, cells in enumerate([map(as_text, header), *body])]


def as_text(value: Any) -> str:
    return f"{value / dt.timedelta(1):g} days" if isinstance(value, dt.timedelta) else str(value)


def _runs_across(rows: list[Row]) -> bool:
    """Whether the first row holds the times, after a label perhaps."""
    cells = rows[0].cells[1:]
    if len(rows) < 2 or not cells or not all(map(is_time, cells)):
        return False
    return not any(map(is_number, cells)) or (len(cells) > 1 and len(rows) == 2)
