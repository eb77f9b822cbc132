"""Which cells of a table make up each quote of an implied volatility."""

import re
from typing import NamedTuple

from stopping.errors import warn
from stopping.files.curve_rows import TOO_MANY_CELLS, Cells, is_time
from stopping.files.curves import names_a_time, words_of
from stopping.files.tables import Row, is_number
from stopping.reading import labels

STRIKE = "strike"
_EXPIRY = {"expiry", "expiries", "expiration", "maturities", "exp", "dte", "ttm", "tau", "day"}
_NO_EXPIRY = {"quote", "quoted", "trade", "valuation", "as", "asof", "last", "snapshot", "pricing"}
_VOLATILITY = {"volatility", "volatilities", "vol", "vols", "iv", "ivol", "sigma", "impliedvol"}
_NAME = {"name", "ticker", "symbol", "underlying", "underlier", "asset", "share", "index"}
_FORWARD, _PERCENT = {"forward", "fwd"}, {"%", "pct", "percent"}
_CARRY = {"rate", "rates", "yield", "dividend", "div", "discount", "spot", "r", "q"}
_COUNTED = {"days", "day", "dte", "weeks", "months"}
_NEEDED = "it needs columns named like expiry, strike (or moneyness) and volatility"


class Cell(NamedTuple):
    text: str
    line: int
    column: int

    def row(self) -> Row:
        return Row(self.line, [""] * self.column + [self.text])


class Quote(NamedTuple):
    name: str
    time: Cell
    level: Cell
    volatilities: list[Cell]  # one, or a bid and an ask
    others: dict[str, Cell]


class Layout(NamedTuple):
    quotes: list[Quote]
    time_header: str
    level_kind: str
    in_logarithms: bool  # the levels
    in_percent: bool  # the volatilities
    is_grid: bool


def layout_of(source: Cells, rows: list[Row]) -> Layout:
    if len(rows) < 2:
        raise source.error("holds no quotes")
    header = [cell.strip() for cell in rows[0].cells]
    width = max(len(row.cells) for row in rows)
    if len(header) == width - 1 and source.table is not None and source.table.delimiter == " ":
        header.insert(0, "")  # R leaves its row names unnamed
    body = []
    for row in rows[1:]:
        if len(row.cells) > len(header):
            raise source.error(TOO_MANY_CELLS, row.line)
        padded = row.cells + [""] * (len(header) - len(row.cells))
        body.append([Cell(text.strip(), row.line, column) for column, text in enumerate(padded)])
    if not any(map(_is_label, header[1:])):
        return _long(source, header, body)
    if is_time(header[0]):
        raise source.error(f"has no header; {_NEEDED}")
    across = [Cell(text, rows[0].line, column) for column, text in enumerate(header)][1:]
    return _grid(source, header[0], across, body)


def _is_label(text: str) -> bool:
    return text.upper() == "ATM" or (any(map(str.isdigit, text)) and is_time(text))


def _names_expiry(header: str) -> bool:
    words = words_of(header)
    return (names_a_time(header) or bool(words & _EXPIRY)) and not words & _NO_EXPIRY


def _level_kind(header: str) -> str | None:
    words, ratio = words_of(header), re.search(r"(?i)\bk\s*/\s*([sf])0?\b", header)
    if ratio or words & {"moneyness", "logmoneyness"} or (_in_logarithms(header) and "k" in words):
        on_spot = "spot" in words or (ratio is not None and ratio[1] in "sS")
        on_forward = ratio or words & _FORWARD or _in_logarithms(header)
        return "forward_moneyness" if on_forward and not on_spot else "moneyness"
    if words & {"strike", "strikes"} or words == {"k"}:
        if words & {*_PERCENT, "relative", "rel"}:
            return "forward_moneyness" if words & _FORWARD else "moneyness"
        return STRIKE
    return None


def _in_logarithms(header: str) -> bool:
    return bool(words_of(header) & {"log", "ln", "logmoneyness"})


