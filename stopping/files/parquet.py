"""A Parquet file, or a folder of them, as the DataFrame that was saved there."""

import datetime as dt
import json
from pathlib import Path
from typing import Any, NamedTuple

from stopping.errors import InputError
from stopping.files.text import check_file

SUFFIXES = (".parquet", ".pq")


class Columns(NamedTuple):
    names: list[str]  # the index comes first, and may have no name
    values: list[Any]  # pyarrow's arrays
    partitions: list[str]  # the names of those that came from the names of folders


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or (path.is_dir() and any(path.rglob("*.parquet")))


def read_columns(path: Path, limit: int, most_rows: float = float("inf")) -> Columns:
    """Files of at most `limit` bytes each. Reading ends just after `most_rows`."""
    try:
        import pyarrow as pa
        import pyarrow.dataset as ds
    except ImportError:
        raise InputError("", "Parquet needs pyarrow: install the parquet extra") from None
    if not path.is_dir():
        check_file(path, limit)
    try:
        files = ds.dataset(path, format="parquet", partitioning="hive")
        if not files.files:
            raise InputError("", f"the folder {path.name} holds no Parquet files")
        for name in files.files:
            check_file(Path(name), limit)
        schemas = [part.physical_schema for part in files.get_fragments()]
        if any(set(schema.names) != set(schemas[0].names) for schema in schemas):
            raise InputError("", f"the files in {path.name} have different columns")
        table = files.head(int(min(most_rows + 1, files.count_rows())))
        names, values = _index_first(table, schemas[0].pandas_metadata or {})
        partitions = [name for name in table.column_names if name not in schemas[0].names]
        return Columns(names, list(map(_local, values)), partitions)
    except (pa.ArrowException, OSError, KeyError, json.JSONDecodeError) as error:
        cause = str(error).splitlines()[0].rpartition("': ")[2]
        raise InputError("", f"cannot read {path.name}: {cause}") from None


def _index_first(table: Any, pandas: dict[str, Any]) -> tuple[list[str], list[Any]]:
    """pandas writes its index last, or only describes it if it is evenly spaced."""
    import pyarrow as pa

    index = pandas.get("index_columns", [])
    stored = sorted(table.column_names, key=lambda name: name not in index)
    names = ["" if name.startswith("__index_level_") else name for name in stored]
    values = [table.column(name) for name in stored]
    for spaced in (each for each in index if isinstance(each, dict)):
        labels = range(spaced["start"], spaced["stop"], spaced["step"])
        if len(labels) == len(table):  # in a folder, it may describe only the first file
            names.insert(0, "" if spaced["name"] is None else str(spaced["name"]))
            values.insert(0, pa.chunked_array([labels], pa.int64()))
    return names, values


def _local(column: Any) -> Any:
    """Times as the clocks of their own zone show them. Parquet holds them in UTC."""
    import pyarrow.compute as pc

    return pc.local_timestamp(column) if getattr(column.type, "tz", None) else column


def read_rows(path: Path, limit: int, most_rows: float) -> list[list[str]]:
    """The header and the rows, as the text that a CSV export would hold."""
    names, values, _ = read_columns(path, limit, most_rows)
    columns = [
        [name, *map(_text, each.to_pylist())] for name, each in zip(names, values, strict=True)
    ]
    if columns and columns[0] == ["", *map(str, range(len(columns[0]) - 1))]:
        del columns[0]  # an index that only numbers the rows
    return [list(row) for row in zip(*columns, strict=True)]


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    if isinstance(value, dt.timedelta):
        return f"{value / dt.timedelta(1):g} days"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, list) and value and isinstance(value[0], tuple):  # a map
        value = dict(value)
    if isinstance(value, dict):
        # A struct has the fields of all rows, and those of the others are empty.
        pairs = (f"{_item(key)}: {_item(item)}" for key, item in value.items() if item is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_item, value))}]"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _item(value: Any) -> str:
    """Within a list or a mapping, text is quoted unless it is a plain word."""
    if value is None or (isinstance(value, str) and not value.isidentifier()):
        return json.dumps(value, ensure_ascii=False)
    return _text(value)
