"""Putting a book's rows into chains, in which each starts from the policy of the one before."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

LONGEST = 10
_CLOSE = 0.2  # the share by which any number may differ between neighbours
_SMALL = 0.05  # numbers below this, such as rates, are compared as if they were this large
_MAY_DIFFER = "problem.process.", "problem.payoff.", "problem.exercise.maturity"


def chains(rows: dict[int, dict[str, Any]]) -> list[list[int]]:
    """From each row's config, with dotted keys. The chains depend on nothing else."""
    families: dict[str, list[tuple[list[float], int]]] = defaultdict(list)
    for row, config in rows.items():
        fixed, numbers = [], list[float]()
        for key, value in config.items():
            own = _numbers(value) if key.startswith(_MAY_DIFFER) else None
            fixed.append((key, value if own is None or key.endswith(".assets") else len(own)))
            numbers += own or []
        families[repr(fixed)].append((numbers, row))
    found: list[list[int]] = []
    for members in families.values():
        members.sort()
        runs = [[members[0][1]]]
        for (before, _), (numbers, row) in itertools.pairwise(members):
            if not _close(np.array(before), np.array(numbers)):
                runs.append([])
            runs[-1].append(row)
        for run in runs:
            found += [part.tolist() for part in np.array_split(run, -(-len(run) // LONGEST))]
    return sorted(found, key=len, reverse=True)


def _numbers(value: Any) -> list[float] | None:
    items = value if isinstance(value, list) else [value]
    return list(items) if all(type(item) in (int, float) for item in items) else None


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    size = np.maximum(abs(first), abs(second)).clip(_SMALL)
    return bool((abs(first - second) <= _CLOSE * size).all())
