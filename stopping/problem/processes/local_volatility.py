"""Prices whose volatility depends on the time and on the price itself."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels.tensors import Constant
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.correlation import Uniform
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.euler import USUAL_STEP
from stopping.problem.processes.market import Carry, Payments, PerAsset, Rows, TermStructure, spots
from stopping.problem.processes.process import Process
from stopping.problem.smiles import stepping
from stopping.problem.smiles.market import SmileMarket
from stopping.problem.smiles.remarks import remarks_on_quotes
from stopping.problem.smiles.surfaces import Surfaces
from stopping.reading import checks, labels
from stopping.reading.dates import read_step
from stopping.terms.events import IN_THE_SPOT, PROCESS, Event
from stopping.terms.grid import subdivide
from stopping.terms.timeline import Timeline

JOINT_STEP = 1 / 4  # over longer steps, correlated shares with smiles move together too closely
_CALENDAR_SLACK = 1.1  # so that a quarter of 98 days is still one step
_EARLY_TIMES = JOINT_STEP * 0.6 ** np.arange(1, 10)  # years
_LONG_STEP = 2.1  # a step that multiplies the time by more is cut at the early times


class LocalVolatility(CorrelatedPrices):
    """Prices with a smile.

    Without a `surface`, the smile is that of Labart and Lelong (2011), and the logarithms take
    Euler steps. A subclass may define another `volatility`.

    Args:
        assets: How many. May be left out when a list gives it.
        spot: Today's price: one number, or one per asset, in a list or by name.
        rate: Continuously compounded: one number, or `{times, values}`.
        dividend_yield: Continuous: one number, one per asset, or `{times, values}`.
        max_step: The longest step, in years. By default 0.01, and its bias is then removed. With a
            surface it matters only to correlated assets, and is 1/4 by default, and less at first.
        interpolate: Step at the multiples of max_step only, and go in a straight line between
            them. That is no diffusion; it reproduces the paper's Table 15.
        surface: Implied volatilities: a table or a file of quotes, or
            `{ssvi: {volatility, rho, eta}}`. Several assets take a list, or a mapping by name.
        correlation: One number, a matrix, a file, or `{loadings: matrix or file}`.
        cash_dividends: `[{time, amount}]`: the price drops by the amount at that time.
        proportional_dividends: `[{time, fraction}]`: the price drops by that share of itself.
        names: One per asset, in the order wanted. By default the labels of the other arguments.
    """

    smiles: SmileMarket | None = None

    def __init__(
        self,
        *,
        assets: int | None = None,
        spot: PerAsset,
        rate: float | Mapping[str, Any] = 0.0,
        dividend_yield: TermStructure = 0.0,
        max_step: float | None = None,
        interpolate: bool = False,
        surface: Any = None,
        correlation: float | Rows | str | Mapping[str, Any] | None = None,
        cash_dividends: Payments | None = None,
        proportional_dividends: Payments | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        surfaces = None if surface is None else Surfaces(surface)
        given = self._align(
            names,
            0.0 if correlation is None else correlation,
            spot=spot,
            dividend_yield=dividend_yield,
            cash_dividends=() if cash_dividends is None else cash_dividends,
            proportional_dividends=() if proportional_dividends is None else proportional_dividends,
        )
        if labels.split("spot", spot)[1] and names is None:
            # Earlier releases stored the names in this way, and their runs can be continued.
            self._store_as(spot=dict(zip(self.names, given["spot"], strict=True)), names=None)
        self.origin = Constant(spots(given["spot"]))
        terms = ("dividend_yield", "cash_dividends", "proportional_dividends")
        self.carry = Carry(as_curve(self, "rate", rate), *(given[key] for key in terms))
        shapes = {"spot": self.origin.array.shape}
        if surfaces is not None and not self.names:
            self.names, shapes["surface"] = surfaces.names_and_shape()
        self._correlate(assets, given, **shapes)
        self.step_is_given = max_step is not None
        self.max_step = USUAL_STEP if max_step is None else read_step(max_step)
        self.interpolate = checks.flag("interpolate", interpolate)
        if interpolate and (surfaces or self.carry.cash.entries):
            raise InputError("interpolate", "goes with neither a surface nor cash dividends")
        # An interpolated path carries its slope, which would give its future away.
        self.hidden = self.assets if interpolate else 0
        self.any_time = self.movable = self.has_step_bias = not interpolate
        self._shift, self._nodes = Constant(0.0), np.empty(0)
        if surfaces is not None:
            self._use_surfaces(surfaces)

    def _use_surfaces(self, surfaces: Surfaces) -> None:
        if type(self).volatility is not LocalVolatility.volatility:
            raise InputError("surface", f"would replace the volatility of {type(self).__name__}")
        today = np.broadcast_to(self.origin.array, self.assets)
        self.smiles = SmileMarket(surfaces.for_assets(self.names, today), today, self.carry)
        self._store_as(surface=surfaces.written_out(self.names))
        independent = isinstance(self.correlation, Uniform) and not self.correlation.rho
        self.has_step_bias = self.step_is_given and not independent
        if not self.step_is_given:
            self.max_step = math.inf if independent else JOINT_STEP

    def timeline_events(self, dates: Timeline) -> list[Event]:
        events = super().timeline_events(dates)
        if self.smiles is None:
            return events
        late = [e for e in events if dates.clock.years(e.when) > dates.maturity]
        return [
            e.but(detail="still part of the surface's forwards") if e in late else e for e in events
        ]

    def on_timeline(self, timeline: Timeline) -> Self:
        nodes = timeline.snap(self.event_times(timeline.times)) if self.interpolate else self._nodes
        twin = super().on_timeline(timeline)._with(_nodes=nodes)
        if self.smiles is None:
            return twin
        return twin._with(smiles=replace(self.smiles, carry=twin.carry, clock=timeline.clock).fit())

    def with_stored_fits(self, stored: list[Any]) -> Self:
        """A copy that takes a run's fitted surfaces for as long as their quotes are the same."""
        return self._with(smiles=self.smiles and self.smiles.with_stored(stored))

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        if self.smiles is None:
            return super().timeline_notes(timeline)
        # Dividends after maturity still count: the later quotes' forwards depend on them.
        kinds = self.carry.cash.kind, self.carry.proportional.kind
        dividends = [event for kind in kinds for event in timeline.of(kind, PROCESS)]
        notes = timeline.left_out_notes(dividends, "dividend", IN_THE_SPOT)
        return notes + remarks_on_quotes(self.smiles, timeline.maturity)

    def volatility(self, time: float, prices: Tensor) -> Tensor:
        """The volatility [path, asset] per square root of a year."""
        if self.smiles is not None:
            return stepping.local_volatility(self.smiles, time, prices)
        moneyness = prices / (self.discount(time) * self.origin.like(prices)) - 1
        # Far out the dip is nil; the floor keeps exp off its slow path.
        dip = (-0.1 * time - 10 * moneyness**2).clamp_min(-30).exp()
        return 0.6 * math.exp(-0.05 * math.sqrt(time)) * (1.2 - dip)

    def initial(self, noise: Tensor) -> Tensor:
        prices = self.origin.like(noise).expand(len(noise), self.assets)
        return torch.cat((prices, torch.zeros_like(prices)), 1) if self.interpolate else prices

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        noise = self.correlation.mix(noise)
        if self.smiles is not None:
            return self.run(state, [start, end], noise[:, None], [False])[0]
        return self._euler_step(state, start, end, noise)

    def _euler_step(self, state: Tensor, start: float, end: float, shocks: Tensor) -> Tensor:
        """On the formula. An interpolated path keeps its slope until the next node."""
        prices, slope = state[:, : self.assets], state[:, self.assets :]
        span = self.max_step if self.interpolate else end - start
        if not self.interpolate or start in self._nodes or start == span * round(start / span):
            sigma = self.volatility(start, prices) + self._shift.like(prices)
            slope = sigma * (shocks / math.sqrt(span) - sigma / 2)
        growth = self.carry.growth(start, end)
        growth_by_asset = Constant(growth).like(prices) if growth.ndim else growth.item()
        prices = prices * (slope * (end - start) + growth_by_asset).exp()
        prices = self.carry.pay_cash(prices, start, end)
        return torch.cat((prices, slope), 1) if self.interpolate else prices

    @property
    def can_run(self) -> bool:
        return self.smiles is not None and type(self).step is LocalVolatility.step

    def run(
        self, prices: Tensor, times: list[float], shocks: Tensor, watched: list[bool]
    ) -> tuple[Tensor, Tensor]:
        assert self.smiles is not None
        return stepping.run(self.smiles, prices, times, shocks, watched)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        if self.interpolate:
            return np.arange(0, times[-1], self.max_step)
        if self.smiles is None:
            return np.r_[subdivide(times, self.max_step), self.carry.cash.times]
        if self.step_is_given or self.max_step == math.inf:
            return subdivide(times, self.max_step)
        return _joint_steps(times, self.max_step)

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        """Vega refers to a parallel shift of an asset's quotes, or else of its local volatility.
        With a surface, the "spot" and the "time" can be bumped too, and it is fitted again."""
        if self.smiles is not None:
            smiles = self.smiles.bumped(name, amount)
            return self._with(smiles=smiles, carry=smiles.carry, origin=Constant(smiles.spots))
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount))
        return self._with(_shift=Constant(amount))


def _joint_steps(times: np.ndarray, max_step: float) -> np.ndarray:
    """Where the steps of correlated shares with surfaces end by default."""
    steps = np.unique(subdivide(times, max_step * _CALENDAR_SLACK))
    # A smile is sharpest in its first days, so most of the error would arise there.
    early = _EARLY_TIMES[steps[-1] > _EARLY_TIMES]
    after = np.searchsorted(steps, early)
    return np.r_[steps, early[steps[after] > _LONG_STEP * steps[after - 1]]]


def smiles_of(process: Process) -> SmileMarket | None:
    return process.smiles if isinstance(process, LocalVolatility) else None
