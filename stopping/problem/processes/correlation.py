"""How independent normals are mixed into the assets' correlated shocks."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.tensors import Constant


class Correlation(ABC):
    """A correlation matrix C, held in the form that is cheapest to apply."""

    assets: int
    factors: int
    """How many independent normals it mixes. Normal i lies close to asset i."""
    smallest: float
    """A lower bound on the smallest eigenvalue."""
    cost: float = 0.0
    """The work of one `mix` or `times` for one path, in the units of `Simulator.cost`."""

    @abstractmethod
    def mix(self, noise: Tensor) -> Tensor:
        """Correlated standard normals [path, asset] from independent ones [path, factor]."""

    @abstractmethod
    def times(self, exposure: Tensor) -> Tensor:
        """C times each row of exposures [path, asset]."""

    @abstractmethod
    def solve(self, shocks: Tensor) -> Tensor:
        """The inverse of `times`, if C is not singular."""

    @abstractmethod
    def rows(self, assets: Tensor, like: Tensor) -> Tensor:
        """The correlations [path, asset or 1] of one asset a path with the others. Its own entry
        is undefined."""

    @abstractmethod
    def between(self, first: Tensor, second: Tensor, like: Tensor) -> Tensor:
        """The correlations of pairs of different assets, whose numbers have one shape."""

    @abstractmethod
    def loadings(self, exposure: np.ndarray) -> np.ndarray:
        """How a weighted sum [asset] of the shocks loads on the independent normals [factor]."""

    def in_words(self) -> str:
        return "From a matrix"


class Uniform(Correlation):
    """One correlation between all. Its symmetric square root is `own * z + shared * sum(z)`."""

    def __init__(self, assets: int, rho: float = 0.0) -> None:
        self.assets = self.factors = assets
        self.rho, common = rho, 1 + (assets - 1) * rho
        self.own, self.smallest = math.sqrt(1 - rho), min(1 - rho, common)
        self.shared = (math.sqrt(max(common, 0)) - self.own) / assets

    def mix(self, noise: Tensor) -> Tensor:
        if not self.shared:
            return noise
        return (self.shared * noise.sum(1, keepdim=True)).add(noise, alpha=self.own)

    def times(self, exposure: Tensor) -> Tensor:
        return self.mix(self.mix(exposure))

    def solve(self, shocks: Tensor) -> Tensor:
        if not self.shared:
            return shocks
        share = self.rho / (1 + (self.assets - 1) * self.rho)
        return (shocks - share * shocks.sum(1, keepdim=True)) / (1 - self.rho)

    def rows(self, assets: Tensor, like: Tensor) -> Tensor:
        return like.new_full((1, 1), self.rho)

    def between(self, first: Tensor, second: Tensor, like: Tensor) -> Tensor:
        return like.new_full((), self.rho).expand(first.shape)

    def loadings(self, exposure: np.ndarray) -> np.ndarray:
        return np.asarray(self.own * exposure + self.shared * exposure.sum())

    def in_words(self) -> str:
        rho = 1 - self.own**2
        return f"{rho:g} between any two assets" if rho else "None: independent assets"


class Dense(Correlation):
    """Any matrix, from a root [factor, asset] whose columns have length 1."""

    def __init__(self, root: np.ndarray, smallest: float = 0.0) -> None:
        self.root, self.smallest = Constant(root), smallest
        self.factors, self.assets = root.shape
        self.cost = root.size / 100

    @cached_property
    def matrix(self) -> Constant:
        return Constant(self.root.array.T @ self.root.array)

    @cached_property
    def _inverse(self) -> Constant:
        return Constant(np.linalg.inv(self.matrix.array))

    def mix(self, noise: Tensor) -> Tensor:
        return noise @ self.root.like(noise)

    def times(self, exposure: Tensor) -> Tensor:
        return exposure @ self.matrix.like(exposure)

    def solve(self, shocks: Tensor) -> Tensor:
        return shocks @ self._inverse.like(shocks)

    def rows(self, assets: Tensor, like: Tensor) -> Tensor:
        return self.matrix.like(like).index_select(0, assets)

    def between(self, first: Tensor, second: Tensor, like: Tensor) -> Tensor:
        places = torch.add(second, first, alpha=self.assets)
        return self.matrix.like(like).flatten().index_select(0, places.flatten()).view(places.shape)

    def loadings(self, exposure: np.ndarray) -> np.ndarray:
        return np.asarray(self.root.array @ exposure)


class FactorModel(Correlation):
    """Loadings [asset, common factor], and the rest of each asset's variance its own.

    The assets' own normals come first, and then the common ones.
    """

    def __init__(self, loadings: np.ndarray) -> None:
        self.assets, self.factors = len(loadings), sum(loadings.shape)
        residual = (1 - (loadings**2).sum(1)).clip(0)
        self.common, self.own = Constant(loadings), Constant(np.sqrt(residual))
        self.smallest, self.cost = float(residual.min()), loadings.size / 20

    def mix(self, noise: Tensor) -> Tensor:
        own, common = noise[:, : self.assets], noise[:, self.assets :]
        return (common @ self.common.like(noise).T).addcmul_(own, self.own.like(noise))

    def times(self, exposure: Tensor) -> Tensor:
        common, own = self.common.like(exposure), self.own.like(exposure)
        return (exposure @ common @ common.T).addcmul_(exposure, own * own)

    @cached_property
    def _correction(self) -> Constant:
        """By Woodbury's identity, the inverse of C is 1 / own^2 less this times its transpose."""
        scaled = self.common.array / self.own.array[:, None] ** 2
        core = np.eye(scaled.shape[1]) + self.common.array.T @ scaled
        return Constant(scaled @ np.linalg.cholesky(np.linalg.inv(core)))

    def solve(self, shocks: Tensor) -> Tensor:
        correction, own = self._correction.like(shocks), self.own.like(shocks)
        return shocks / (own * own) - shocks @ correction @ correction.T

    def rows(self, assets: Tensor, like: Tensor) -> Tensor:
        common = self.common.like(like)
        return common.index_select(0, assets) @ common.T

    def between(self, first: Tensor, second: Tensor, like: Tensor) -> Tensor:
        common = self.common.like(like)
        left, right = (common.index_select(0, each.flatten()) for each in (first, second))
        return ((left * right) @ common.new_ones(common.shape[1])).view(first.shape)

    def loadings(self, exposure: np.ndarray) -> np.ndarray:
        return np.concatenate((self.own.array * exposure, exposure @ self.common.array))

    def in_words(self) -> str:
        return "From factor loadings"
