"""The one reader of a matrix with a row per asset: from a file, a frame, a mapping or lists."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stopping.errors import InputError, under
from stopping.files import arrays
from stopping.files.tables import Row, Table, is_number
from stopping.reading import checks, labels
from stopping.reading.labels import Names


class Matrix(NamedTuple):
    values: np.ndarray
    names: Names  # of the rows; none if they have no labels
    symmetric: bool  # whether the columns are the assets too

    def ordered(self, places: list[int] | None) -> np.ndarray:
        if places is None:
            return self.values
        return self.values[np.ix_(places, places)] if self.symmetric else self.values[places]


def read_matrix(key: str, given: Any, symmetric: bool) -> Matrix:
    """A symmetric matrix may be given as one triangle."""
    with under(key):
        rows, names, columns = _parts(given, symmetric)
        if symmetric and names and columns:
            rows = _in_order_of_rows(_filled(rows), names, columns)
        values = _filled(rows)
        if symmetric:
            values = _mirrored(values)
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError("", f"row {row + 1}, column {column + 1} is {values[row, column]}")
    return Matrix(values, names or (columns if symmetric else ()), symmetric)


def _parts(given: Any, symmetric: bool) -> tuple[Any, Names, Names]:
    """The rows, with NaN for an empty cell, and the names of the rows and of the columns."""
    if isinstance(given, str | Path):
        return _from_file(Path(given), symmetric)
    if labels.is_frame(given):
        names = labels.names_in("", given.index)
        return given.to_numpy(), names, labels.names_in("", given.columns) if symmetric else ()
    rows, names = labels.split("", given)
    if not checks.is_list(rows):
        raise InputError("", "must be a matrix with one row per asset")
    if not all(isinstance(row, Mapping) for row in rows):
        # A plain list of loadings is one factor.
        flat = not symmetric and not any(map(checks.is_list, rows))
        return [[row] for row in rows] if flat else rows, names, ()
    entries = [dict(zip(labels.distinct("", row), row.values(), strict=True)) for row in rows]
    leading = names if symmetric else ()
    columns = tuple(dict.fromkeys(itertools.chain(leading, *entries)))
    return [[row.get(column, math.nan) for column in columns] for row in entries], names, columns


def _filled(rows: Any) -> np.ndarray:
    """Rows as a matrix. Those of a triangle, which may be ragged, are filled up with NaN."""
    if isinstance(rows, list | tuple) and all(map(checks.is_list, rows)):
        lengths, size = [len(row) for row in rows], len(rows)
        if lengths == list(range(1, size + 1)):
            rows = [[*row, *[math.nan] * (size - len(row))] for row in rows]
        elif lengths == list(range(size, 0, -1)):
            rows = [[*[math.nan] * (size - len(row)), *row] for row in rows]
    try:
        cells = np.asarray(rows)
        if cells.dtype.kind in "OU":
            cells = np.vectorize(checks.plain, otypes=[object])(cells)
        matrix = cells.astype(float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError("", "must be a matrix: rows of numbers, all of one length")
    return matrix


def _mirrored(matrix: np.ndarray) -> np.ndarray:
    """A square matrix whose one triangle is all empty, or all 0, filled from the other."""
    if matrix.shape[0] != matrix.shape[1]:
        return matrix
    for side in (matrix, matrix.T):
        if not np.triu(np.nan_to_num(side), 1).any() and not np.isnan(np.tril(side)).any():
            return np.tril(side) + np.tril(side, -1).T
    return np.where(np.isnan(matrix), matrix.T, matrix) if _is_half(matrix) else matrix


def _is_half(matrix: np.ndarray) -> bool:
    """Whether each pair of assets is given exactly once, as in a triangle that was reordered."""
    missing = np.isnan(matrix)
    return bool(((missing ^ missing.T) | np.eye(len(matrix), dtype=bool)).all())


def _in_order_of_rows(matrix: np.ndarray, names: Names, columns: Names) -> np.ndarray:
    """R rewrites a header's punctuation, and makes up V1, V2, ... where there is none."""

    def bare(name: str) -> str:
        return re.sub(r"^x(?=\d)|\W|_", "", name.casefold())

    rows, header = list(map(bare, names)), list(map(bare, columns))
    if rows == header or not set(rows) & set(header):
        return matrix
    if sorted(rows) == sorted(header) and len(set(rows)) == len(rows):
        return matrix[:, [header.index(name) for name in rows]]
    return matrix[:, labels.places("columns", columns, names)]


