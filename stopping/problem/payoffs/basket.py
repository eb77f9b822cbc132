"""One level made from many prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from stopping.errors import InputError, warn
from stopping.kernels.tensors import Constant
from stopping.reading import checks, labels

KINDS = ("max", "min", "mean", "geometric", "exponential")


class Basket:
    """The max, the min, or a weighted sum of the prices; or exp of a weighted sum of their
    logarithms (`geometric`) or of themselves (`exponential`). With weights, the max and the min
    are of the weighted prices."""

    def __init__(self, kind: str | None, weights: Any, exponent: float | None) -> None:
        kind = None if kind is None else checks.choice("basket", kind, KINDS)
        if kind not in (None, "max", "min") and weights is not None:
            raise InputError("weights", "go with basket max or min, or with no basket for a sum")
        weights, self._labels = labels.split("weights", weights)
        self.named = kind is not None or weights is not None
        self.kind = kind or "mean"
        self.sign = {"max": 1, "min": -1}.get(self.kind, 0)
        self.multiplicative = self.kind in ("geometric", "exponential")
        if exponent is not None and not self.multiplicative:
            raise InputError("exponent", "applies only to a geometric or exponential basket")
        self._exponent = None if exponent is None else checks.number("exponent", exponent)
        self._given = None if weights is None else np.atleast_1d(checks.numbers("weights", weights))
        self._weights: dict[int, Constant] = {}
        self.scale: Constant | None = None
        """What each price is multiplied by before a max or a min is taken."""
        if self.sign and self._given is not None:
            checks.positive("weights", float(self._given.min()))
            self.scale = Constant(self._given)

    def for_assets(self, names: Sequence[str]) -> "Basket":
        """With labelled weights in the order of the process's assets."""
        if not self._labels or self._given is None:
            return self
        numbered = [f"asset_{i + 1}" for i in range(len(self._labels))]
        if not names and sorted(self._labels) != sorted(numbered):
            if len(self._labels) > 1:
                warn(
                    f"weights: the assets have no names, so {labels.listed(self._labels)} were "
                    "taken in that order; give the process names"
                )
            return self
        order = labels.places("weights", self._labels, names or numbered)
        weights = {self._labels[i]: self._given[i] for i in order}
        return Basket(self.kind if self.sign else None, weights, None)

    def check(self, assets: int) -> None:
        if assets > 1 and not self.named:
            raise InputError("basket", f"is required for {assets} assets: {', '.join(KINDS)}")
        if self._given is not None and len(self._given) != assets:
            raise InputError("weights", f"has {len(self._given)} entries for {assets} assets")

    def weights(self, assets: int) -> Constant:
        if assets not in self._weights:
            equal = np.full(assets, 1 / assets if self._exponent is None else self._exponent)
            self._weights[assets] = Constant(equal if self._given is None else self._given)
        return self._weights[assets]

    def level(self, prices: Tensor) -> Tensor:
        """The level [path] of prices [path, asset]."""
        if self.sign:
            prices = prices if self.scale is None else prices * self.scale.like(prices)
            return prices.amax(1) if self.sign > 0 else prices.amin(1)
        terms = prices.abs().log() if self.kind == "geometric" else prices
        weights = self.weights(prices.shape[1]).like(prices)
        total = terms[:, 0] * weights if len(weights) == 1 else terms @ weights
        return total.exp() if self.multiplicative else total
