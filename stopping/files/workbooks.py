"""The cells of an .xlsx workbook, as the text that a CSV export would hold."""

import datetime as dt
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from stopping.errors import InputError, warn

SUFFIXES = (".xlsx", ".xlsm")


def read_workbook(path: Path) -> list[list[str]]:
    """The rows of the first sheet that holds anything. A formula gives its stored result."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("", f"{path.name} needs openpyxl: install the xlsx extra") from None
    try:
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            sheets = [sheet for sheet in book.worksheets if any(map(any, _rows(sheet)))]
            rows = list(_rows(sheets[0])) if sheets else []
    except Exception:  # a damaged archive fails in many ways
        raise InputError("", f"{path.name} is not a whole .xlsx workbook") from None
    if len(sheets) > 1:
        warn(f"{path.name} has several sheets; the first, {sheets[0].title}, was read")
    return rows


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some tools record them wrongly
    for row in sheet.iter_rows(values_only=True):
        yield [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    if isinstance(cell, dt.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell)
