"""Telling from a table's first rows how it holds paths."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from stopping.errors import InputError
from stopping.files.tables import is_number
from stopping.reading import labels
from stopping.reading.dates import Time, has_dates, read_times

TIME_NAMES = ("time", "date")
_UNNAMED = re.compile(r"|unnamed: \d+|__index_level_\d+__")


class Long(NamedTuple):
    """A row for each path and time. The fields are column numbers."""

    path: int
    time: int
    assets: list[int]


class Wide(NamedTuple):
    """One asset: a row for each path, or if `transposed`, a row for each time."""

    labelled: bool  # whether the first column holds labels, or the times, and no prices
    transposed: bool

    @property
    def first_price(self) -> int:
        """The number of the first column of prices."""
        return 1 if self.labelled else 0


def find_layout(header: Sequence[str], firsts: Sequence[str]) -> Long | Wide:
    """From the header, and the first cells of a few rows below it."""
    names = [name.strip().casefold() for name in header]
    time = next((names.index(name) for name in TIME_NAMES if name in names), None)
    if "path" in names and time is not None:
        taken = (names.index("path"), time)
        others = (i for i, name in enumerate(names) if not _UNNAMED.fullmatch(name))
        return Long(*taken, [i for i in others if i not in taken])
    numbered, rows_numbered = labels.is_numbering(names[1:]), labels.is_numbering(firsts)
    corner_is_time = names[0] in TIME_NAMES
    if corner_is_time and numbered and rows_numbered:
        raise InputError(
            "",
            "both the rows and the columns are numbered, so either could be the times. Call the "
            "first column path if the rows are paths, or else give the columns names",
        )
    down, across = as_times(firsts), as_times(header[1:])
    whole = down is not None and all(isinstance(t, float) and t.is_integer() for t in down)
    unnamed = bool(_UNNAMED.fullmatch(names[0]))
    times_down = down is not None and (corner_is_time or has_dates(down) or (unnamed and not whole))
    if times_down and (numbered or across is None):
        return Wide(labelled=True, transposed=True)
    stems = [name.rstrip("0123456789") for name in names[:2]]
    in_series = not unnamed and stems[1:] == stems[:1]  # such as V1, V2, ...
    return Wide(labelled=as_times(header[:1]) is None and not in_series, transposed=False)


def time_text(cell: str) -> str:
    """R puts an X before a column's name if that starts with a digit."""
    return re.sub(r"^X(?=\d)", "", cell.strip())


def as_times(cells: Sequence[str]) -> list[Time] | None:
    """The cells as increasing times, whatever their decimal mark; or None."""
    texts = [time_text(cell) for cell in cells]
    try:
        return read_times("", [t.replace(",", ".") if is_number(t) else t for t in texts])
    except InputError as error:
        if "ambiguous" in error.cause:
            raise
        return None
