"""The one reader of implied volatilities: a long table or a grid, from a file or from Python."""

import datetime as dt
import itertools
import math
import re
import statistics
from collections.abc import Mapping
from typing import Any

from stopping.errors import warn
from stopping.files.curve_rows import Cells, as_text, is_time
from stopping.files.curves import time_in, words_of
from stopping.files.quote_layouts import STRIKE, Cell, Layout, Quote, layout_of
from stopping.files.tables import Row, is_number
from stopping.reading import checks, labels

MOST_QUOTES = 200_000
_MISSING = re.compile(r"(?i)|-+|nan|none|null|<?na>?|#?n/a.*")
_HIGHEST = 5.0  # volatility, and moneyness: a larger number is a percentage
_LONGEST = 50.0  # years: a larger number counts days
_LOWEST_VOLATILITY = 1e-4
_OUTLIER = 30  # a volatility so many times above or below the median is a typing error
Columns = dict[str, list[Any]]


def read_quotes(given: Any) -> dict[str, Columns]:
    """Plain columns for each asset that the table names, or else for the one name "".

    They are `time`, `volatility`, and one of `strike`, `moneyness` and `forward_moneyness`. A table
    may add `forward`, and `years` beside its dates. Reading them again changes nothing.
    """
    source = Cells(given, percent=True)
    layout = layout_of(source, _rows(source, given))
    quotes = [q for q in layout.quotes if not any(map(_is_missing, q.volatilities))]
    if not quotes:
        raise source.error("holds no quotes")
    if len(quotes) < len(layout.quotes) and not layout.is_grid:
        blank = next(q for q in layout.quotes if any(map(_is_missing, q.volatilities)))
        count = len(layout.quotes) - len(quotes)
        cause = f"has no volatility. It was left out, and so was any other such row: {count} in all"
        warn(f"surface: {source.error(cause, blank.time.line)}.")
    by_name: dict[str, list[Quote]] = {}
    for quote in quotes:
        by_name.setdefault(quote.name, []).append(quote)
    return {name: _columns(source, layout, own) for name, own in by_name.items()}


def _is_missing(cell: Cell) -> bool:
    return _MISSING.fullmatch(cell.text) is not None


def _rows(source: Cells, given: Any) -> list[Row]:
    """As text, with the header first."""
    if source.table is not None:
        rows = list(itertools.islice(source.table.rows(), MOST_QUOTES + 2))
        source.table.settle_decimal_mark(rows)
        if source.table.commented_header and is_time(rows[0].cells[0]):
            rows.insert(0, source.table.commented_header)
    else:
        lines = _lines(source, given)
        rows = [Row(n, list(map(as_text, cells))) for n, cells in enumerate(lines)]
    if len(rows) > MOST_QUOTES + 1:
        raise source.error(f"has more than {MOST_QUOTES:,} rows")
    return rows


def _lines(source: Cells, given: Any) -> list[list[Any]]:
    if labels.is_series(given):
        given = given.rename(given.name or "volatility").to_frame()
    if labels.is_frame(given):
        corner = "\\".join(str(name or "") for name in (given.index.name, given.columns.name))
        is_grid = all(is_time(as_text(name)) or name == "ATM" for name in given.columns)
        if is_grid:
            rows = zip(given.index, given.to_numpy().tolist(), strict=True)
            return [[corner, *given.columns], *([label, *row] for label, row in rows)]
        frame = given.reset_index() if any(given.index.names) else given
        return [list(frame.columns), *map(list, frame.itertuples(index=False))]
    if isinstance(given, Mapping):
        return _from_columns(source, given)
    if all(isinstance(row, Mapping) for row in given):
        header = list(dict.fromkeys(key for row in given for key in row))
        return [header, *([row.get(key) for key in header] for row in given)]
    if not all(map(checks.is_list, given)):
        raise source.error("must be a table of quotes, or {ssvi: {volatility, rho, eta}}")
    return [list(row) for row in given]


def _from_columns(source: Cells, given: Mapping[str, Any]) -> list[list[Any]]:
    """Columns of one length; or times, strikes, and a row of volatilities for each time."""
    columns = {str(key): list(each) for key, each in given.items() if checks.is_list(each)}
    grids = [key for key, each in columns.items() if each and checks.is_list(each[0])]
    if grids and len(columns) == len(given) == 3:
        rows = columns.pop(grids[0])
        (down, times), (across, strikes) = sorted(columns.items(), key=_names_strikes)
        if len(rows) != len(times) or any(len(row) != len(strikes) for row in rows):
            cause = (
                f"must have a row for each of the {down}, with an entry for each of the {across}"
            )
            raise source.error(f"{grids[0]} {cause}")
        body = ([time, *row] for time, row in zip(times, rows, strict=True))
        return [[f"{down}\\{across}", *strikes], *body]
    lengths = {len(each) for each in columns.values()}
    if len(lengths) != 1:
        raise source.error("its columns must be lists of one length")
    full = (columns.get(str(key), [each] * min(lengths)) for key, each in given.items())
    return [list(given), *map(list, zip(*full, strict=True))]


