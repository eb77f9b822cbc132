"""What the models of interest rates share: a curve today, and bond prices in every state."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping.kernels.tensors import Constant
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.process import Process

_MOST_KEPT = 2**16


class Tables:
    """Arrays that depend on the time alone, each made once and copied to a device once."""

    def __init__(self) -> None:
        self._kept: dict[Any, list[Constant]] = {}

    def get(self, key: Any, make: Callable[[], tuple[Any, ...]], like: Tensor) -> list[Tensor]:
        if key not in self._kept:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = [Constant(np.ascontiguousarray(array)) for array in make()]
        return [constant.like(like) for constant in self._kept[key]]


class TermStructureModel(Process):
    """Its state gives the whole curve. The numeraire is money that is put, in each step, into the
    bond that matures at the step's end."""

    horizon: float = np.inf
    """The latest maturity that has a price."""
    volatilities: int = 1
    """How many entries the amount of `bumped("volatility", amount)` has."""
    forecast: Curve | None = None
    """The curve of floating rates, if that is not the one that discounts."""
    _tables: Tables

    @abstractmethod
    def bonds(self, time: float, state: Tensor, maturities: np.ndarray) -> Tensor:
        """The prices [path, maturity] at a time of 1 paid at each maturity from then on."""

    @abstractmethod
    def buckets(self) -> list[str]:
        """A name for each quote of today's curve. `bumped("rate", amount)` takes one for each."""

    def volatility_labels(self) -> list[str]:
        """A name for each of the `volatilities`."""
        return list(self.names[: self.volatilities]) if self.volatilities > 1 else ["all"]

    def basis(self, start: float, end: float) -> float:
        """How many times more money grows over a period at the floating rate than at the discount
        rate. It is the same in every state."""
        return 1.0

    def numeraire_growth(self, before: Tensor, after: Tensor, start: float, end: float) -> Tensor:
        return 1 / self.bonds(start, before, np.array([end]))[:, 0]

    def _with(self, **attributes: Any) -> Self:
        return super()._with(**attributes, _tables=Tables())
