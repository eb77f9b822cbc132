"""Prices that are each driven by one shock, with a constant correlation between the shocks."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.files.matrices import Matrix
from stopping.kernels.tensors import Constant
from stopping.problem.processes import correlation_input as correlations
from stopping.problem.processes.assets import aligned
from stopping.problem.processes.correlation import Correlation, Dense
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.jumps import Jumps, check_layout
from stopping.problem.processes.market import SharePrices
from stopping.reading import checks


class CorrelatedPrices(SharePrices):
    origin: Constant
    correlation: Correlation
    jumps: Jumps | None = None

    def _align(self, names: Any, correlation: Any, **arguments: Any) -> dict[str, Any]:
        """The per-asset arguments without labels, all in the order of the names."""
        form, value = correlations.read(correlation)
        for key in {"volatility", "dividend_yield", "drift"} & set(arguments):
            arguments[key] = as_curve(self, key, arguments[key], per_asset=True)
        if arguments.get("jumps") is not None:
            check_layout(arguments["jumps"])
        self.names, given = aligned(names, **arguments, **{form: value})
        stored = dict(given)
        if form == correlations.LOADINGS:
            stored["correlation"] = {"loadings": stored.pop(form)}
        if type(self).__init__.__module__.startswith("stopping."):
            passed = {key for key, each in self.arguments().items() if each is not None}
            self._store_as(**{key: each for key, each in stored.items() if key in passed})
        elif isinstance(value, Matrix):
            self._store_as(correlation=stored["correlation"])
        if self.names:
            self._store_as(names=list(self.names))
        return given

    def _correlate(self, assets: int | None, given: dict[str, Any], **shapes: Any) -> None:
        """Settle the number of assets and their correlation."""
        loadings = given.get(correlations.LOADINGS)
        value = np.asarray(given["correlation"] if loadings is None else loadings)
        shapes |= self.carry.shapes
        if given.get("jumps") is not None:
            self.jumps = Jumps(given["jumps"])
            shapes |= self.jumps.shapes
        names = (len(self.names),) if self.names else ()
        self.assets = checks.asset_count(assets, **shapes, correlation=value.shape, names=names)
        if loadings is None:
            self.correlation = correlations.from_value(value, self.assets)
        else:
            self.correlation = correlations.from_loadings(value)

    @property
    def factors(self) -> int:
        return self.correlation.factors + (0 if self.jumps is None else 2 * self.assets)

    def jump(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """The state after a step's jumps. They multiply the prices, so they may come first."""
        if self.jumps is None:
            return state
        prices = self.jumps.applied(state[:, : self.assets], end - start, noise)
        return torch.cat((prices, state[:, self.assets :]), dim=1)

    def split_jumps(
        self, state: Tensor, start: float, end: float, noise: Tensor
    ) -> tuple[Tensor, Self]:
        return self.jump(state, start, end, noise), self._with(jumps=None)

    @property
    def can_run(self) -> bool:
        """Whether it defines `run`."""
        return False

    def run(
        self, prices: Tensor, times: list[float], shocks: Tensor, watched: list[bool]
    ) -> tuple[Tensor, Tensor]:
        """Several steps at once, on correlated shocks [path, step, asset]. Gives the last prices,
        and each asset's lowest at the ends of the watched steps, both [path, asset]."""
        raise NotImplementedError

    def with_more_correlation(self, amount: float) -> Self | None:
        """A copy in which every pair's is higher by an amount, or None if there can be no such
        matrix. Its paths stay close to this one's."""
        root = self.correlation.mix(torch.eye(self.correlation.factors)).double().numpy()
        matrix = root.T @ root
        moved = matrix + amount * (1 - np.eye(self.assets))
        if min(np.linalg.eigvalsh(each)[0] for each in (matrix, moved)) < 1e-6:
            return None
        return self._with(correlation=Dense(root @ _power(matrix, -0.5) @ _power(moved, 0.5)))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values**exponent @ vectors.T)
