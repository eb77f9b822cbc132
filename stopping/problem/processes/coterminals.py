"""European swaptions in one-factor Hull-White, and the variances that meet their normal quotes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stopping.reading.dates import Time

Flows = tuple[np.ndarray, np.ndarray]  # times and amounts
Discount = Callable[[float], float]
_FARTHEST = 30.0  # standard deviations, beyond which an option has no time value in float64


class Swap(NamedTuple):
    """Each leg's flows are positive to whoever receives it."""

    floating: Flows  # as loans of the notional
    fixed: Flows
    annuity: Flows  # the fixed leg at a rate of 1

    def of_payer(self) -> Flows:
        (early, lent), (late, paid) = self.floating, self.fixed
        return np.concatenate((early, late)), np.concatenate((lent, -paid))


class Coterminal(NamedTuple):
    """The option to enter what is left of a deal's swap on one date."""

    when: Time
    expiry: float
    swap: Swap


def decayed(speed: np.ndarray | float, span: np.ndarray | float) -> np.ndarray:
    """The integral of exp(-speed s) from 0 to span."""
    return np.where(speed == 0, span, -np.expm1(-speed * span) / np.where(speed == 0, 1, speed))


def _below(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


def _today(flows: Flows, discount: Discount) -> np.ndarray:
    times, amounts = flows
    return np.array([amount * discount(time) for time, amount in zip(times, amounts, strict=True)])


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a function passes 0, or the end that is nearest to that. It is the Illinois method."""
    below, above, side = rising(low), rising(high), 0
    if below >= 0 or above <= 0:
        return low if below >= 0 else high
    for _ in range(100):
        middle = (low * above - high * below) / (above - below)
        if (value := rising(middle)) > 0:
            if side > 0:  # the same end moves again, so the other one's weight is halved
                below /= 2
            high, above, side = middle, value, 1
        else:
            if side < 0:
                above /= 2
            low, below, side = middle, value, -1
        if not value or high - low < 1e-10:
            break
    return middle


class European:
    """The right to receive some flows, as a function of the factor's deviation at its expiry.
    The flows' value changes sign once as the factor rises, so it is a sum of options on bonds
    (Jamshidian 1989)."""

    def __init__(self, flows: Flows, expiry: float, discount: Discount, speed: float) -> None:
        self.values = _today(flows, discount)
        self.exposures = decayed(speed, (flows[0] - expiry).clip(0))

    def time_value(self, deviation: float) -> float:
        """The price, less the flows' value if that is positive."""
        if not deviation:
            return 0.0
        spreads = self.exposures * deviation
        rising = -1.0 if self.values @ spreads > 0 else 1.0

        def worth(z: float) -> float:
            logs = -spreads * (z + spreads / 2)
            return rising * float(self.values @ np.exp(logs - logs.max()))

        edge = _root(worth, -_FARTHEST, _FARTHEST)
        # The side that is out of the money is all time value, and loses no digits.
        sign = -1 if self.values.sum() > 0 else 1
        chances = [_below(-sign * rising * (edge + spread)) for spread in spreads]
        return max(sign * float(self.values @ chances), 0.0)

    def price(self, deviation: float) -> float:
        return self.time_value(deviation) + max(float(self.values.sum()), 0)


class Quoted:
    """A co-terminal, between its normal volatility and the factor's deviation at its expiry."""

    def __init__(self, option: Coterminal, discount: Discount, speed: float) -> None:
        self.model = European(option.swap.of_payer(), option.expiry, discount, speed)
        self.scale = float(_today(option.swap.annuity, discount).sum()) * math.sqrt(option.expiry)
        # Near the money, this is about the deviation over the normal volatility.
        self.ratio = self.scale / abs(float(self.model.values @ self.model.exposures))

    def _bachelier(self, volatility: float) -> float:
        """The time value."""
        spread = self.scale * volatility
        away = abs(float(self.model.values.sum())) / spread
        return spread * (math.exp(-(away**2) / 2) / math.sqrt(2 * math.pi) - away * _below(-away))

    def _excess(self, deviation: float, volatility: float) -> float:
        """The model's time value over the quote's, in logarithms."""
        values = self.model.time_value(deviation), self._bachelier(volatility)
        model, quote = (math.log(max(value, 1e-150)) for value in values)
        return model - quote

    def deviation(self, volatility: float) -> float:
        guess = self.ratio * volatility
        if self._bachelier(volatility) < 1e-100:  # so far from the money that it says nothing more
            return guess
        return guess * _root(lambda times: self._excess(times * guess, volatility), 0.25, 4)

    def volatility(self, deviation: float) -> float:
        guess = deviation / self.ratio
        return guess * _root(lambda times: -self._excess(deviation, times * guess), 0.25, 4)


def fit(
    options: list[Coterminal], quotes: np.ndarray, discount: Discount, speed: float
) -> tuple[list[float], dict[int, float]]:
    """The volatility up to each expiry from the one before. And by their places, the quotes that
    are too low even with none, each with the least that it could be."""
    volatilities, too_low = [], {}
    variance = start = 0.0
    for place, (option, quote) in enumerate(zip(options, quotes, strict=True)):
        quoted, span = Quoted(option, discount, speed), option.expiry - start
        kept = variance * math.exp(-2 * speed * span)
        variance, start = quoted.deviation(quote) ** 2, option.expiry
        if variance < kept:
            too_low[place], variance = quoted.volatility(math.sqrt(kept)), kept
        volatilities.append(math.sqrt((variance - kept) / decayed(2 * speed, span)))
    return volatilities, too_low
