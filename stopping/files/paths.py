"""The one reader of simulated paths: from text, a workbook, Parquet, NumPy, an array or a frame."""

import array
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stopping.errors import InputError, warn
from stopping.files import arrays, parquet
from stopping.files.layouts import TIME_NAMES, Long, as_times, find_layout, time_text
from stopping.files.tables import MAX_BYTES, Row, Table, is_number
from stopping.reading import checks, labels
from stopping.reading.dates import Time, has_dates, looks_like_a_date, read_time, read_times

_KEYS = "path", *TIME_NAMES
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg|median|std|min|max|count)\W*")
# Large sets are handled in blocks, to keep temporary arrays small.
_BLOCK_VALUES = 2**20
_BLOCK_ROWS = 2**16


class PathSet(NamedTuple):
    values: np.ndarray  # [path, time, asset]
    times: Any  # a list of Times once read; until then the labels that should be times, or None
    names: tuple[str, ...] = ()


def source_name(source: Any) -> str:
    if isinstance(source, str | Path):
        return Path(source).name
    return "the frame" if labels.is_frame(source) else "the array"


def read_paths(source: Any, times: Any) -> PathSet:
    """`times`, if given, replace those that the source holds."""
    name = source_name(source)
    given = None if times is None else read_times("times", times)
    suffix = Path(source).suffix.lower() if isinstance(source, str | Path) else None
    try:
        if suffix is None:
            found = _frame(source) if labels.is_frame(source) else _array(source)
        elif suffix in arrays.SUFFIXES:
            found = _array(arrays.read_array(Path(source)))
        elif parquet.is_parquet(Path(source)):
            found = _parquet(Path(source))
        else:
            found = _text(Table(Path(source)), given is not None)
        found = found._replace(times=_settle_times(found, given, name))
        _check_values(found)
    except InputError as error:
        raise InputError("", error.cause if name in error.cause else f"{name}: {error}") from None
    return found


def _settle_times(found: PathSet, given: list[Time] | None, name: str) -> list[Time]:
    count, length = found.values.shape[:2]
    if given is not None:
        if len(given) != length:
            hint = "; transpose it, so that a row is a path" if len(given) == count else ""
            raise InputError("", f"has {length} times a path, but times has {len(given)}{hint}")
        return given
    if found.times is None or not any(as_times([str(label)]) for label in found.times):
        raise InputError(
            "", "the header must hold the times, or the names path and time; or else give times"
        )
    times: list[Any] = read_times("times", found.times)
    if not has_dates(times):
        if meant := looks_like_a_date(times[0]):
            cause = f"the time {times[0]:g} looks like {meant}, not a number of years"
            raise InputError("", f"{cause}; write dates like 2027-03-19, or give times")
        if length > 2 and labels.is_numbering(f"{time:g}" for time in times):
            warn(
                f"{name}: its times {times[0]:g} to {times[-1]:g} were read as years. If they only "
                "number the steps, give times."
            )
    return times