def _long(source: Cells, header: list[str], body: list[list[Cell]]) -> Layout:
    def named(words: set[str]) -> list[int]:
        return [i for i, name in enumerate(header) if words_of(name) & words]

    def required(what: str, places: list[int], most: int = 1) -> list[int]:
        if len(places) > most:
            found = labels.listed([header[i] for i in places])
            raise source.error(f"has several columns of {what}: {found}; keep one")
        if not places and what == "strikes" and named({"delta"}):
            raise source.error("is quoted by delta; give each quote's strike or moneyness")
        if not places:
            found = labels.listed([name for name in header if name])
            raise source.error(f"has no column of {what} among {found}; {_NEEDED}")
        return places

    sides = [i for i in named(_VOLATILITY) if not words_of(header[i]) & {"local", "normal", "atm"}]
    sides = [i for i in sides if i in named({"mid"})] or sides
    two_sided = len(set(sides) & set(named({"bid", "ask", "offer"}))) == 2
    sides = required("implied volatilities", sides, most=2 if two_sided else 1)
    levels = [i for i, name in enumerate(header) if _level_kind(name) and i not in sides]
    strikes = [i for i in levels if _level_kind(header[i]) == STRIKE]
    (level,) = required("strikes", strikes or levels)
    times, others = _expiries(header, body, [*sides, *levels])
    (time,) = required("expiries", times)
    if forwards := [i for i in named(_FORWARD) if i not in (*sides, *levels, *named(_CARRY))]:
        others["forward"] = forwards[0]
    names = [i for i in named(_NAME) if _holds_names(header[i], [row[i].text for row in body])]
    if unused := [header[i] for i in named(_CARRY) if i not in (*sides, *levels)]:
        warn(
            f"surface: its column {unused[0]} is not used. The forwards come from the process's "
            "spot, rate and dividends."
        )
    quotes = [
        Quote(
            row[names[0]].text if names else "",
            row[time],
            row[level],
            [row[i] for i in sides],
            {key: row[i] for key, i in others.items()},
        )
        for row in body
    ]
    return Layout(
        quotes,
        time_header=header[time],
        level_kind=_level_kind(header[level]) or STRIKE,
        in_logarithms=_in_logarithms(header[level]),
        in_percent=sides[0] in named(_PERCENT),
        is_grid=False,
    )


def _holds_names(header: str, cells: list[str]) -> bool:
    """Not the codes of single contracts, nor the numbers of rows."""
    words = words_of(header)
    is_price = words & {"price", "last", "level", "spot", "bid", "ask"}
    return (
        not is_price
        and 2 * len(set(cells)) <= len(cells)
        and not any("." in c and is_number(c) for c in cells)
    )


def _expiries(
    header: list[str], body: list[list[Cell]], taken: list[int]
) -> tuple[list[int], dict[str, int]]:
    """The columns that could hold them, and one of years that stands beside dates."""
    places = [i for i, name in enumerate(header) if _names_expiry(name) and i not in taken]
    # A column that is the same in every row is the day of the quotes.
    places = [i for i in places if len({row[i].text for row in body}) > 1] or [
        i for i in places if len(places) == 1 or words_of(header[i]) != {"date"}
    ]
    dated = [
        i for i in places if re.search(r"\d{4}|\d[/.-]\w+[/.-]\d", _not_years(body[0][i].text))
    ]
    if len(dated) != 1:
        return places, {}
    years = [i for i in places if is_number(body[0][i].text) and i not in dated]
    years = [i for i in years if not words_of(header[i]) & _COUNTED]
    return dated, {"years": years[0]} if years else {}


def _not_years(text: str) -> str:
    return "" if is_number(text) and not re.fullmatch(r"\d{8}", text) else text


def _grid(source: Cells, corner: str, across: list[Cell], body: list[list[Cell]]) -> Layout:
    down = [row[0] for row in body]
    by_delta = "is quoted by delta; give strikes or moneyness"
    for cell in (*across, *down):
        if _is_label(cell.text):
            continue
        if re.search(r"(?i)\d\s*(d|delta)\s*[pc]|delta", f"{cell.text} {corner}"):
            raise source.error(by_delta, cell.line)
        raise source.error(f"{cell.text!r} is neither an expiry nor a strike", cell.line)
    if "delta" in words_of(corner):
        raise source.error(by_delta)
    times_down = _times_run_down(source, corner, down, across)
    quotes = []
    for left, *cells in body:
        for top, cell in zip(across, cells, strict=True):
            time, level = (left, top) if times_down else (top, left)
            quotes.append(Quote("", time, level, [cell], {}))
    kind = _level_kind(corner) or STRIKE
    return Layout(quotes, corner, kind, _in_logarithms(corner), in_percent=False, is_grid=True)


def _times_run_down(source: Cells, corner: str, down: list[Cell], across: list[Cell]) -> bool:
    def are_levels(cells: list[Cell]) -> bool:
        return any(cell.text.endswith("%") or cell.text.upper() == "ATM" for cell in cells)

    def are_times(cells: list[Cell]) -> bool:
        return not are_levels(cells) and any(_not_years(cell.text) for cell in cells)

    says_down = are_times(down) or are_levels(across)
    says_across = are_times(across) or are_levels(down)
    if says_down != says_across:
        return says_down
    if says_down:
        raise source.error("has expiries on both of its edges, or strikes on both")
    parts = re.split(r"\\|\|| / | by | vs ", corner)
    if len(parts) == 1:
        parts = corner.split("/")
    if len(parts) == 2 and any(_names_expiry(part) or _level_kind(part) for part in parts):
        return _names_expiry(parts[0]) or _level_kind(parts[1]) is not None
    rows, columns = ([source.number(c.row(), c.column) for c in each] for each in (down, across))
    in_years = not words_of(corner) & _COUNTED
    if in_years and (min(rows) > max(columns) or min(columns) > max(rows)):
        return rows[0] < columns[0]
    if _names_expiry(corner) != (_level_kind(corner) is not None):
        return _names_expiry(corner)
    remedy = "write expiry\\strike or strike\\expiry in its corner"
    raise source.error(f"could have its expiries down or across; {remedy}")
