"""The cells of an .xlsx workbook, as the text that a CSV export would hold."""

import datetime as dt
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from stopping.errors import InputError, warn

SUFFIXES = (".xlsx", ".xlsm")
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose result the workbook does not hold."""
NO_RESULT = "is a formula with no stored result; open the workbook in a spreadsheet and save it"


def read_workbook(path: Path, most_rows: float, percent: bool = False) -> list[list[str]]:
    """The rows of the first visible sheet that holds anything. A formula gives its stored result.
    Reading ends early if more than `most_rows` are filled. With `percent`, a number that is shown
    as a percentage is read as text like 90%."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("", f"{path.name} needs openpyxl: install the xlsx extra") from None
    try:
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            filled = [sheet for sheet in book.worksheets if any(map(any, _rows(sheet)))]
            sheets = [sheet for sheet in filled if sheet.sheet_state == "visible"]
            rows = _read_sheet(path, sheets[0], most_rows, percent) if sheets else []
    except Exception:  # a damaged archive fails in many ways
        raise InputError("", f"{path.name} is not a whole .xlsx workbook") from None
    if filled and not sheets:
        raise InputError("", f"{path.name} has data only in the hidden sheet {filled[0].title}")
    if len(sheets) > 1:
        warn(f"{path.name} has several sheets; the first, {sheets[0].title}, was read")
    return rows


def _rows(sheet: Any, percent: bool = False) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some tools record them wrongly
    for row in sheet.iter_rows(values_only=not percent):
        yield [_as_shown(cell) if percent else _text(cell) for cell in row]


def _as_shown(cell: Any) -> str:
    is_percentage = type(cell.value) in (int, float) and cell.number_format.endswith("%")
    return f"{100 * cell.value:.14g}%" if is_percentage else _text(cell.value)


def _text(cell: Any) -> str:
    if isinstance(cell, dt.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell)


def _read_sheet(path: Path, sheet: Any, most_rows: float, percent: bool) -> list[list[str]]:
    rows, filled = [], 0
    for cells in _rows(sheet, percent):
        rows.append(cells)
        filled += any(cells)
        if filled > most_rows:
            return rows
    results, merged = _formulas_and_merges(sheet)
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to calculate on opening.
    placeholders = set(results.values()) <= {"0", None} and _asks_for_calculation(path)
    for (row, column), result in results.items():
        if result is None or placeholders:
            _put(rows[row], column, UNCALCULATED)
    for bounds in merged:
        _spread(rows, *bounds)
    return rows


def _formulas_and_merges(sheet: Any) -> tuple[dict[tuple[int, int], str | None], list[Any]]:
    """Each formula's stored result, by row and column from 0, and the bounds of merged cells.
    openpyxl tells these only of a workbook that it holds in memory, at ten times the size."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    results, merged, row = {}, [], 0
    with sheet._get_source() as source:
        for _, element in iterparse(source):
            if element.tag.endswith("}mergeCell"):
                merged.append(range_boundaries(element.get("ref")))
            elif element.tag.endswith("}row"):
                row, space = int(element.get("r", row + 1)), element.tag.removesuffix("row")
                for column, cell in enumerate(element, 1):
                    if cell.find(f"{space}f") is None:
                        continue
                    result = cell.findtext(f"{space}v")
                    empty_text = result == "" and cell.get("t") == "str"
                    place = coordinate_to_tuple(cell.get("r")) if cell.get("r") else (row, column)
                    results[place[0] - 1, place[1] - 1] = result if result or empty_text else None
                element.clear()
    return results, merged


def _asks_for_calculation(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        return any(re.search(rb'fullCalcOnLoad="(1|true)"', book) for book in books)


def _spread(rows: list[list[str]], left: int, top: int, right: int, bottom: int) -> None:
    """Give a merged value to each cell that it covers; the bounds count from 1. A row that holds
    nothing else is left as it is: it is a title, or the lower half of the row above."""
    covered = rows[top - 1 : bottom]
    value = "".join(covered[0][left - 1 : left]) if covered else ""
    for row in covered:
        if value and any(row[: left - 1] + row[right:]):
            for column in range(left - 1, right):
                _put(row, column, value)


def _put(row: list[str], column: int, text: str) -> None:
    row.extend([""] * (column + 1 - len(row)))
    row[column] = text
