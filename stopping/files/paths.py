"""Files of simulated paths: wide or long CSV and Parquet, and .npy."""

import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stopping import checks
from stopping.errors import InputError, under
from stopping.files.tables import MAX_BYTES, Row, Table, is_number, read_npy
from stopping.files.text import check_file


class PathFile(NamedTuple):
    values: np.ndarray  # [path, time, asset]
    times: np.ndarray
    names: tuple[str, ...] = ()


def read_paths(path: Path, times: np.ndarray | None) -> PathFile:
    suffix = path.suffix.lower()
    if (suffix == ".npy") != (times is not None):
        raise InputError("", "times must be given for a .npy file, and for no other kind")
    if times is not None:
        found = _npy(path, times)
    else:
        found = _parquet(path) if suffix in (".parquet", ".pq") else _csv(Table(path))
    with under(path.name):
        checks.increasing("times", found.times)
    rows = max(1, 2**20 // max(1, found.values[:1].size))
    for start in range(0, len(found.values), rows):
        block = found.values[start : start + rows]
        for row, column, _ in np.argwhere(~(abs(block) <= checks.MAX_MAGNITUDE))[:1]:
            place = f"path {start + row + 1} at time {found.times[column]:g}"
            raise InputError("", f"{path.name}: {place} is missing or not finite")
    return found


def _npy(path: Path, times: np.ndarray) -> PathFile:
    values = read_npy(path)
    if values.ndim not in (2, 3) or values.shape[1] != len(times):
        wanted = f"[path, {len(times)} times] or [path, {len(times)} times, asset]"
        raise InputError("", f"{path.name} has shape {list(values.shape)}, not {wanted}")
    return PathFile(values if values.ndim == 3 else values[:, :, None], times)


def _long_columns(header: list[str]) -> tuple[int, int, list[int]] | None:
    """The columns of the path, the time and the assets, if the layout is the long one."""
    names = [name.strip().lower() for name in header]
    if "path" not in names or "time" not in names:
        return None
    path, time = names.index("path"), names.index("time")
    return path, time, [i for i, name in enumerate(names) if name and i not in (path, time)]


def _csv(table: Table) -> PathFile:
    rows = table.rows()
    header = next(rows)
    if columns := _long_columns(header.cells):
        return _long_csv(table, header, rows, *columns)
    width = len(header.cells)
    numeric = range(not is_number(header.cells[0]), width)
    if not numeric or not is_number(header.cells[-1]):
        cause = "the header must hold the times in years, or the names path and time"
        raise table.error(cause, header.line)
    times = np.array(table.numbers(header, numeric, width))
    values = array.array("f")
    for row in rows:
        if row.cells == header.cells:
            raise table.error("repeats the header", row.line)
        values.fromlist(table.numbers(row, numeric, width))
    if values and values[0] == np.float32(times[0]) != 0:
        raise table.error("looks like a path, but the first row must hold the times", header.line)
    return PathFile(np.frombuffer(values, np.float32).reshape(-1, len(times), 1), times)


def _long_csv(
    table: Table, header: Row, rows: Iterator[Row], path: int, time: int, assets: list[int]
) -> PathFile:
    paths: dict[str, int] = {}
    times: dict[float, int] = {}
    values, places = array.array("f"), array.array("I")
    for row in rows:
        moment, *prices = table.numbers(row, (time, *assets), len(header.cells))
        places.append(paths.setdefault(row.cells[path].strip(), len(paths)))
        places.append(times.setdefault(moment, len(times)))
        values.fromlist(prices)
    names = [header.cells[i].strip() for i in assets]
    at = np.frombuffer(places, np.uint32).reshape(-1, 2).T
    return _pivot(
        table.path, np.frombuffer(values, np.float32), at, list(paths), list(times), names
    )


def _pivot(file: Path, values: Any, at: Any, paths: Any, times: Any, names: list[str]) -> PathFile:
    """Long rows as [path, time, asset]. `at` holds each row's places in `paths` and `times`."""
    if not names or not len(paths) or len(set(names)) < len(names):
        raise InputError("", f"{file.name} needs rows, and one distinctly named column per asset")
    values, order = values.reshape(-1, len(names)), np.argsort(times)
    if len(paths) * len(times) > 2 * len(values):
        raise InputError("", f"{file.name}: the paths do not share the same times")
    rank = np.argsort(order)
    seen = np.zeros((len(paths), len(times)), np.uint8)
    out = np.empty((*seen.shape, len(names)), np.float32)
    for start in range(0, len(values), 2**16):
        block = slice(start, start + 2**16)
        where = at[0][block], rank[at[1][block]]
        np.add.at(seen, where, 1)
        out[where] = values[block]
    for path, time in np.argwhere(seen != 1)[:1]:
        cause = f"has {seen[path, time]} rows for time {times[order[time]]:g}, not 1"
        raise InputError("", f"{file.name}: path {paths[path]} {cause}")
    return PathFile(out, np.asarray(times, dtype=float)[order], tuple(names))


def _parquet(path: Path) -> PathFile:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError("", "Parquet needs pyarrow: pip install 'stopping[parquet]'") from None
    check_file(path, MAX_BYTES)
    try:
        table = pq.read_table(path)
        header = ["" if name.startswith("__index") else name for name in table.column_names]
        layout = _long_columns(header)
        wanted = layout[2] if layout else [i for i, name in enumerate(header) if is_number(name)]
        strays = [] if layout else [n for i, n in enumerate(header) if i and n and i not in wanted]
        if strays or not wanted:
            raise ValueError("its columns must be times, or path, time and the assets")
        columns = [table.column(i).cast(pa.float32(), safe=False).to_numpy() for i in wanted]
        values = np.column_stack(columns)
        if layout is None:
            return PathFile(values[:, :, None], np.array([float(header[i]) for i in wanted]))
        paths = table.column(layout[0]).combine_chunks().dictionary_encode(null_encoding="encode")
        moments = table.column(layout[1]).cast(pa.float64()).to_numpy()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError("", f"cannot read {path.name}: {str(error).splitlines()[0]}") from None
    times, places = np.unique(moments, return_inverse=True)
    at, names = (paths.indices.to_numpy(), places), [header[i] for i in wanted]
    return _pivot(path, values, at, paths.dictionary.to_pylist(), times, names)
