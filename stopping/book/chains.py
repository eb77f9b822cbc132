"""Putting a book's rows into chains, in which each starts from the policy of the one before."""

import hashlib
import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

_LONGEST = 10  # rows; a chain has one worker, and is solved again whole if interrupted
_CLOSE = 0.2  # the share by which any number may differ between neighbours
_SMALL = 0.05  # numbers below this, such as rates, are compared as if they were this large
_MAY_DIFFER = "problem.process.", "problem.payoff.", "problem.exercise.maturity"


class Likeness(NamedTuple):
    family: bytes  # the digest of what neighbours must have in common
    numbers: tuple[tuple[float, ...], ...]  # those of each key that may differ


def likeness(config: dict[str, Any], shared: dict[Any, Any]) -> Likeness:
    """From a row's config, with dotted keys. `shared` holds one copy of the values that recur."""
    fixed, numbers = [], []
    for key, value in config.items():
        own = _numbers(value) if key.startswith(_MAY_DIFFER) else None
        if own is None or key.endswith(".assets"):
            fixed.append((key, value))
        else:
            fixed.append((key, len(own)))
        if own:
            numbers.append(shared.setdefault(own, own))
    family = hashlib.sha256(repr(fixed).encode()).digest()
    return Likeness(shared.setdefault(family, family), tuple(numbers))


def chains(rows: dict[int, Likeness]) -> list[list[int]]:
    """The rows' numbers. The chains depend on nothing else."""
    families: dict[bytes, list[tuple[Any, int]]] = defaultdict(list)
    for row, (family, numbers) in rows.items():
        families[family].append((numbers, row))
    found: list[list[int]] = []
    for members in families.values():
        members.sort()
        runs = [[members[0][1]]]
        for (before, _), (numbers, row) in itertools.pairwise(members):
            if not _close(before, numbers):
                runs.append([])
            runs[-1].append(row)
        for run in runs:
            parts = np.array_split(run, math.ceil(len(run) / _LONGEST))
            found += [part.tolist() for part in parts]
    return sorted(found, key=len, reverse=True)


def _numbers(value: Any) -> tuple[float, ...] | None:
    items = value if isinstance(value, list) else [value]
    return tuple(items) if all(type(item) in (int, float) for item in items) else None


def _close(*pair: Any) -> bool:
    first, second = (np.array([*itertools.chain(*numbers)]) for numbers in pair)
    size = np.maximum(abs(first), abs(second)).clip(_SMALL)
    return bool((abs(first - second) <= _CLOSE * size).all())
