"""The forms in which a curve may be given, each turned into `{times, values, kind}`."""

import datetime as dt
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from stopping.errors import InputError, under
from stopping.files.curves import names_a_time, read_curve
from stopping.files.tables import is_number
from stopping.problem.part import Part
from stopping.problem.processes.curve import KINDS
from stopping.reading import checks, labels
from stopping.reading.dates import Tenor, read_curve_time

_VALUES = {"volatility": "volatilities", "forward": "prices"}


def as_curve(part: Part, key: str, given: Any, per_asset: bool = False) -> Any:
    """A part's argument, with a table or a file written out. The run then stores it that way, and
    does not depend on the file. If the argument may be `per_asset`, labels may be names instead."""
    with under(key):
        curve = written_out(key, given, per_asset)
    if curve is not given and key in part.arguments():
        part._store_as(**{key: curve})
    return curve


def written_out(key: str, given: Any, per_asset: bool) -> Any:
    of = _VALUES.get(key, "rates")
    if not isinstance(given, Mapping):
        is_curve = _is_table(given) and not (per_asset and _is_by_asset(given))
        return _one_or_by_name(read_curve(given, of), per_asset) if is_curve else given
    if "file" in given or ("times" not in given and _is_table(given.get("values"))):
        source = "file" if "file" in given else "values"
        checks.known_keys(given, (source, "kind", "column", "unit"))
        table = checks.path("file", given["file"]) if source == "file" else given["values"]
        kind = None if given.get("kind") is None else checks.choice("kind", given["kind"], KINDS)
        curve = read_curve(table, of, kind, given.get("column"), given.get("unit"))
        return _one_or_by_name(curve, per_asset)
    quotes = {time: value for time, value in given.items() if time != "kind"}
    if not quotes or not are_times(quotes, numbers="kind" in given or not per_asset):
        return given
    curve = {"times": list(quotes), "values": list(quotes.values())}
    return curve | ({"kind": given["kind"]} if "kind" in given else {})


def _is_table(given: Any) -> bool:
    if isinstance(given, str):
        return bool(Path(given).suffix) and checks.plain(given) is given and not is_number(given)
    return isinstance(given, Path) or labels.is_frame(given) or labels.is_series(given)


def _is_by_asset(table: Any) -> bool:
    if isinstance(table, str | Path) or are_times(table.index, numbers=False):
        return False
    if names_a_time(table.index.name) or table.index.dtype.kind == "f":
        return False
    if labels.is_series(table):
        return True
    has_times = len(table.columns) > 1 and any(map(names_a_time, table.columns))
    return not has_times and not are_times(table.columns, numbers=False)


def are_times(keys: Iterable[Any], numbers: bool) -> bool:
    """Without `numbers`, only if they cannot be tickers, as 7203 and a lone 3M can."""
    try:
        times = [read_curve_time("", key) for key in keys]
    except InputError as error:
        return "ambiguous" in error.cause
    if numbers or any(isinstance(time, dt.date) for time in times):
        return numbers or not all(str(key).isdigit() for key in keys)
    return len(times) > 1 and all(isinstance(time, Tenor) for time in times)


def _one_or_by_name(curve: dict[str, Any], per_asset: bool) -> dict[str, Any]:
    if isinstance(first := curve["values"][0], dict) and not per_asset:
        cause = f"has several columns of values: {labels.listed(list(first))}"
        raise InputError("", f"{cause}; choose one with {{file: ..., column: ...}}")
    return curve
