"""Tables as spreadsheets save them: any separator, decimal commas, titles and labels."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from stopping.errors import InputError
from stopping.files import parquet, workbooks
from stopping.files.text import check_file, open_text, reopen_text
from stopping.files.workbooks import NO_RESULT, UNCALCULATED

MAX_BYTES = 16 * 2**30
_SAMPLE = 200  # rows from which a file's format is told
_SAMPLE_COLUMNS = 200
_GROUPING = re.compile("(?<=[0-9])[ '\u2019\u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_NUMBER = re.compile(r"[-+]?([0-9][0-9.,]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_DOTTED_DATE = re.compile(r"[0-9]+\.[0-9]{1,2}\.[0-9]+")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def _tidy(cell: str) -> str:
    return _GROUPING.sub("", cell.strip().replace("\u2212", "-")).removesuffix("%").strip()


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return _NUMBER.fullmatch(text) is not None and not _DOTTED_DATE.fullmatch(text)


def _is_marked(cell: str) -> bool:
    return ("." in cell or "," in cell) and is_number(cell)


def _suggests_comma(number: str) -> bool:
    """Whether the decimal mark is a comma. It comes last, but a mark that repeats groups digits."""
    comma_is_last = number.rfind(",") > number.rfind(".")
    has_decimals = number.count(",") == 1 or number.count(".") == 1
    return comma_is_last if has_decimals else not comma_is_last


class Table:
    """The rows of a file, without blank rows, comments, a title, or empty edge columns.

    Rows beyond `most_rows` may be missing. With `partly_used`, a formula that has no result is
    refused only where a number is asked of it. With `percent`, a workbook's percentages keep their
    signs.
    """

    def __init__(
        self,
        path: Path,
        most_rows: float = math.inf,
        partly_used: bool = False,
        percent: bool = False,
    ) -> None:
        self.path = path
        self._sheet: list[list[str]] | None = None
        self.delimiter = ","
        self.commented_header: Row | None = None
        """The comment just above the first row, if it has as many cells: NumPy's header."""
        self._margin = 0
        if path.suffix.lower() in workbooks.SUFFIXES:
            check_file(path, MAX_BYTES)
            self._sheet = workbooks.read_workbook(path, most_rows + _SAMPLE, percent)
            for line, cells in enumerate(self._sheet, 1):
                if UNCALCULATED in cells and not partly_used:
                    raise self.error(NO_RESULT, line, cells.index(UNCALCULATED))
        elif parquet.is_parquet(path):
            self._sheet = parquet.read_rows(path, MAX_BYTES, most_rows)
        else:
            self._sniff()
        sample = list(itertools.islice(self._read(), _SAMPLE))
        if not sample:
            raise self.error("holds no rows")
        self._margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in sample)
        widest = max(len(row.cells) for row in sample)
        body = (row for row in sample if widest - self._margin == 1 or not _is_title(row))
        self._top = next(body, sample[0]).line
        rows = (row for row in sample if row.line >= self._top)
        self.decimal_comma = self._sheet is None and self._decimal_comma(rows)

    def _sniff(self) -> None:
        with open_text(self.path, MAX_BYTES) as file:
            self._encoding = file.encoding
            comment = None
            lines: list[str] = []
            for number, line in enumerate(file, start=1):
                if _has_content(line):
                    lines.append(line)
                elif line.startswith("#") and not lines:
                    comment = number, line[1:].strip()
                if len(lines) == _SAMPLE:
                    break
        self.delimiter = _delimiter(lines)
        if comment is not None and lines:
            cells, first = map(self._split, (comment[1], lines[0]))
            if len(cells) != len(first):
                cells = re.split("[,;\\s]+", comment[1])
            self.commented_header = Row(comment[0], cells) if len(cells) == len(first) else None

    def _split(self, line: str) -> list[str]:
        return line.split() if self.delimiter == " " else line.strip().split(self.delimiter)

    def error(self, cause: str, line: int | None = None, column: int | None = None) -> InputError:
        place = "" if line is None else f", line {line}"
        place += "" if column is None else f", column {column + self._margin + 1}"
        return InputError("", f"{self.path.name}{place}: {cause}")

    def _read(self) -> Iterator[Row]:
        for line, cells in self._lines() if self._sheet is None else enumerate(self._sheet, 1):
            end = len(cells)
            while end and not cells[end - 1].strip():
                end -= 1
            if end and not (self._sheet and cells[0].startswith("# ")):
                yield Row(line, cells if end == len(cells) else cells[:end])

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        with reopen_text(self.path, self._encoding) as file:
            lines = (line if _has_content(line) else "\n" for line in file)
            if self.delimiter == " ":
                lines = (line.strip() for line in lines)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    yield reader.line_num, cells
            except csv.Error as error:
                raise self.error(str(error), reader.line_num) from None

    def rows(self) -> Iterator[Row]:
        for row in self._read():
            if row.line < self._top:
                continue
            if self._margin and any(row.cells[: self._margin]):
                raise self.error("starts further left than the rows before it", row.line)
            yield Row(row.line, row.cells[self._margin :]) if self._margin else row

    def settle_decimal_mark(self, rows: Sequence[Row]) -> None:
        """Look at all rows, if the first ones hold only whole numbers."""
        marked = (row for row in rows if any(map(_is_marked, row.cells)))
        if self._sheet is None and not any(any(map(_is_marked, r.cells)) for r in rows[:_SAMPLE]):
            self.decimal_comma = self._decimal_comma(itertools.islice(marked, _SAMPLE))

    def _decimal_comma(self, rows: Iterable[Row]) -> bool:
        """Whether the decimal mark is a comma. 1,234 alone could mean either."""
        cells = [(row.line, _tidy(cell)) for row in rows for cell in row.cells[:_SAMPLE_COLUMNS]]
        marked = [(line, c) for line, c in cells if _is_marked(c)]
        votes = Counter(_suggests_comma(cell) for _, cell in marked if not _EITHER.fullmatch(cell))
        if votes:
            return votes[True] > votes[False]
        for line, cell in marked:
            if "," in cell or self.delimiter == ";":
                raise self.error(f"cannot tell if {cell} has a decimal or a thousands mark", line)
        return False

    def number(self, cell: str, line: int, column: int) -> float:
        text = _tidy(cell)
        decimal, group = (",", ".") if self.decimal_comma else (".", ",")
        if re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{decimal}][0-9]*)?", text):
            text = text.replace(group, "")
        if _NUMBER.fullmatch(text) and group not in text and text.count(decimal) < 2:
            value = float(text.replace(decimal, "."))
            if math.isfinite(value):
                return value / 100 if cell.rstrip().endswith("%") else value
        if not text or text == UNCALCULATED:
            raise self.error(NO_RESULT if text else "the cell is empty", line, column)
        mark = f" with the decimal mark '{decimal}'" if is_number(cell) else ""
        raise self.error(f"{cell.strip()[:40]!r} is not a number{mark}", line, column)

    def format(self, value: float, digits: int = 6) -> str:
        """A number with this file's decimal mark."""
        return f"{value:.{digits}g}".replace(".", "," if self.decimal_comma else ".")

    def numbers(self, row: Row, columns: Sequence[int], width: int) -> list[float]:
        """Some cells of a row that must be `width` cells wide."""
        if len(row.cells) != width:
            raise self.error(f"has {len(row.cells)} cells, not {width}", row.line)
        cells = [row.cells[column] for column in columns]
        joined = "\n".join(cells)
        if "_" not in joined and not (self.decimal_comma and "." in joined):
            try:
                plain = joined.replace(",", ".").split("\n") if self.decimal_comma else cells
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


def _is_title(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell.strip()]
    return len(filled) == 1 and not is_number(filled[0])


def _delimiter(lines: list[str]) -> str:
    """The first separator that splits most lines. A comma comes late: it may be a decimal mark."""
    bare = [re.sub('"[^"]*"', "", line.strip("\r\n ")) for line in lines]
    for delimiter in "\t;|, ":
        if 2 * sum(delimiter in line for line in bare) > len(lines):
            return "," if delimiter != "\t" and _only_within_cells(delimiter, bare) else delimiter
    return ","


def _only_within_cells(mark: str, lines: list[str]) -> bool:
    """Whether a mark is part of the cells, as in a list of dates, of a table that commas divide."""
    even = len({line.count(",") for line in lines}) == 1
    dividing = all(re.search("(?<![0-9]),|,(?![0-9])", line) for line in lines)
    return mark not in lines[0] and even and dividing
