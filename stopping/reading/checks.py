"""Argument checks for the constructors, and the limits on size."""

import difflib
import math
import os
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stopping.errors import InputError

MAX_ASSETS = 100_000
MAX_DATES = 100_000
# Simulation is in float32, and squares of these numbers must still fit.
MAX_MAGNITUDE = 1e15
_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(%|bps?)\s*", re.IGNORECASE)
T = TypeVar("T")


def plain(value: Any) -> Any:
    """A number of any library, or text like 20% or 80bp, as Python's own. The rest as it is."""
    if isinstance(value, str) and (found := _WITH_UNIT.fullmatch(value)):
        return float(Decimal(found[1]) / (100 if found[2] == "%" else 10_000))
    if isinstance(value, Decimal | Fraction):
        return float(value)
    return value.item() if getattr(value, "ndim", None) == 0 else value


def number(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(key, f"must be a number, not {reprlib.repr(value)}")
    if not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
        raise InputError(key, f"must be a finite number within {MAX_MAGNITUDE:g}, not {value}")
    if float(value) < low:
        raise InputError(key, f"must be at least {low:g}, not {value}")
    if float(value) > high:
        raise InputError(key, f"must be at most {high:,.10g}, not {value}")
    return float(value)


def positive(key: str, value: Any) -> float:
    if (checked := number(key, value)) <= 0:
        raise InputError(key, f"must be above 0, not {value}")
    return checked


def count(key: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    if not (checked := number(key, value, low, high)).is_integer():
        raise InputError(key, f"must be a whole number, not {value}")
    return int(checked)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value := plain(value), bool):
        raise InputError(key, f"must be true or false, not {reprlib.repr(value)}")
    return value


def choice(key: str, value: Any, options: Collection[str]) -> str:
    """The option that the value names, in any letter case and with any word separator."""
    for option in options:
        if isinstance(value, str) and bare(value) == bare(option):
            return option
    raise InputError(key, f"must be one of {', '.join(options)}, not {reprlib.repr(value)}")


def bare(name: str) -> str:
    """A name without its letter case and word separators."""
    return re.sub("[-_ ]", "", name.casefold())


def instance(key: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InputError(key, f"must be a {kind.__name__}, not {type(value).__name__}")
    return value


def path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(key, f"must be a path, not {type(value).__name__}")
    return Path(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def numbers(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> np.ndarray:
    """One number, as shape [], or a list of them, as [n]."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not is_list(value):
        return np.array(number(key, value, low, high))
    if not len(value):
        raise InputError(key, "must not be an empty list")
    return np.array([number(f"{key}[{i}]", item, low, high) for i, item in enumerate(value)])


def asset_count(assets: int | None, **shapes: tuple[int, ...]) -> int:
    """The number of assets, on which `assets` and every per-asset argument must agree."""
    sizes = {key: shape[0] for key, shape in shapes.items() if shape}
    if assets is not None:
        sizes = {"assets": count("assets", assets), **sizes}
    source, size = next(iter(sizes.items()), ("assets", 1))
    for key, other in sizes.items():
        if other != size:
            raise InputError(key, f"has {other} entries, but {source} gives {size} assets")
    return count("assets", size, high=MAX_ASSETS)


def known_keys(given: Iterable[Any], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            raise InputError(str(key), f"unknown key; {hint}")


def records(key: str, value: Any, *fields: str) -> list[Mapping[str, Any]]:
    """A list of mappings that each hold exactly `fields`."""
    if not is_list(value) or any(
        not isinstance(entry, Mapping) or set(entry) != set(fields) for entry in value
    ):
        raise InputError(key, f"must be a list of {{{', '.join(fields)}}}")
    return list(value)
