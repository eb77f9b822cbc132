"""The forms in which the assets' surfaces may be given."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stopping.errors import InputError, under
from stopping.files.quotes import Columns, read_quotes
from stopping.problem.processes.market import PLAUSIBLE_VOLATILITY, warn_of_percent
from stopping.problem.smiles.ssvi import ARBITRAGE_LIMIT
from stopping.reading import checks, labels
from stopping.reading.dates import Time, read_curve_time
from stopping.reading.labels import Names

LEVELS = "strike", "moneyness", "forward_moneyness"
_COLUMN_KEYS = {*LEVELS, "strikes", "volatility", "volatilities", "time", "times", "expiry"}


@dataclass(frozen=True)
class SsviParameters:
    volatility: float
    rho: float
    eta: float

    def written_out(self) -> dict[str, Any]:
        return {"ssvi": dict(vars(self))}


class Quotes:
    """One asset's, as arrays [quote]. `key` is blamed for them."""

    def __init__(self, key: str, columns: Columns) -> None:
        self.key, self._columns = key, columns
        (self.kind,) = (name for name in LEVELS if name in columns)
        read = {time: read_curve_time(key, time) for time in set(columns["time"])}
        self.times: list[Time] = [read[time] for time in columns["time"]]
        self.levels = np.array(columns[self.kind])
        self.volatilities = np.array(columns["volatility"])
        self.forwards = np.array(columns["forward"]) if "forward" in columns else None
        self.years = np.array(columns["years"]) if "years" in columns else None

    def written_out(self) -> dict[str, Any]:
        return self._columns

    def name(self, quote: int) -> str:
        """Such as `2027-06-18, strike 95`."""
        time, level = self.times[quote], self.levels[quote]
        when = f"{time:.4g} years" if type(time) is float else str(time)
        return f"{when}, " + (f"strike {level:g}" if self.kind == "strike" else f"{100 * level:g}%")


Surface = SsviParameters | Quotes


class Surfaces:
    """One for all assets, a list of them, or some by name."""

    def __init__(self, given: Any) -> None:
        self._names: Names = ()
        self._has_more = False  # a table of many assets may hold some that are not wanted
        self._is_one = not _is_several(given)
        if self._is_one:
            by_name = _read("surface", given)
            self._is_one = len(by_name) == 1
            self._each = list(by_name.values())
            if "" not in by_name:
                self._names, self._has_more = tuple(by_name), True
        elif isinstance(given, Mapping):
            self._names = labels.distinct("surface", given)
            pairs = zip(self._names, given.values(), strict=True)
            self._each = [_own(f"surface.{name}", each, name) for name, each in pairs]
        else:
            self._each = [_own(f"surface[{i}]", each, "") for i, each in enumerate(given)]

    def names_and_shape(self) -> tuple[Names, tuple[int, ...]]:
        """For a process that names no assets itself."""
        return ((), ()) if self._is_one else (self._names, (len(self._each),))

    def _ordered(self, names: Names) -> list[Surface]:
        if not (names and self._names):
            return self._each
        wanted = {name.casefold() for name in names}
        kept = [n for n in self._names if n.casefold() in wanted or not self._has_more]
        places = labels.places("surface", kept or self._names, names)
        return [self._each[self._names.index(kept[place])] for place in places]

    def for_assets(self, names: Names, spots: np.ndarray) -> tuple[Surface, ...]:
        each = self._ordered(names)
        if not self._is_one:
            checks.asset_count(len(spots), surface=(len(each),))
            return tuple(each)
        if isinstance(each[0], Quotes) and each[0].kind == "strike" and np.ptp(spots):
            cause = (
                "has one asset's strikes, but the spots differ; give a list, or a mapping by name"
            )
            raise InputError("surface", cause)
        return tuple(each * len(spots))

    def written_out(self, names: Names) -> Any:
        """As plain data, so that a run does not depend on the files."""
        each = [surface.written_out() for surface in self._ordered(names)]
        if self._is_one:
            return each[0]
        return dict(zip(names, each, strict=True)) if names else each


def _is_several(given: Any) -> bool:
    if isinstance(given, Mapping):
        keys = {str(key).casefold() for key in given}
        is_table = keys & _COLUMN_KEYS or (len(keys) > 2 and all(map(_is_column, given.values())))
        return bool(keys) and not (is_table or keys & {"ssvi", "file", "rho", "eta"})
    if not isinstance(given, Sequence) or isinstance(given, str) or not given:
        return False
    is_row = _is_column(given[0]) or (isinstance(given[0], Mapping) and _is_record(given[0]))
    return not is_row


def _is_column(value: Any) -> bool:
    if not checks.is_list(value) or labels.is_frame(value) or not len(value):
        return False
    return not any(isinstance(each, Mapping) or checks.is_list(each) for each in value)


def _is_record(entry: Mapping[str, Any]) -> bool:
    nested = any(isinstance(each, Mapping) or checks.is_list(each) for each in entry.values())
    return not nested and not {"file", "eta"} & set(entry)


def _own(key: str, given: Any, name: str) -> Surface:
    by_name = _read(key, given)
    own = [each for label, each in by_name.items() if label.casefold() == name.casefold()]
    if len(by_name) > 1 and not own:
        raise InputError(
            key, f"holds the quotes of {labels.listed(list(by_name))}, not of one asset"
        )
    return own[0] if own else next(iter(by_name.values()))


def _read(key: str, given: Any) -> dict[str, Surface]:
    with under(key):
        if isinstance(given, Mapping) and "file" in given:
            checks.known_keys(given, ("file",))
            given = checks.path("file", given["file"])
        if isinstance(given, Mapping) and {"ssvi", "rho", "eta"} & set(given):
            if "ssvi" not in given:
                raise InputError("", "SSVI is written {ssvi: {volatility, rho, eta}}")
            checks.known_keys(given, ("ssvi",))
            with under("ssvi"):
                return {"": _ssvi(given["ssvi"])}
        if isinstance(checks.plain(given), int | float):
            return {"": SsviParameters(_volatility("", given), 0.0, 0.0)}
        if not (isinstance(given, str | os.PathLike | Mapping) or checks.is_list(given)):
            raise InputError("", "must be a table of quotes, or {ssvi: {volatility, rho, eta}}")
        tables = read_quotes(os.fspath(given) if isinstance(given, os.PathLike) else given)
    return {name: Quotes(_key(key, name), columns) for name, columns in tables.items()}


def _key(key: str, name: str) -> str:
    return f"{key}.{name}" if name and key == "surface" else key


def _volatility(key: str, given: Any) -> float:
    volatility = checks.number(key, checks.positive(key, given), 1e-4)
    warn_of_percent("surface", np.array(volatility), PLAUSIBLE_VOLATILITY)
    return volatility


def _ssvi(given: Any) -> SsviParameters:
    if not isinstance(given, Mapping):
        raise InputError("", "must be {volatility, rho, eta}")
    keys = "volatility", "rho", "eta"
    checks.known_keys(given, keys)
    for key in keys:
        if key not in given:
            raise InputError(key, "is required")
    rho = checks.number("rho", given["rho"], -0.999, 0.999)
    eta = checks.number("eta", given["eta"], 0)
    if eta > (most := (ARBITRAGE_LIMIT / (1 + abs(rho))) ** 0.5):
        raise InputError("eta", f"allows arbitrage; with rho {rho:g} it can be at most {most:.4g}")
    return SsviParameters(_volatility("volatility", given["volatility"]), rho, eta)
