"""Correlation between the assets' noises: none, one number, or a matrix."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from stopping import checks
from stopping.errors import InputError, under, warn
from stopping.files.tables import read_matrix
from stopping.kernels.tensors import Constant

MAX_MATRIX = 20_000


def load(key: str, given: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """A number as shape [], or a matrix, given or in a file; and the file's labels, if any."""
    if isinstance(given, str | Path):
        with under(key):
            return read_matrix(Path(given))
    if not checks.is_list(given):
        return checks.numbers(key, given), ()
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(key, "must be a matrix: rows of numbers, all of one length")
    for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
        raise InputError(key, f"row {row + 1}, column {column + 1} is {matrix[row, column]}")
    return matrix, ()


class Correlation:
    """Mixes independent normals with the symmetric square root of a correlation matrix.

    That root exists for a singular matrix too, and keeps normal i close to asset i. For equal
    correlation it is `own * z + shared * sum(z)`, which needs no matrix.
    """

    def __init__(self, value: np.ndarray, assets: int) -> None:
        self.root: Constant | None = None
        self.own, self.shared = 1.0, 0.0
        self.smallest: float
        """The matrix's smallest eigenvalue."""
        if value.ndim:
            _check_form(value)
            others = value[~np.eye(assets, dtype=bool)]
            if others.size and np.ptp(others) > 0:
                root, self.smallest = _root(value)
                self.root = Constant(root)
                return
            value = others[0] if others.size else np.array(0.0)
        rho = checks.number("correlation", float(value), -1, 1)
        if assets == 1 and rho:
            raise InputError("correlation", "has no effect on one asset; set assets or drop it")
        common = 1 + (assets - 1) * rho
        if common < -1e-12:
            raise InputError(
                "correlation",
                f"{rho:g} is impossible between {assets} assets (smallest eigenvalue "
                f"{common:.3g}); the least possible is {-1 / (assets - 1):.4g}",
            )
        self.own, self.smallest = math.sqrt(1 - rho), min(1 - rho, common)
        self.shared = (math.sqrt(max(common, 0)) - self.own) / assets

    def mix(self, noise: Tensor) -> Tensor:
        """Correlated standard normals [path, asset] from independent ones."""
        if self.root is not None:
            return noise @ self.root.like(noise)
        if not self.shared:
            return noise
        return (self.shared * noise.sum(1, keepdim=True)).add(noise, alpha=self.own)

    def unmix(self, noise: Tensor) -> Tensor:
        """The inverse of `mix`, for a matrix that is not singular."""
        if self.root is not None:
            return noise @ self._inverse.like(noise)
        share = self.shared / (self.own + noise.shape[1] * self.shared)
        return (noise - share * noise.sum(1, keepdim=True)) / self.own if share else noise

    @cached_property
    def _inverse(self) -> Constant:
        assert self.root is not None
        return Constant(np.linalg.inv(self.root.array))

    def loadings(self, exposure: np.ndarray) -> np.ndarray:
        """How a weighted sum [asset] of the correlated normals loads on the independent ones."""
        if self.root is not None:
            return np.asarray(self.root.array @ exposure)
        return np.asarray(self.own * exposure + self.shared * exposure.sum())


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
