"""The shocks that move each asset's price and its other state, as sums of the process's normals."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.tensors import Constant
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.correlation import Correlation, Dense, FactorModel
from stopping.simulation.ownership import SHARED, Ownership, by_asset

MOST_OWN, MOST_SHARED = 2, 3  # shocks of an asset's other state, and of the state that all share
_NEW = 0.15  # a shock with a smaller share of its size left of its own is dropped
_SMALL = 1e-3  # a smaller weight in a unit vector is rounding
_FEW = 16  # normals in one shock, or shared by several, for which gathering beats a product
_CHEAP = 2**12  # entries of a matrix that is applied as it is


class Axes:
    """Weighted sums of the normals, from weights [factor, axis] that are mostly 0 if many."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = weights
        terms = int((weights != 0).sum(0).max(initial=1))
        self._matrix = Constant(weights) if weights.size <= _CHEAP or terms > _FEW else None
        self._first: int | None = None
        """Where the normals begin, if the axes are just a run of them."""
        if self._matrix is None:
            first, count = int(weights[:, 0].argmax()), weights.shape[1]
            if terms == 1 and np.array_equal(weights[first:].diagonal() > 0.999, [True] * count):
                self._first = first
            places = np.argpartition(weights == 0, terms - 1, axis=0)[:terms]
            self._places = Constant(places)
            self._weights = Constant(np.take_along_axis(weights, places, 0))

    def __call__(self, noise: Tensor) -> Tensor:
        """The sums [path, axis] of noise [path, factor]."""
        if self._matrix is not None:
            return noise @ self._matrix.like(noise)
        if self._first is not None:
            return noise[:, self._first : self._first + self.weights.shape[1]]
        total = noise.new_zeros(len(noise), self.weights.shape[1])
        places, weights = self._places.like(noise).long(), self._weights.like(noise)
        for place, weight in zip(places, weights, strict=True):
            total.addcmul_(noise.gather(1, place.expand(len(noise), -1)), weight)
        return total


class _Scattered(FactorModel):
    """A factor model whose normals may lie anywhere among the process's."""

    def __init__(self, root: np.ndarray, shared: np.ndarray) -> None:
        super().__init__(root[shared].T)
        self.factors, self.root = len(root), root
        self._parts = Axes(root * ~shared[:, None]), Axes(np.eye(len(root), dtype="f")[:, shared])

    def mix(self, noise: Tensor) -> Tensor:
        own, common = (part(noise) for part in self._parts)
        return own.addmm(common, self.common.like(noise).T)

    def loadings(self, exposure: np.ndarray) -> np.ndarray:
        return np.asarray(self.root @ exposure)


class OwnNoises:
    def __init__(self, ownership: Ownership) -> None:
        self.ownership, self.assets = ownership, ownership.process.assets

    @cached_property
    def correlation(self) -> Correlation:
        """That of the prices' shocks, with the way from the normals to them."""
        process = self.ownership.process
        if isinstance(process, CorrelatedPrices):
            return process.correlation
        root = self._prices.astype(float)
        root[0, ~root.any(0)] = 1  # an asset that never moves may follow any noise
        root /= np.linalg.norm(root, axis=0)
        shared = (root != 0).sum(1) > 1
        if root.size <= _CHEAP or shared.sum() > _FEW:
            return Dense(root)
        return _Scattered(root, shared)

    @cached_property
    def _prices(self) -> np.ndarray:
        return _unit(self.ownership.slopes[:, : self.assets])

    @cached_property
    def own(self) -> list[Axes]:
        """For each asset, the shocks of its other state that are no part of its price's."""
        slopes, owners = self.ownership.slopes, self.ownership.column_owners
        columns = by_asset(owners, self.assets)[:, 1:]
        found = [self._prices, *(np.zeros_like(self._prices) for _ in range(MOST_OWN))]
        counts = np.zeros(self.assets, int)
        for column in columns.T:
            left = _unit(slopes[:, column]) * (column >= 0)
            for earlier in found:
                left -= earlier * (earlier * left).sum(0)
            is_new = np.linalg.norm(left, axis=0) > _NEW
            counts += is_new
            for count, axes in enumerate(found[1:], start=1):
                chosen = is_new & (counts == count)
                axes[:, chosen] = _unit(left[:, chosen], _NEW / 3)
        return [Axes(axes) for axes in found[1:] if axes.any()]

    def of_prices(self, noise: Tensor) -> Tensor:
        """The prices' shocks [path, asset]."""
        return self.correlation.mix(noise[:, : self.correlation.factors])

    @cached_property
    def overlap(self) -> Constant:
        """[asset]: the covariance, all but 0, of a price's shock and the first of its `own`."""
        return Constant(self.of_prices(torch.tensor(self.own[0].weights.T).float()).diag().numpy())

    @cached_property
    def shared(self) -> Axes:
        """The main shocks of the state that belongs to no one asset."""
        slopes = _unit(self.ownership.slopes[:, self.ownership.column_owners == SHARED])
        axes, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
        return Axes(axes[:, sizes > _NEW][:, :MOST_SHARED])


def _unit(weights: np.ndarray, least: float = _SMALL) -> np.ndarray:
    """Columns of length 1, or 0, without their small entries."""
    weights = weights * (abs(weights) > least * abs(weights).max(0, initial=0))
    return np.asarray(weights / np.linalg.norm(weights, axis=0).clip(1e-30))
