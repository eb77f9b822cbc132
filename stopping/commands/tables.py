"""A user's table with a header, read in and printed again with more columns."""

import csv
import itertools
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from stopping.files.tables import Row, Table, is_number


class Sheet:
    """`content` says what the rows are, for an error."""

    def __init__(self, path: Path, content: str, most_rows: int = sys.maxsize // 2) -> None:
        self.table = table = Table(path, most_rows, partly_used=True)
        header, *rest = itertools.islice(table.rows(), most_rows + 2)
        if len(rest) > most_rows:
            raise table.error(f"holds more than the limit of {most_rows:,} {content}; split it")
        table.settle_decimal_mark(rest)
        if table.commented_header is not None and all(map(is_number, header.cells)):
            header, rest = table.commented_header, [header, *rest]
        one_more = all(len(row.cells) == len(header.cells) + 1 for row in rest)
        if rest and one_more and table.delimiter == " ":
            header = Row(header.line, ["", *header.cells])  # R leaves its row names unnamed
        if not rest:
            raise table.error(f"holds no {content}")
        self.header, self.width = header, len(header.cells)
        self.names = [cell.strip().casefold() for cell in header.cells]
        # Empty cells at a row's end have been dropped, and are fine in the user's own columns.
        self.rows = [Row(line, cells + [""] * (self.width - len(cells))) for line, cells in rest]

    def reserve(self, added: Iterable[str]) -> None:
        if taken := set(added) & set(self.names):
            raise self.table.error(f"has a column named {min(taken)} already", self.header.line)

    def print_with(self, added: Sequence[str], values: Iterable[Sequence[str]]) -> None:
        writer = csv.writer(sys.stdout, delimiter=self.table.delimiter, lineterminator="\n")
        for row, more in zip([self.header, *self.rows], [added, *values], strict=True):
            writer.writerow(map(_as_text, [*row.cells[: self.width], *more]))


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if formula and not is_number(cell) else cell
