"""The one reader of values that are labelled by asset. It takes pandas but needs none."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from stopping.errors import InputError
from stopping.reading import checks

Names = tuple[str, ...]


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def is_series(value: Any) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "index") and not is_frame(value)


def is_numbering(labels: Iterable[Any]) -> bool:
    """Whether labels only count, from 0 or from 1, as those that a tool makes up do."""
    texts = [str(label).strip() for label in labels]
    return any(texts == [str(first + i) for i in range(len(texts))] for first in (0, 1))


def names_in(key: str, labels: Iterable[Any]) -> Names:
    """Labels as asset names: none if they only count."""
    labels = list(labels)
    if any(isinstance(label, dt.date) for label in labels):
        raise InputError(key, "is labelled by dates, not by assets; a curve is {times, values}")
    return () if is_numbering(labels) else distinct(key, labels)


def distinct(key: str, labels: Iterable[Any]) -> Names:
    names = tuple(str(label).strip() for label in labels)
    if len(set(names)) < len(names):
        twice = next(name for i, name in enumerate(names) if name in names[:i])
        raise InputError(key, f"names {twice} twice")
    return names


def split(key: str, value: Any) -> tuple[Any, Names]:
    """A mapping, a Series or a one-column frame as its values and names. Anything else has none."""
    if is_frame(value) and 1 in value.shape:
        value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    if is_series(value):
        return value.tolist(), names_in(key, value.index)
    if isinstance(value, Mapping):
        return list(value.values()), distinct(key, value)
    return value, ()


def places(key: str, labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each of the names is among the labels, which must be the same ones. Letter case
    matters only if two of them differ by nothing else."""
    exact = any(len({each.casefold() for each in side}) < len(side) for side in (labels, names))
    fold = str if exact else str.casefold
    place = {fold(label): i for i, label in enumerate(labels)}
    wanted = set(map(fold, names))
    differences = {
        "lacks": [name for name in names if fold(name) not in place],
        "has the unknown": [label for label in labels if fold(label) not in wanted],
    }
    if causes := [f"{what} {listed(which)}" for what, which in differences.items() if which]:
        raise InputError(key, f"must name the same assets as the rest, but {' and '.join(causes)}")
    return [place[fold(name)] for name in names]


def listed(names: Sequence[str], most: int = 6) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def read_names(given: Any) -> Names:
    if given is None:
        return ()
    if not checks.is_list(given):
        raise InputError("names", f"must be a list, not {given!r}")
    return distinct("names", given.tolist() if hasattr(given, "tolist") else given)