def _from_file(path: Path, symmetric: bool) -> tuple[Any, Names, Names]:
    if path.suffix.lower() in arrays.SUFFIXES:
        return np.array(arrays.read_array(path), dtype=float), (), ()
    table = Table(path)
    firsts = [row.cells[0].strip() for row in table.rows()]
    top = next(table.rows())
    widest = max(len(row.cells) for row in table.rows())
    headed = _is_header(top, firsts, widest, symmetric)
    header = top if headed else table.commented_header
    first_row = 1 if headed else 0
    firsts = firsts[first_row:]
    if not firsts:
        raise table.error("holds no numbers")
    labelled = _has_labels(header if headed else None, firsts, widest, symmetric)
    first_column = 1 if labelled else 0
    if widest == first_column:
        raise table.error("holds no numbers")

    def body() -> Iterator[Row]:
        return itertools.islice(table.rows(), first_row, None)

    rows = [_numbers(table, row, first_column, widest, symmetric) for row in body()]
    if not _is_unit_triangle(rows):
        for row in body():
            table.numbers(row, (), widest)  # refuses a short row
    if symmetric and np.isnan(_mirrored(_filled(rows))).any():
        for row in body():
            table.numbers(row, range(first_column, widest), widest)  # refuses an empty cell
    columns = [cell.strip() for cell in header.cells[first_column - widest :]] if header else []
    made_up = labelled and labels.is_numbering(name.removeprefix("V") for name in columns)
    commented = not headed and (len(columns) != len(rows) or any(map(is_number, columns)))
    if made_up or commented or not symmetric:
        columns = []
    with under(path.name):
        return rows, labels.names_in("", firsts) if labelled else (), labels.names_in("", columns)


def _is_unit_triangle(rows: list[Any]) -> bool:
    """Whether the rows are a lower or an upper triangle with ones on its diagonal."""
    lengths = [len(row) for row in rows]
    if lengths == list(range(1, len(rows) + 1)):
        return all(row[-1] == 1 for row in rows)
    return lengths == list(range(len(rows), 0, -1)) and all(row[0] == 1 for row in rows)


def _is_header(top: Row, firsts: list[str], widest: int, symmetric: bool) -> bool:
    cells = [cell.strip() for cell in top.cells]
    if not any(map(is_number, cells[1:] or cells)):
        return True
    # The labels may be numbers: tickers, or the 0, 1, 2, ... of pandas.
    if not is_number(cells[0]) and sorted(cells[1:]) == sorted(firsts[1:]):
        return len(cells) > 2 or not cells[0]
    if symmetric:
        return len(firsts) == widest + 1 and all(map(str.isdigit, cells)) and len(cells) > 1
    counts = cells if cells[0] else cells[1:]
    return counts[0] == "0" and labels.is_numbering(counts) and (len(counts) > 2 or not cells[0])


def _has_labels(header: Row | None, firsts: list[str], widest: int, symmetric: bool) -> bool:
    if all(firsts) and not any(map(is_number, firsts)):
        return True
    if header is not None and (not header.cells[0].strip() or len(header.cells) < widest):
        return True
    if symmetric:
        return widest == len(firsts) + 1 and all(firsts)
    # A column of loadings is never a list of different whole numbers.
    whole = [cell for cell in firsts if cell.isdigit() or not is_number(cell)]
    return header is not None and len(set(whole)) == len(firsts) > 2


def _numbers(table: Table, row: Row, first_column: int, widest: int, symmetric: bool) -> Any:
    if not symmetric:
        return np.array(table.numbers(row, range(first_column, widest), widest))
    width = len(row.cells)
    given = [i for i in range(first_column, width) if row.cells[i].strip() not in ("", "NA")]
    values = np.full(width, math.nan)
    values[given] = table.numbers(row, given, width)
    return values[first_column:]
