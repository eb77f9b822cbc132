"""The volatilities and the correlation of forward rates, in the forms that a user may give."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stopping.errors import InputError, under
from stopping.problem.processes import correlation_input
from stopping.problem.processes.market import PLAUSIBLE_VOLATILITY, warn_of_percent
from stopping.reading import checks
from stopping.terms.grid import passed

Volatility = Callable[[float, np.ndarray], np.ndarray]
"""From a time and the rates' fixing times, [rate], or loadings [rate, factor]."""


class ByRate:
    """One value for each rate, or a row of them for each period of time."""

    def __init__(self, given: Any, rates: int) -> None:
        rows = given.tolist() if hasattr(given, "tolist") else given
        nested = checks.is_list(rows) and len(rows) and checks.is_list(rows[0])
        rows = [checks.numbers("volatility", row, low=0) for row in (rows if nested else [rows])]
        for row in rows:
            if row.ndim and len(row) != rates:
                raise InputError("volatility", f"has {len(row)} entries for {rates} periods")
        self.table = np.array([np.broadcast_to(row, rates) for row in rows])

    def __call__(self, time: float, fixings: np.ndarray) -> np.ndarray:
        return np.asarray(self.table[min(passed(fixings, time), len(self.table)) - 1])


class Humped:
    """(a + b s) exp(-c s) + d, for the time s to a rate's fixing."""

    def __init__(self, given: Any) -> None:
        self.terms = checks.numbers("abcd", given)
        if self.terms.shape != (4,):
            raise InputError("abcd", "must be a list of four numbers")

    def __call__(self, time: float, fixings: np.ndarray) -> np.ndarray:
        (a, b, c, d), left = self.terms, (fixings - time).clip(0)
        return np.asarray((a + b * left) * np.exp(-c * left) + d)


class ByTimeToFixing:
    """Linear between given times to a rate's fixing, and flat beyond them."""

    def __init__(self, knots: Any, values: Any) -> None:
        self.knots = np.atleast_1d(checks.numbers("to_fixing", knots, low=0))
        if (np.diff(self.knots) <= 0).any():
            raise InputError("to_fixing", "must increase")
        if not checks.is_list(values) or len(values) != len(self.knots):
            raise InputError("values", f"must be a list of {len(self.knots)} entries")
        rows = [checks.numbers(f"values[{i}]", row) for i, row in enumerate(values)]
        if len({row.shape for row in rows}) > 1:
            raise InputError("values", "must be all numbers, or all lists of one length")
        self.values = np.array(rows)

    def __call__(self, time: float, fixings: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(
            lambda y: np.interp(fixings - time, self.knots, y), 0, self.values
        )


def read_volatility(given: Any, fixings: np.ndarray) -> Volatility:
    volatility: Volatility
    if callable(given):
        volatility = given
    elif isinstance(given, Mapping):
        with under("volatility"):
            checks.known_keys(
                given, ("abcd",) if "abcd" in given else ("to_fixing", "values", "abcd")
            )
            if "abcd" in given:
                volatility = Humped(given["abcd"])
            else:
                volatility = ByTimeToFixing(given.get("to_fixing"), given.get("values"))
    else:
        volatility = ByRate(given, len(fixings))
    today = np.asarray(volatility(0.0, fixings), dtype=float)
    if today.ndim not in (1, 2) or len(today) != len(fixings) or not np.isfinite(today).all():
        raise InputError("volatility", "must give finite numbers [rate] or [rate, factor]")
    warn_of_percent("volatility", today, PLAUSIBLE_VOLATILITY)
    return volatility


def over_step(volatility: Volatility, fixings: np.ndarray, start: float, end: float) -> np.ndarray:
    """Each rate's volatility or loadings, with the root mean square that they have over a step.
    The rate whose period has begun keeps those of its fixing, or if they are 0, the next rate's."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = start + (end - start) * (nodes + 1) / 2
    current = passed(fixings, start) - 1
    values = np.array([volatility(float(time), fixings) for time in times], dtype=float)
    at_fixing = np.asarray(volatility(float(fixings[current]), fixings), dtype=float)[current:]
    values[:, :current] = 0
    values[:, current] = at_fixing[0] if at_fixing[0].any() else at_fixing[:2][-1]
    rows = values.reshape(len(nodes), len(fixings), -1)
    mean = np.tensordot(weights / 2, rows, 1)
    size = np.sqrt(weights / 2 @ np.square(rows).sum(2))
    scale = size / np.linalg.norm(mean, axis=1).clip(1e-12)
    return np.asarray(mean * scale[:, None]).reshape(values.shape[1:])


def read_correlation(given: Any, fixings: np.ndarray) -> np.ndarray:
    """The matrix [rate, rate]."""
    if isinstance(given, Mapping) and len(given) == 1:
        with under("correlation"):
            checks.known_keys(given, ("decay",))
            decay = checks.number("decay", given["decay"], low=0)
        return np.asarray(np.exp(-decay * abs(fixings[:, None] - fixings)))
    value = correlation_input.read_plain(given)
    if value.ndim and len(value) != len(fixings):
        raise InputError("correlation", f"has {len(value)} rows for {len(fixings)} periods")
    return correlation_input.as_matrix(value, len(fixings))


def reduced_root(correlation: np.ndarray, factors: int | None) -> np.ndarray:
    """The leading principal components [rate, factor], with each row scaled back to length 1."""
    variances, vectors = np.linalg.eigh(correlation)
    rank = int((variances > 1e-6 * len(variances)).sum())
    if factors is not None and factors > rank:
        cause = (
            f"exceeds the {rank} that the correlation has; set correlation, such as {{decay: 0.1}}"
        )
        raise InputError("factors", cause)
    root = (vectors * np.sqrt(variances.clip(0)))[:, ::-1][:, : factors or rank]
    lengths = np.linalg.norm(root, axis=1, keepdims=True)
    if lengths.min() < 1e-6:
        raise InputError("factors", "are too few for this correlation: a rate would not move")
    return np.asarray(root / lengths)


def principal(root: np.ndarray) -> np.ndarray:
    """The same correlation from as few factors as it needs, the most important first."""
    left, sizes, _ = np.linalg.svd(root, full_matrices=False)
    return np.asarray(left * sizes * np.where(left[-1] < 0, -1, 1))
