"""A correlation as a user gives it: one number, a matrix, or loadings on common factors."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stopping.errors import InputError, under, warn
from stopping.files.matrices import Matrix, read_matrix
from stopping.problem.processes.correlation import Correlation, Dense, FactorModel, Uniform
from stopping.reading import checks

MAX_MATRIX = 20_000
SLOW_MATRIX = 1000
LOADINGS = "correlation.loadings"


def read(given: Any) -> tuple[str, Matrix | float]:
    """The form that is given, as its key, and its matrix or its number."""
    if isinstance(given, Mapping) and (len(given) < 2 or "loadings" in given):
        with under("correlation"):
            checks.known_keys(given, ("loadings",))
        return LOADINGS, read_matrix(LOADINGS, given.get("loadings"), symmetric=False)
    given = checks.plain(given)
    if isinstance(given, str | Path | Mapping) or checks.is_list(given):
        return "correlation", read_matrix("correlation", given, symmetric=True)
    return "correlation", checks.number("correlation", given)


def read_plain(given: Any) -> np.ndarray:
    """One number, as shape [], or a matrix, between things that have no names."""
    form, value = read(given)
    if form == LOADINGS:
        raise InputError("correlation", "must be one number or a matrix here, not loadings")
    return np.asarray(value.values if isinstance(value, Matrix) else value)


def as_matrix(value: np.ndarray, size: int) -> np.ndarray:
    """One number or a matrix as a checked matrix [size, size]."""
    correlation = from_value(value, size)
    root = np.array([correlation.loadings(unit) for unit in np.eye(size)])
    return np.asarray(root @ root.T)


def from_loadings(loadings: np.ndarray) -> Correlation:
    explained = (loadings**2).sum(1)
    for row in np.flatnonzero(explained > 1 + 1e-3)[:1]:
        cause = f"the squares of row {row + 1} add up to {explained[row]:.4g}, and 1 is the most"
        raise InputError(LOADINGS, f"{cause}; divide each row by its volatility")
    # Rounding may have pushed a row with no variance of its own a little over.
    return FactorModel(loadings / np.sqrt(explained.clip(1))[:, None])


def from_value(value: np.ndarray, assets: int) -> Correlation:
    """From one number or a matrix. The matrix's symmetric root exists even if it is singular."""
    if value.ndim:
        _check_form(value)
        others = value[~np.eye(assets, dtype=bool)]
        if others.size and np.ptp(others) > 0:
            if assets > SLOW_MATRIX:
                warn(
                    f"correlation: a full matrix of {assets:,} assets is slow, since a step costs "
                    "assets x assets. A factor model, correlation: {loadings: ...}, costs "
                    "assets x factors."
                )
            return Dense(*_root(value))
        value = others[0] if others.size else np.array(0.0)
    rho = checks.number("correlation", float(value), -1, 1)
    if assets == 1 and rho:
        raise InputError("correlation", "has no effect on one asset; set assets or drop it")
    if (common := 1 + (assets - 1) * rho) < -1e-12:
        raise InputError(
            "correlation",
            f"{rho:g} is impossible between {assets} assets (smallest eigenvalue "
            f"{common:.3g}); the least possible is {-1 / (assets - 1):.4g}",
        )
    return Uniform(assets, rho)


def _check_form(matrix: np.ndarray) -> None:
    rows, columns = matrix.shape
    if rows != columns:
        raise InputError("correlation", f"must be square, not {rows} by {columns}")
    if rows > MAX_MATRIX:
        raise InputError("correlation", f"has {rows:,} rows; the limit is {MAX_MATRIX:,}")
    faults = {
        "but the diagonal must be 1": np.diag(abs(np.diag(matrix) - 1) > 1e-6),
        "outside -1 to 1": abs(matrix) > 1 + 1e-6,
        "unlike its mirror image: the matrix must be symmetric": abs(matrix - matrix.T) > 1e-6,
    }
    for fault, where in faults.items():
        for i, j in np.argwhere(where)[:1]:
            place = f"row {i + 1}, column {j + 1}"
            raise InputError("correlation", f"{place} is {matrix[i, j]:g}, {fault}")


def _root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    smallest, size = eigenvalues[0], len(matrix)
    decimals = next((n for n in range(2, 9) if abs(matrix.round(n) - matrix).max() < 1e-12), 7)
    # Rounding every entry at random moves an eigenvalue by up to about this much.
    if smallest < -0.6 * math.sqrt(size) * 10.0**-decimals:
        raise InputError(
            "correlation",
            f"is not positive semi-definite: its smallest eigenvalue is {smallest:.3g}",
        )
    root = (vectors * np.sqrt(eigenvalues.clip(0))) @ vectors.T
    root /= np.linalg.norm(root, axis=0)
    if smallest < -1e-9 * size:
        warn(
            f"correlation: repaired a matrix that rounding made indefinite (smallest eigenvalue "
            f"{smallest:.2g}); no entry moved by more than {abs(root.T @ root - matrix).max():.2g}"
        )
    return root, float(smallest)
