"""The one reader of a curve that comes as a table: a file, a DataFrame or a Series."""

import datetime as dt
import itertools
import math
import re
from typing import Any

from stopping.errors import InputError
from stopping.files.curve_rows import Cells, CurveRows
from stopping.files.tables import Row, is_number
from stopping.reading import checks, labels
from stopping.reading.dates import Tenor, Time, looks_like_a_date, read_curve_time, read_month

_TIME_WORDS = {"time", "date", "tenor", "maturity", "term", "expiry", "pillar", "delivery", "t"}
_TIME_UNITS = {"days": "D", "weeks": "W", "months": "M", "years": ""}
_START_WORDS, _END_WORDS = {"start", "from", "begin"}, {"end", "to", "until"}
_KIND_WORDS = {
    "discount": {"discount", "df"},
    "zero": {"zero", "spot", "implied"},
    "forward": {"forward", "fwd"},
}
_SAME_KIND = {"average": "zero", "from": "forward"}  # as a header would name it
_UNITS = {"%": 100, "pct": 100, "percent": 100, "bp": 10_000, "bps": 10_000}
# A larger number without a unit was probably meant as a percentage.
_HIGHEST = {"rates": 0.5, "volatilities": 5, "prices": math.inf}
_HIGHEST_DISCOUNT_FACTOR = 1.1  # above 1 where rates are negative
# Headers of rates that are not continuously compounded over the model's years.
_OTHER_RATES = re.compile(
    r"\b(par|swap|simple|semi\w*|annual(ly)?|quarterly|monthly|s\.?a|360)\b", re.IGNORECASE
)


