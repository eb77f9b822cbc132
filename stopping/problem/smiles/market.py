"""Shares with smiles: their forwards, and the smile that fits each one's surface.

With cash dividends, a price is scale * X + floor, where the floor is the value of the dividends
still to come (Buehler 2010). X starts at 1, has no drift, and is what has the smile.
"""

import datetime as dt
import functools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stopping.errors import InputError
from stopping.kernels.tensors import Constant
from stopping.problem.processes.market import Carry
from stopping.problem.smiles import black
from stopping.problem.smiles.fit import FARTHEST, Points, fit, misses
from stopping.problem.smiles.smile import Smile
from stopping.problem.smiles.ssvi import Ssvi
from stopping.problem.smiles.surfaces import Quotes, SsviParameters, Surface
from stopping.problem.smiles.tables import StepTables
from stopping.terms.clock import Clock

_SOONEST = 0.5 / 365  # a quote that expires sooner has expired
_NEAR_THE_SPOT = 3.0  # some strike must be within this factor of it


class Fitted(NamedTuple):
    """A smile and the quotes behind it. Arrays are [quote], for those that have not expired."""

    smile: Smile
    points: Points  # of X
    numbers: np.ndarray  # of the quotes, as they were given
    strikes: np.ndarray
    forwards: np.ndarray

    def misses(self) -> np.ndarray:
        """The smile's volatility less the quoted one. NaN where a quote is too far out to count."""
        return _misses(self.smile, np.stack(self.points).tobytes())


