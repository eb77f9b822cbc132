"""Delimited text as spreadsheets export it: any separator, decimal commas, titles and labels."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stopping.errors import InputError
from stopping.files.text import check_file, open_text

MAX_BYTES = 16 * 2**30
_SAMPLE = 200
_GROUPING = re.compile("(?<=[0-9])[ '\u2019\u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_NUMBER = re.compile(r"[-+]?([0-9][0-9.,]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def _tidy(cell: str) -> str:
    return _GROUPING.sub("", cell.strip().replace("\u2212", "-")).removesuffix("%").strip()


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


class Table:
    """The rows of a file, without blank rows, comments, a title, or empty edge columns."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_text(path, MAX_BYTES) as file:
            self._encoding = file.encoding
            lines = list(itertools.islice(filter(_has_content, map(_uncommented, file)), _SAMPLE))
        self.delimiter = _delimiter(lines)
        sample = list(itertools.islice(self._read(), _SAMPLE))
        if not sample:
            raise self.error("holds no rows")
        self._margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in sample)
        widest = max(len(row.cells) for row in sample)
        body = (row for row in sample if widest - self._margin == 1 or not _is_title(row))
        self._top = next(body, sample[0]).line
        self._comma = self._decimal_comma(row for row in sample if row.line >= self._top)

    def error(self, cause: str, line: int | None = None, column: int | None = None) -> InputError:
        place = "" if line is None else f", line {line}"
        place += "" if column is None else f", column {column + self._margin + 1}"
        return InputError("", f"{self.path.name}{place}: {cause}")

    def _read(self) -> Iterator[Row]:
        with self.path.open(encoding=self._encoding, errors="replace", newline="") as file:
            lines = (line if _has_content(line) else "\n" for line in map(_uncommented, file))
            if self.delimiter == " ":
                lines = (line.strip() for line in lines)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    while cells and not cells[-1].strip():
                        cells.pop()
                    if cells:
                        yield Row(reader.line_num, cells)
            except csv.Error as error:
                raise self.error(str(error), reader.line_num) from None

    def rows(self) -> Iterator[Row]:
        for row in self._read():
            if row.line < self._top:
                continue
            if self._margin and any(row.cells[: self._margin]):
                raise self.error("starts further left than the rows before it", row.line)
            yield Row(row.line, row.cells[self._margin :]) if self._margin else row

    def _decimal_comma(self, rows: Iterable[Row]) -> bool:
        """Whether the decimal mark is a comma. 1,234 alone could mean either."""
        cells = [(row.line, _tidy(cell)) for row in rows for cell in row.cells[:200]]
        marked = [(line, c) for line, c in cells if _NUMBER.fullmatch(c) and {".", ","} & set(c)]
        votes = Counter(
            (cell.rfind(",") > cell.rfind(".")) == (cell.count(",") == 1 or cell.count(".") == 1)
            for _, cell in marked
            if not _EITHER.fullmatch(cell)
        )
        if votes:
            return votes[True] > votes[False]
        for line, cell in marked:
            if "," in cell or self.delimiter == ";":
                raise self.error(f"cannot tell if {cell} has a decimal or a thousands mark", line)
        return False

    def number(self, cell: str, line: int, column: int) -> float:
        text = _tidy(cell)
        decimal, group = ",." if self._comma else ".,"
        if re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{decimal}][0-9]*)?", text):
            text = text.replace(group, "")
        if _NUMBER.fullmatch(text) and group not in text and text.count(decimal) < 2:
            value = float(text.replace(decimal, "."))
            if math.isfinite(value):
                return value / 100 if cell.rstrip().endswith("%") else value
        if not text:
            raise self.error("the cell is empty", line, column)
        mark = f" with the decimal mark '{decimal}'" if is_number(cell) else ""
        raise self.error(f"{cell.strip()[:40]!r} is not a number{mark}", line, column)

    def format(self, value: float) -> str:
        """A number with this file's decimal mark."""
        return f"{value:.6g}".replace(".", "," if self._comma else ".")

    def numbers(self, row: Row, columns: Sequence[int], width: int) -> list[float]:
        """Some cells of a row that must be `width` cells wide."""
        if len(row.cells) != width:
            raise self.error(f"has {len(row.cells)} cells, not {width}", row.line)
        cells = [row.cells[column] for column in columns]
        joined = "\n".join(cells)
        if "_" not in joined and not (self._comma and "." in joined):
            try:
                plain = joined.replace(",", ".").split("\n") if self._comma else cells
                values = list(map(float, plain))
                if len(values) == len(cells) and math.isfinite(sum(values)):
                    return values
            except ValueError:
                pass
        return [self.number(row.cells[column], row.line, column) for column in columns]


def _has_content(line: str) -> bool:
    text = line.strip().strip("\x1a")
    # A spreadsheet's #N/A is a cell that must be refused, not a comment.
    return bool(text) and not re.fullmatch('"?sep=."?|#( .*|[^,;\t/!?]*)', text)


def _uncommented(line: str) -> str:
    """NumPy writes a header behind "# "."""
    return line[2:] if re.fullmatch(r"# [^ ]+[,;\t][^ ]+\s*", line) else line


def _is_title(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell.strip()]
    return len(filled) == 1 and not is_number(filled[0])


def _delimiter(lines: list[str]) -> str:
    """The first separator that splits most lines. A comma comes late: it may be a decimal mark."""
    for delimiter in "\t;|, ":
        bare = (re.sub('"[^"]*"', "", line.strip("\r\n ")) for line in lines)
        if 2 * sum(delimiter in line for line in bare) > len(lines):
            return delimiter
    return ","


def read_npy(path: Path) -> np.ndarray:
    """An array of numbers, left on disk."""
    check_file(path, 64 * MAX_BYTES)
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError):
        array = None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
        raise InputError("", f"{path.name} is not a whole .npy array of numbers")
    return array


def read_matrix(path: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """A matrix, and its rows' labels if it has any. A header and a label column are optional."""
    if path.suffix.lower() == ".npy":
        stored = np.array(read_npy(path), dtype=float)
        if stored.ndim != 2 or not np.isfinite(stored).all():
            raise InputError("", f"{path.name} must hold a matrix of finite numbers")
        return stored, ()
    table = Table(path)
    top, *next_rows = itertools.islice(table.rows(), 3)
    # pandas labels rows and columns 0, 1, 2, ..., and leaves the corner empty.
    numbered = not top.cells[0].strip() and top.cells[1:3] == [row.cells[0] for row in next_rows]
    headed = numbered or not any(map(is_number, top.cells[1:] or top.cells))
    body = next_rows if headed else [top, *next_rows]
    if not body:
        raise table.error("holds no numbers")
    labelled = numbered or not any(is_number(row.cells[0]) for row in body)
    width, labels, matrix = len(body[0].cells), [], []
    for row in itertools.islice(table.rows(), headed, None):
        labels.append(row.cells[0].strip())
        matrix.append(np.array(table.numbers(row, range(labelled, width), width)))
    if width == labelled:
        raise table.error("holds no numbers")
    header = [cell.strip() for cell in top.cells[labelled - width :]] if headed else []
    if labelled and header != labels and sorted(header) == sorted(labels):
        raise table.error("the rows and the columns name the assets in different orders")
    names = labels if labelled else header
    usable = len(set(names)) == len(matrix) and not any(map(is_number, names))
    return np.array(matrix), tuple(names) if usable else ()
