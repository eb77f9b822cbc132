"""The one reader of a curve that comes as a table: a file, a DataFrame or a Series."""

import datetime as dt
import itertools
import math
import re
from pathlib import Path
from typing import Any

from stopping import checks, labels
from stopping.dates import Tenor, Time, looks_like_a_date, read_curve_time
from stopping.errors import InputError
from stopping.files.tables import Row, Table, is_number

_MOST_ROWS = checks.MAX_DATES + 1
_TIME_WORDS = {"time", "date", "tenor", "maturity", "term", "expiry", "pillar", "delivery", "t"}
_TIME_UNITS = {"days": "D", "weeks": "W", "months": "M", "years": ""}
_KIND_WORDS = {
    "discount": {"discount", "df"},
    "zero": {"zero", "spot", "implied"},
    "forward": {"forward", "fwd"},
}
_OTHER_RATES = {"par", "swap", "annually", "semiannual", "semi", "simple"}


def _words(cell: str) -> set[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", cell)
    return set(re.findall(r"[^\W\d_]+|%", spaced.casefold()))


def names_a_time(name: Any) -> bool:
    words = _words(str(name))
    return bool(
        (words | {word.removesuffix("s") for word in words}) & {*_TIME_WORDS, "month"}
    ) or bool(words & set(_TIME_UNITS))


def _is_time(cell: str) -> bool:
    try:
        return is_number(cell) or read_curve_time("", cell) is not None
    except InputError as error:
        return "ambiguous" in error.cause


class _Source:
    """The rows of a file or a frame as text, with one row for each time."""

    def __init__(self, given: Any) -> None:
        self.table = Table(Path(given)) if isinstance(given, str | Path) else None
        if self.table is None:
            rows = _frame_rows(given)
        else:
            rows = list(itertools.islice(self.table.rows(), _MOST_ROWS + 1))
            if self.table.commented_header and _is_time(rows[0].cells[0]):
                rows.insert(0, self.table.commented_header)
        if _runs_across(rows):
            rows = self._transposed(rows)
        width = max(len(row.cells) for row in rows)
        top, *rest = rows
        has_header = not _is_time(top.cells[0]) and not any(map(is_number, top.cells))
        self.rows = rest if has_header else rows
        names = [cell.strip() for cell in top.cells] if has_header else [""] * len(top.cells)
        if has_header and rest and all(len(row.cells) == len(names) + 1 for row in rest):
            if self.table is None or self.table.delimiter != " ":
                cause = "has more cells than the header; is a decimal comma splitting its numbers?"
                raise self.error(cause, rest[0].line)
            names.insert(0, "")  # R leaves its row names unnamed
        self.names = names
        for row in self.rows:
            if len(row.cells) > len(names):
                raise self.error(f"has {len(row.cells)} cells, not {len(names)}", row.line)
            row.cells.extend([""] * (len(names) - len(row.cells)))
        if not self.rows or width < 2:
            raise self.error("needs a column of times and a column of values")

    def _transposed(self, rows: list[Row]) -> list[Row]:
        if len(rows) > 2:
            raise self.error("has its times across, and several curves below them; keep one")
        top, values = rows
        times = [""] * (len(values.cells) - len(top.cells) == 1) + top.cells
        if len(times) != len(values.cells):
            raise self.error(f"has {len(values.cells)} cells, not {len(times)}", values.line)
        pairs = [Row(values.line, list(pair)) for pair in zip(times, values.cells, strict=True)]
        # What stands before the first time is a label, such as the curve's name or its date.
        if not _is_time(times[0]) and is_number(values.cells[0]):
            pairs[0] = Row(top.line, [times[0], ""])
        return pairs

    def error(self, cause: str, line: int | None = None) -> InputError:
        if self.table is not None:
            return self.table.error(cause, line)
        return InputError("", cause if line is None else f"row {line}: {cause}")

    def number(self, row: Row, column: int) -> float:
        cell = row.cells[column].strip()
        if found := re.fullmatch(r"(?i)(.*?)\s*bps?", cell):
            return self.number(Row(row.line, [""] * column + [found[1]]), column) / 10_000
        if self.table is not None:
            return self.table.number(cell, row.line, column)
        try:
            value = float(checks.plain(cell))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{cell!r} is not a number", row.line)
        return value

    def column(self, place: int) -> list[str]:
        return [row.cells[place].strip() for row in self.rows]


def _frame_rows(given: Any) -> list[Row]:
    frame = (
        given.to_frame("" if given.name is None else given.name)
        if labels.is_series(given)
        else given
    )
    header, columns = list(frame.columns), [frame.iloc[:, i] for i in range(frame.shape[1])]
    if list(frame.index) != list(range(len(frame))):
        header, columns = [frame.index.name or "", *header], [frame.index, *columns]
    elif len(header) == 1:
        raise InputError("", "needs its times as its index, such as dates or tenors like 6M")
    if labels.is_numbering(frame.columns) and not _runs_across([Row(0, list(map(_text, header)))]):
        header = [""] * len(header)
    body = zip(*(map(_text, column) for column in columns), strict=True)
    return [Row(n, list(cells)) for n, cells in enumerate([map(_text, header), *body])]


def _text(value: Any) -> str:
    return f"{value / dt.timedelta(1):g} days" if isinstance(value, dt.timedelta) else str(value)


def _runs_across(rows: list[Row]) -> bool:
    """Whether the first row holds the times, after a label perhaps."""
    cells = rows[0].cells[1:]
    if len(rows) < 2 or not cells or not all(map(_is_time, cells)):
        return False
    return not any(map(is_number, cells)) or (len(cells) > 1 and len(rows) == 2)


def read_curve(given: Any, kind: str | None, column: Any, of: str) -> dict[str, Any]:
    """`{times, values}` in order of time, and `kind` if that or the table's header gives one.

    `of` is what the values are: `rates`, `volatilities` or `prices`. Several columns that nothing
    chooses between give a mapping by name at each time.
    """
    source = _Source(given)
    place = _time_column(source)
    chosen = _value_columns(source, place, kind, column)
    times = [_time(source, row, place) for row in source.rows]
    said = _kind(source.names[chosen[0]]) if of != "prices" else None
    if said and kind and said != kind.replace("average", "zero").replace("from", "forward"):
        raise source.error(f"its column {source.names[chosen[0]]} does not fit kind {kind}")
    kind = kind or said
    series = {source.names[i]: _values(source, i, kind, of) for i in chosen}
    order = _order(source, [time for time, _ in times])
    rows = [{name: values[i] for name, values in series.items()} for i in order]
    values = [next(iter(row.values())) if len(row) == 1 else row for row in rows]
    curve = {"times": [times[i][1] for i in order], "values": values}
    return curve | ({"kind": kind} if kind else {})


def _counts_rows(source: _Source, place: int) -> bool:
    unnamed = _words(source.names[place]) <= {"unnamed", "index", "id", "no", "row"}
    return unnamed and len(source.names) > 2 and labels.is_numbering(source.column(place))


def _time_column(source: _Source) -> int:
    """The first that is named like one, but not a curve's own date, repeated on every row."""
    places = [i for i in range(len(source.names)) if not _counts_rows(source, i)]
    varied = [i for i in places if len(set(source.column(i))) > 1] or places
    return next((i for i in (*varied, *places) if names_a_time(source.names[i])), varied[0])


def _kind(name: str) -> str | None:
    return next((kind for kind, words in _KIND_WORDS.items() if words & _words(name)), None)


def _value_columns(source: _Source, time: int, kind: str | None, column: Any) -> list[int]:
    names = source.names
    if column is not None:
        found = [i for i, name in enumerate(names) if checks.bare(name) == checks.bare(str(column))]
        if len(found) != 1:
            raise source.error(f"has {len(found) or 'no'} columns named {column}")
        return found

    def holds_values(place: int) -> bool:
        if place == time or _counts_rows(source, place):
            return False
        if names_a_time(names[place]) and not _kind(names[place]):
            return False
        return any(is_number(re.sub("(?i)bps?$", "", cell)) for cell in source.column(place))

    places = [place for place in range(len(names)) if holds_values(place)]
    places = places or [place for place in range(len(names)) if place != time][-1:]
    wanted = (kind or "").replace("average", "zero")
    fitting = [place for place in places if _kind(names[place]) == wanted]
    if (
        len(places) > 1
        and len(fitting) != 1
        and len({names[i] for i in places} - {""}) < len(places)
    ):
        raise source.error("has several columns of values, and no header that tells them apart")
    return fitting if len(fitting) == 1 else places


def _time(source: _Source, row: Row, place: int) -> tuple[Time, Any]:
    """A row's time, and how a config would spell it."""
    cell = row.cells[place].strip()
    spelled: Any = cell
    if is_number(cell):
        units = [unit for word, unit in _TIME_UNITS.items() if word in _words(source.names[place])]
        number = source.number(row, place)
        spelled = f"{number:g}{units[0]}" if units and units[0] else number
    try:
        time = read_curve_time("", spelled)
    except InputError as error:
        raise source.error(error.cause if cell else "the time is missing", row.line) from None
    if type(time) is float and (meant := looks_like_a_date(time)):
        cause = f"{cell} looks like {meant}, not like years; write a date like 2027-03-19"
        raise source.error(cause, row.line)
    is_month = isinstance(time, dt.date) and len(re.findall(r"\d+|[^\W\d]+", cell)) == 2
    return time, f"{time:%Y-%m}" if is_month else time if type(time) is float else str(time)


def _values(source: _Source, place: int, kind: str | None, of: str) -> list[float]:
    name, cells = source.names[place], source.column(place)
    words = _words(name)
    if of == "rates" and words & _OTHER_RATES and _kind(name) != "discount":
        cause = "give continuously compounded zero or forward rates, or discount factors"
        raise source.error(f"cannot use the rates of its column {name}; {cause}")
    unit = 100 if words & {"%", "pct", "percent"} else 10_000 if words & {"bp", "bps"} else 1
    bare = [not re.search("(?i)(%|bps?)$", cell) for cell in cells]
    values = [
        source.number(row, place) / (unit if plain else 1)
        for row, plain in zip(source.rows, bare, strict=True)
    ]
    most = {"rates": 0.5, "volatilities": 5, "prices": math.inf}[of]
    for row, value, plain in zip(source.rows, values, bare, strict=True):
        if plain and unit == 1 and kind != "discount" and abs(value) > most:
            remedy = "put % in the header" + (", or set kind: discount" if of == "rates" else "")
            raise source.error(f"{value:g} would be {100 * value:g}%; {remedy}", row.line)
    return values


def _order(source: _Source, times: list[Time]) -> list[int]:
    """Dates among tenors can be ordered only by a valuation date, so they stay as they are."""
    order = list(range(len(times)))
    if len({isinstance(time, dt.date) for time in times}) == 1:
        order.sort(key=times.__getitem__)
    for before, after in itertools.pairwise(order):
        if times[before] == times[after]:
            time = (
                times[after] if isinstance(times[after], dt.date | Tenor) else f"{times[after]:g}"
            )
            raise source.error(f"has the time {time} twice", source.rows[after].line)
    return order
