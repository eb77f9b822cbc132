"""Payoffs that are a continuous function of a basket's level now."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.payoff import Payoff
from stopping.reading import checks


class Vanilla(Payoff):
    """A payoff that the compiled kernel can serve, since it needs the basket's level alone."""

    basket: Basket

    @abstractmethod
    def settle(self, level: Tensor) -> Tensor:
        """The amount paid at these levels, of any shape."""

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        return self.settle(self.basket.level(prices))


class _Struck(Vanilla):
    def __init__(
        self,
        strike: float,
        basket: str | None = None,
        weights: Sequence[float] | None = None,
        exponent: float | None = None,
    ) -> None:
        """
        Args:
            strike: In the unit of the prices. It may be zero or negative.
            basket: max, min, mean, geometric or exponential. Not needed for one asset.
            weights: One per asset. Alone, they make the level a weighted sum. With basket max or
                min they scale each price first: 1 / spot gives a best-of on performances.
            exponent: The power of each price in a geometric basket, and its factor in an
                exponential one. By default 1 / assets.
        """
        self.strike = checks.number("strike", strike)
        self.basket = Basket(basket, weights, exponent)


class Call(_Struck):
    """Pays max(level - strike, 0)."""

    nonnegative = True

    def settle(self, level: Tensor) -> Tensor:
        return (level - self.strike).clamp_min(0)


class Put(_Struck):
    """Pays max(strike - level, 0)."""

    nonnegative = True

    def settle(self, level: Tensor) -> Tensor:
        return (self.strike - level).clamp_min(0)


class Forward(_Struck):
    """Pays level - strike, which may be negative. With strike 0 the reward is the level itself."""

    def settle(self, level: Tensor) -> Tensor:
        return level - self.strike


class Legs(Vanilla):
    """A sum of calls and puts on one basket, all exercised together.

    Args:
        legs: `[{kind, strike, quantity}]`, with kind call or put. A short leg has a negative
            quantity.
        basket: As for a Call.
        weights: As for a Call.
        exponent: As for a Call.
    """

    def __init__(
        self,
        legs: Sequence[Mapping[str, Any]],
        basket: str | None = None,
        weights: Sequence[float] | None = None,
        exponent: float | None = None,
    ) -> None:
        kinds = {"call": Call, "put": Put}
        self.legs: list[tuple[float, _Struck]] = []
        for i, leg in enumerate(checks.records("legs", legs, "kind", "strike", "quantity")):
            quantity = checks.number(f"legs[{i}].quantity", leg["quantity"])
            kind = checks.choice(f"legs[{i}].kind", leg["kind"], kinds)
            strike = checks.number(f"legs[{i}].strike", leg["strike"])
            self.legs.append((quantity, kinds[kind](strike)))
        if not self.legs:
            raise InputError("legs", "must not be an empty list")
        self.basket = Basket(basket, weights, exponent)
        at_strikes = self.settle(
            torch.tensor([leg.strike for _, leg in self.legs], dtype=torch.float64)
        )
        slopes = [sum(n for n, leg in self.legs if type(leg) is kind) for kind in (Call, Put)]
        self.nonnegative = bool(at_strikes.min() >= 0) and min(slopes) >= 0

    def settle(self, level: Tensor) -> Tensor:
        return torch.stack([quantity * leg.settle(level) for quantity, leg in self.legs]).sum(0)