def _names_strikes(column: tuple[str, Any]) -> bool:
    return bool(words_of(column[0]) & {"strike", "strikes", "moneyness"})


def _number(source: Cells, cell: Cell) -> float:
    return source.number(cell.row(), cell.column)


def _columns(source: Cells, layout: Layout, quotes: list[Quote]) -> Columns:
    columns = {"time": _times(source, [quote.time for quote in quotes], layout.time_header)}
    columns |= _levels(source, layout, [quote.level for quote in quotes])
    sides = zip(*(quote.volatilities for quote in quotes), strict=True)
    each = [_volatilities(source, list(side), layout.in_percent) for side in sides]
    columns["volatility"] = [statistics.fmean(pair) for pair in zip(*each, strict=True)]
    for key in quotes[0].others:
        columns[key] = [_number(source, quote.others[key]) for quote in quotes]
    return columns


def _times(source: Cells, cells: list[Cell], header: str) -> list[Any]:
    header = re.sub(r"(?i)\b(dte|day)\b", "days", header)
    distinct = {cell.text: cell for cell in reversed(cells)}
    read = {
        text: time_in(source, cell.row(), cell.column, header) for text, cell in distinct.items()
    }
    years = {text: time for text, (time, _) in read.items() if type(time) is float}
    for text, time in years.items():
        if not 0 <= time <= _LONGEST:
            cause = f"an expiry of {text} years is not possible"
            if time > 0:
                cause += "; if it counts days, head its column days"
            raise source.error(cause, distinct[text].line)
    if {3.0, 6.0, 12.0} <= set(years.values()) and all(t % 3 == 0 or t < 3 for t in years.values()):
        warn("surface: the expiries 3, 6 and 12 were read as years; for months, write 3M.")
    for text, (day, spelled) in read.items():
        if isinstance(day, dt.date) and spelled != str(day):
            cause = f"{text} is a month; give the day of the expiry, like 2027-03-19"
            raise source.error(cause, distinct[text].line)
    return [read[cell.text][1] for cell in cells]


def _levels(source: Cells, layout: Layout, cells: list[Cell]) -> Columns:
    kind, marked = layout.level_kind, [cell.text.endswith("%") for cell in cells]
    if kind == STRIKE and any(marked):
        kind = "moneyness"
        for cell in cells:
            if is_number(cell.text) and not cell.text.endswith("%"):
                raise source.error(f"the strike {cell.text} stands among percentages", cell.line)
    values = [math.nan if _is_atm(cell) else _number(source, cell) for cell in cells]
    if layout.in_logarithms:
        values = [math.exp(min(value, 50)) for value in values]
    elif kind != STRIKE and not any(marked) and _median(values) > _HIGHEST:
        values = [value / 100 for value in values]
    for cell, value in zip(cells, values, strict=True):
        if value <= 0 or (kind == STRIKE and _is_atm(cell)):
            remedy = "give each as a price, or as a share of the spot such as 90%"
            raise source.error(f"{cell.text} is no strike; {remedy}", cell.line)
    return {kind: [1.0 if math.isnan(value) else value for value in values]}


def _is_atm(cell: Cell) -> bool:
    return cell.text.upper() == "ATM"


def _median(values: list[float]) -> float:
    return statistics.median([value for value in values if not math.isnan(value)] or [1.0])


def _volatilities(source: Cells, cells: list[Cell], in_percent: bool) -> list[float]:
    values = [_number(source, cell) for cell in cells]
    plain = [not cell.text.endswith("%") for cell in cells]
    typical = _median([value for value, bare in zip(values, plain, strict=True) if bare] or [0.0])
    if typical > _HIGHEST and not in_percent:
        warn("surface: the volatilities were read as percentages.")
    if in_percent or typical > _HIGHEST:
        values = [value / 100 if bare else value for value, bare in zip(values, plain, strict=True)]
    if in_percent and 0 < typical < 1:
        raise source.error(f"its header says percent, but a volatility of {typical:g}% is too low")
    typical = _median(values)
    low = max(typical / _OUTLIER, _LOWEST_VOLATILITY)
    high = min(_OUTLIER * typical, 2 * _HIGHEST)
    for cell, value in zip(cells, values, strict=True):
        if not low < value < high:
            cause = f"{cell.text} is no volatility, where the others are near {typical:.1%}"
            raise source.error(f"{cause}; correct it, or leave the cell empty", cell.line)
    return values