@dataclass(frozen=True, eq=False)
class SmileMarket:
    surfaces: tuple[Surface, ...]
    spots: np.ndarray
    carry: Carry
    clock: Clock = field(default_factory=Clock)
    today: float = 0.0
    """When the prices start. Theta moves it, and each quote keeps its volatility."""
    shifts: np.ndarray | None = None
    """Added to each asset's volatilities."""
    stored: tuple[tuple[Points, Smile], ...] = ()

    def fit(self) -> "SmileMarket":
        """Itself, once every surface is known to be usable."""
        self.tables  # noqa: B018
        return self

    def bumped(self, name: str, amount: np.ndarray) -> "SmileMarket":
        """With the surfaces as they were given: by strike they stay, and by moneyness they move."""
        match name:
            case "rate":
                twin = replace(self, carry=self.carry.shifted(amount), stored=())
            case "spot":
                twin = replace(self, spots=self.spots + amount, stored=())
            case "time":
                twin = replace(self, today=float(amount), stored=())
            case _:
                twin = replace(self, shifts=amount, stored=())
        # Most bumps leave most smiles alone, and their tables need not be made again.
        own = dict(zip(map(_identity, self.smiles), self.tables, strict=True))
        pairs = zip(twin.smiles, twin.tables, strict=True)
        vars(twin)["tables"] = [own.get(_identity(smile), new) for smile, new in pairs]
        return twin

    def scale_and_floor(self, time: float) -> np.ndarray:
        """[2, asset]"""
        return self.levels(time).array

    def levels(self, time: float) -> Constant:
        """The same, for any device."""
        if time not in self._levels:
            ahead, whole = self._dividends_after(time), self._dividends_after(self.today)
            parts = np.broadcast_arrays(self.spots - whole, ahead)
            growth = np.exp(self.carry.growth(self.today, time))
            self._levels[time] = Constant(growth * np.stack(parts))
        return self._levels[time]

    @cached_property
    def _levels(self) -> dict[float, Constant]:
        return {}

    def _dividends_after(self, time: float) -> np.ndarray:
        """What they take from today's spot."""
        return sum((value for paid, value in self._dividends if paid > time), np.zeros(1))

    @cached_property
    def _dividends(self) -> list[tuple[float, np.ndarray]]:
        paid = zip(self.carry.cash.times.tolist(), self.carry.cash.sizes, strict=True)
        return [(t, size.array * np.exp(-self.carry.growth(self.today, t))) for t, size in paid]

    @cached_property
    def fitted(self) -> list[Fitted | None]:
        """For each asset that has quotes."""
        if (self.scale_and_floor(self.today)[0] <= 0).any():
            raise InputError("cash_dividends", "are worth more than the share itself")
        each = enumerate(self.surfaces)
        return [self._fit(i, own) if isinstance(own, Quotes) else None for i, own in each]

    @cached_property
    def smiles(self) -> list[Smile]:
        found = []
        for asset, (surface, fitted) in enumerate(zip(self.surfaces, self.fitted, strict=True)):
            if isinstance(surface, SsviParameters):
                found.append(
                    _plain(surface.volatility + self._shift(asset), surface.rho, surface.eta)
                )
            elif fitted is not None:
                found.append(fitted.smile)
        return found

    @cached_property
    def tables(self) -> list[StepTables]:
        made = {id(smile): _tables(smile) for smile in self.smiles}
        return [made[id(smile)] for smile in self.smiles]

    def _shift(self, asset: int) -> float:
        return 0.0 if self.shifts is None else float(self.shifts[asset])

    def expiries(self, quotes: Quotes) -> np.ndarray:
        """In years [quote]. Without a valuation date, a column of years stands in for dates."""
        dated = any(isinstance(time, dt.date) for time in quotes.times)
        if dated and self.clock.today is None and quotes.years is not None:
            return quotes.years
        years = {time: self.clock.years(time, quotes.key) for time in set(quotes.times)}
        return np.array([years[time] for time in quotes.times])

    def _fit(self, asset: int, quotes: Quotes) -> Fitted:
        times = self.expiries(quotes)
        numbers = np.array([i for i in np.lexsort((quotes.levels, times)) if times[i] > _SOONEST])
        if not len(numbers):
            raise InputError(quotes.key, f"all its quotes have expired by {self.clock.show(0.0)}")
        times, spot = times[numbers], self.spots[asset]
        scales, floors = np.array([self.scale_and_floor(t)[:, asset] for t in times.tolist()]).T
        forwards = scales + floors
        unit = {"strike": 1, "moneyness": spot, "forward_moneyness": forwards}[quotes.kind]
        strikes = quotes.levels[numbers] * unit
        if abs(np.log(strikes / spot)).min() > np.log(_NEAR_THE_SPOT):
            cause = (
                f"has strikes from {strikes.min():g} to {strikes.max():g}, but the spot is {spot:g}"
            )
            raise InputError(
                quotes.key, f"{cause}; if they are moneyness, name them so, or write 90%"
            )
        roots = np.sqrt(times - self.today)
        spreads = (quotes.volatilities[numbers] + self._shift(asset)) * roots
        for place in np.flatnonzero(strikes <= floors)[:1]:
            cause = "is struck below the value of the dividends to come, so its put is worthless"
            raise InputError(quotes.key, f"the quote at {quotes.name(numbers[place])} {cause}")
        k = np.log((strikes - floors) / scales)
        if floors.any():
            values = black.time_value(np.log(strikes / forwards), spreads) * forwards / scales
            spreads = black.implied_spread(k, values, spreads)
        # Rounded, so that a bump which only rescales the strikes finds the same fit.
        points = Points(*np.round([times - self.today, k, spreads / roots], 12))
        if points.deviations.min() > FARTHEST:
            raise InputError(
                quotes.key, "has no quote near the money; check its units and the spot"
            )
        same = (smile for old, smile in self.stored if _are_close(old, points))
        return Fitted(next(same, None) or fit(points), points, numbers, strikes, forwards)

    def to_store(self) -> list[dict[str, Any]]:
        each = [fitted for fitted in self.fitted if fitted is not None]
        return [{"quotes": np.stack(f.points).tolist()} | f.smile.to_dict() for f in each]

    def with_stored(self, stored: list[dict[str, Any]]) -> "SmileMarket":
        pairs = ((Points(*np.array(each["quotes"])), Smile.from_dict(each)) for each in stored)
        return replace(self, stored=tuple(pairs))


def _are_close(old: Points, new: Points) -> bool:
    return len(old.k) == len(new.k) and np.allclose(old, new, rtol=0, atol=1e-9)


def _identity(smile: Smile) -> str:
    return repr(smile.to_dict())


@functools.lru_cache(32)
def _plain(volatility: float, rho: float, eta: float) -> Smile:
    return Smile(Ssvi(np.ones(1), np.array([volatility**2]), rho, eta))


_tables = functools.lru_cache(8)(StepTables)  # the rows of a book often share their smiles


@functools.lru_cache(32)
def _misses(smile: Smile, packed: bytes) -> np.ndarray:
    points = Points(*np.frombuffer(packed).reshape(3, -1))
    return np.where(points.deviations > FARTHEST, np.nan, misses(smile, points))