def _check_values(found: PathSet) -> None:
    values, total = found.values, np.zeros(found.values.shape[1:])
    rows = max(1, _BLOCK_VALUES // max(1, total.size))
    for start in range(0, len(values), rows):
        block = values[start : start + rows]
        for row, column, _ in np.argwhere(~(abs(block) <= checks.MAX_MAGNITUDE))[:1]:
            place = f"path {start + row + 1} at time {found.times[column]}"
            raise InputError("", f"{place} is missing or not finite")
        total += block.sum(0, dtype=float)
    if len(values) > 2 and total.any() and np.allclose(2 * values[-1], total, rtol=1e-4, atol=0):
        raise InputError("", "the last path is the total of the others; remove it")


def _array(source: Any) -> PathSet:
    try:
        values = source.detach().cpu().numpy() if hasattr(source, "detach") else source
        values = values if isinstance(values, np.memmap) else np.asarray(values, np.float32)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim not in (2, 3):
        raise InputError(
            "", "must be a file, a frame, or numbers [path, time] or [path, time, asset]"
        )
    return PathSet(values if values.ndim == 3 else values[:, :, None], None)


def _text(table: Table, times_given: bool) -> PathSet:
    header, rows = _header(table, times_given)
    top = list(itertools.islice(rows, 3))
    rows = itertools.chain(top, rows)
    # R leaves the column of row names out of the header.
    lacks_corner = bool(top) and len(top[0].cells) == len(header.cells) + 1
    cells = ["", *header.cells] if lacks_corner else header.cells
    layout = find_layout(cells, [row.cells[0] for row in top])
    if isinstance(layout, Long):
        return _long_text(table, Row(header.line, cells), rows, layout)
    columns = range(layout.first_price, len(cells))
    values, row_times = array.array("f"), []
    for row in rows:
        if row.cells == header.cells and header.line:
            raise table.error("repeats the header", row.line)
        if _SUMMARY.fullmatch(row.cells[0].strip().casefold()):
            raise table.error(f"{row.cells[0].strip()} is no path; remove that row", row.line)
        values.fromlist(table.numbers(row, columns, len(cells)))
        if layout.transposed:
            row_times.append(_time(table, row.cells[0], row.line, 0))
    if not columns:
        raise table.error("holds no prices")
    matrix = np.frombuffer(values, np.float32).reshape(-1, len(columns))
    if layout.transposed:
        return PathSet(np.ascontiguousarray(matrix.T)[:, :, None], row_times)
    times = [_time(table, cells[i], header.line, i) for i in columns]
    if not times_given and len(matrix) and _looks_like_a_path(times, matrix):
        cause = "looks like a path, but the first row must hold the times; or else give times"
        raise table.error(cause, header.line)
    return PathSet(matrix[:, :, None], times)


def _header(table: Table, times_given: bool) -> tuple[Row, Iterator[Row]]:
    """The header and the rows below it. NumPy writes its header as a comment, or none at all."""
    first, *below = itertools.islice(table.rows(), 2)
    body = itertools.islice(table.rows(), 1, None)
    if not all(map(is_number, first.cells)):
        return first, body
    times = as_times(first.cells)
    starts_alike = bool(below) and below[0].cells[0] == first.cells[0]
    if times is not None and (has_dates(times) or (times[0] == 0 and not starts_alike)):
        return first, body
    comment = table.commented_header
    if comment and (as_times(comment.cells) or comment.cells[0].lower() in _KEYS):
        return comment, table.rows()
    if times_given and (times is None or starts_alike) and not labels.is_numbering(first.cells):
        return Row(0, [f"V{i}" for i in range(len(first.cells))]), table.rows()
    return first, body


def _time(table: Table, cell: str, line: int, column: int) -> Any:
    """A number in the table's own format, or else the text."""
    text = time_text(cell)
    return table.number(text, line, column) if is_number(text) else text


def _looks_like_a_path(times: list[Any], matrix: np.ndarray) -> bool:
    if not all(isinstance(time, float) for time in times) or not times[0]:
        return False
    row = np.array(times, np.float32)
    among = ((matrix.min(0) <= row) & (row <= matrix.max(0))).all()
    starts_late = row[0] > 3 * np.ptp(row) / max(len(row) - 1, 1)
    return bool(row[0] == matrix[0, 0] or (among and starts_late and len(row) > 1))


def _long_text(table: Table, header: Row, rows: Iterator[Row], layout: Long) -> PathSet:
    paths: dict[str, int] = {}
    cells: dict[str, int] = {}
    times: list[Time] = []
    values, places = array.array("f"), array.array("I")
    for row in rows:
        values.fromlist(table.numbers(row, layout.assets, len(header.cells)))
        if (cell := row.cells[layout.time]) not in cells:
            try:
                time = read_time("", _time(table, cell, row.line, layout.time))
            except InputError as error:
                raise table.error(error.cause, row.line, layout.time) from None
            if time not in times:
                times.append(time)
            cells[cell] = times.index(time)
        places.extend((paths.setdefault(row.cells[layout.path].strip(), len(paths)), cells[cell]))
    names = [header.cells[i].strip() for i in layout.assets]
    at = np.frombuffer(places, np.uint32).reshape(-1, 2).T
    return _pivot(np.frombuffer(values, np.float32), at, list(paths), times, names)


def _pivot(
    values: Any, at: Any, paths: Sequence[Any], times: list[Any], names: list[str]
) -> PathSet:
    """Long rows as [path, time, asset]. `at` holds each row's places in `paths` and `times`."""
    if not names or not len(paths) or len(set(names)) < len(names):
        raise InputError("", "needs rows, and one distinctly named column per asset")
    if len({type(time) for time in times}) > 1:
        raise InputError("", "the times must be all dates, or all numbers of years")
    for path in paths:
        if _SUMMARY.fullmatch(str(path).casefold()):
            raise InputError("", f"{path} is no path; remove its rows")
    values = values.reshape(-1, len(names))
    if len(names) > 1:
        for column in reversed(range(len(names))):
            if _counts_rows(values[:, column]):
                name = names.pop(column)
                values = np.delete(values, column, axis=1)
                warn(f"the column {name} only numbers the rows, and was left out")
    if len(paths) * len(times) > 2 * len(values):
        raise InputError("", "the paths do not share the same times")
    order = np.argsort(times)
    rank = np.argsort(order)
    seen = np.zeros((len(paths), len(times)), np.uint8)
    out = np.empty((*seen.shape, len(names)), np.float32)
    for start in range(0, len(values), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        where = at[0][block], rank[at[1][block]]
        np.add.at(seen, where, 1)
        out[where] = values[block]
    for path, time in np.argwhere(seen != 1)[:1]:
        cause = f"has {seen[path, time]} rows for time {str(times[order[time]]).removesuffix('.0')}"
        raise InputError("", f"path {paths[path]} {cause}, not 1")
    return PathSet(out, [times[i] for i in order], tuple(names))


def _counts_rows(column: np.ndarray) -> bool:
    """Whether a column is an index: different whole numbers with few gaps, in any order."""
    head = column[:4096]
    whole = (head == head.round()).all() and len(np.unique(head)) == len(head) > 3
    return bool(whole and column.min() <= len(column) and np.ptp(column) < 2 * len(column))


def _columns(header: list[str], columns: Sequence[np.ndarray]) -> PathSet:
    """From a table that is held column by column."""
    if not columns:
        raise InputError("", "has no columns")
    if len(header) > 1 and not header[0] and header[1].casefold() in _KEYS:
        header, columns = header[1:], columns[1:]  # an index that is neither
    layout = find_layout(header, [str(cell) for cell in columns[0][:3]])

    def numbers(wanted: Sequence[int]) -> np.ndarray:
        try:
            return np.column_stack([np.asarray(columns[i], np.float32) for i in wanted])
        except (TypeError, ValueError):
            raise InputError("", "its columns must hold prices, but for path and time") from None

    if isinstance(layout, Long):
        paths, first, path_places = np.unique(
            np.asarray(columns[layout.path], str), return_index=True, return_inverse=True
        )
        moments, time_places = np.unique(columns[layout.time], return_inverse=True)
        order = np.argsort(first)  # as they first appear, like the paths of a text file
        at = np.argsort(order)[path_places], time_places
        times = [read_time("time", t) for t in moments]
        names = [header[i] for i in layout.assets]
        return _pivot(numbers(layout.assets), at, paths[order].tolist(), times, names)
    values = numbers(range(layout.first_price, len(columns)))
    if layout.transposed:
        return PathSet(np.ascontiguousarray(values.T)[:, :, None], list(columns[0]))
    if layout.labelled and len(values) and _SUMMARY.fullmatch(str(columns[0][-1]).casefold()):
        raise InputError("", f"{columns[0][-1]} is no path; remove that row")
    return PathSet(values[:, :, None], [time_text(name) for name in header[layout.first_price :]])


def _frame(frame: Any) -> PathSet:
    index = frame.index
    header = ["" if name is None else str(name) for name in index.names]
    columns = [index.get_level_values(level).to_numpy() for level in range(index.nlevels)]
    header += [str(name) for name in frame.columns]
    return _columns(header, columns + [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])])


def _parquet(path: Path) -> PathSet:
    names, values, partitions = parquet.read_columns(path, MAX_BYTES)
    # A folder may be divided by anything, such as a batch's number, and that is no asset.
    kept = [i for i, name in enumerate(names) if name not in partitions or name.casefold() in _KEYS]
    return _columns([names[i] for i in kept], [values[i].to_numpy() for i in kept])