def words_of(cell: str) -> set[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", cell)
    return set(re.findall(r"[^\W\d_]+|%", spaced.casefold()))


def names_a_time(name: Any) -> bool:
    words = words_of(str(name))
    singular = {word.removesuffix("s") for word in words}
    is_edge = bool(words) and words <= _START_WORDS | _END_WORDS | {"period"}
    return is_edge or bool(singular & {*_TIME_WORDS, "month"} or words & set(_TIME_UNITS))


def read_curve(
    given: Any, of: str, kind: str | None = None, column: Any = None, unit: Any = None
) -> dict[str, Any]:
    """`{times, values}` in order of time, and `kind` if that or the table's header gives one.

    `of` is what the values are: `rates`, `volatilities` or `prices`. Several columns that nothing
    chooses between give a mapping by name at each time.
    """
    source = CurveRows(given)
    unit = None if unit is None else checks.choice("unit", unit, ("%", "bp"))
    place = _time_column(source)
    chosen = _value_columns(source, place, kind, column)
    said = _kind(source.names[chosen[0]]) if of != "prices" else None
    if said and kind and said != _SAME_KIND.get(kind, kind):
        raise source.error(f"its column {source.names[chosen[0]]} does not fit kind {kind}")
    starts, ends = (_column_named(source, words) for words in (_START_WORDS, _END_WORDS))
    if starts is not None and kind in (None, "from") and said in (None, "forward"):
        place, kind = starts, "from"
    elif starts is not None and ends is not None:
        place = ends
    kind = kind or said
    times = [time_in(source, row, place, source.names[place]) for row in source.rows]
    series = {source.names[i]: _values(source, i, kind, of, unit) for i in chosen}
    order = _order(source, [time for time, _ in times])
    spelled = [times[i][1] for i in order]
    if kind == "from" and ends is not None and ends != place:
        # The last value is quoted up to its end.
        _, last = time_in(source, source.rows[order[-1]], ends, source.names[ends])
        if last != spelled[-1]:
            spelled.append(last)
            order.append(order[-1])
    rows = [{name: values[i] for name, values in series.items()} for i in order]
    values = [next(iter(row.values())) if len(row) == 1 else row for row in rows]
    return {"times": spelled, "values": values} | ({"kind": kind} if kind else {})


def _column_named(source: CurveRows, words: set[str]) -> int | None:
    """A column of times with one of the words in its header, unless all its cells are the same."""
    for place, name in enumerate(source.names):
        if words & words_of(name) and names_a_time(name) and len(set(source.column(place))) > 1:
            return place
    return None


def _counts_rows(source: CurveRows, place: int) -> bool:
    unnamed = words_of(source.names[place]) <= {"unnamed", "index", "id", "no", "row"}
    return unnamed and len(source.names) > 2 and labels.is_numbering(source.column(place))


def _time_column(source: CurveRows) -> int:
    """The first that is named like one, but not a curve's own date, repeated on every row."""
    places = [i for i in range(len(source.names)) if not _counts_rows(source, i)]
    varied = [i for i in places if len(set(source.column(i))) > 1] or places
    return next((i for i in (*varied, *places) if names_a_time(source.names[i])), varied[0])


def _kind(name: str) -> str | None:
    words = words_of(name)
    if words & {"rate", "rates", *_UNITS} and not words & {"factor", "factors"}:
        words -= {"discount"}  # a discount rate is no discount factor
    return next((kind for kind, own in _KIND_WORDS.items() if own & words), None)


def _value_columns(source: CurveRows, time: int, kind: str | None, column: Any) -> list[int]:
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
    wanted = _SAME_KIND.get(kind or "", kind or "")
    fitting = [place for place in places if _kind(names[place]) == wanted]
    if len(fitting) == 1:
        return fitting
    distinct_names = {names[i] for i in places} - {""}
    if len(places) > 1 and len(distinct_names) < len(places):
        raise source.error("has several columns of values, and no header that tells them apart")
    return places


def time_in(source: Cells, row: Row, place: int, header: str) -> tuple[Time, Any]:
    """A row's time, and how a config would spell it."""
    cell = row.cells[place].strip()
    spelled: Any = cell
    if is_number(cell):
        units = [unit for word, unit in _TIME_UNITS.items() if word in words_of(header)]
        number = source.number(row, place)
        spelled = f"{number:g}{units[0]}" if units and units[0] else number
    try:
        time = read_curve_time("", spelled)
    except InputError as error:
        raise source.error(error.cause if cell else "the time is missing", row.line) from None
    if type(time) is float and (meant := looks_like_a_date(time)):
        cause = f"{cell} looks like {meant}, not like years; write a date like 2027-03-19"
        raise source.error(cause, row.line)
    if read_month(cell):
        return time, cell
    return time, time if type(time) is float else str(time)


def _values(
    source: CurveRows, place: int, kind: str | None, of: str, given: str | None
) -> list[float]:
    """`given` is the unit of plain numbers, in place of the header's."""
    name, cells = source.names[place], source.column(place)
    if of == "rates" and kind != "discount" and _OTHER_RATES.search(name.replace("_", " ")):
        cause = "give continuously compounded zero or forward rates, or discount factors"
        raise source.error(f"cannot use the rates of its column {name}; {cause}")
    unit = next((_UNITS[word] for word in (given, *words_of(name)) if word in _UNITS), 1)
    bare = [not re.search("(?i)(%|bps?)$", cell) for cell in cells]
    values = [
        source.number(row, place) / (unit if plain else 1)
        for row, plain in zip(source.rows, bare, strict=True)
    ]
    for row, value, plain in zip(source.rows, values, bare, strict=True):
        if plain and unit == 1 and kind != "discount" and abs(value) > _HIGHEST[of]:
            remedy = "set unit: '%'"
            if of == "rates" and value <= _HIGHEST_DISCOUNT_FACTOR:
                remedy += ", or kind: discount"
            raise source.error(f"{value:g} would be {100 * value:g}%; {remedy}", row.line)
    return values


def _order(source: CurveRows, times: list[Time]) -> list[int]:
    """Dates among tenors can be ordered only by a valuation date, so they stay as they are."""
    order = list(range(len(times)))
    if len({isinstance(time, dt.date) for time in times}) == 1:
        order.sort(key=times.__getitem__)
    for before, after in itertools.pairwise(order):
        time = times[after]
        if time == times[before]:
            shown = time if isinstance(time, dt.date | Tenor) else f"{time:g}"
            raise source.error(f"has the time {shown} twice", source.rows[after].line)
    return order
