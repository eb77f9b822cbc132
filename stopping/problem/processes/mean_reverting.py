"""A price that reverts to a forward curve, as those of gas and power do."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from stopping.errors import InputError, warn
from stopping.kernels.tensors import Constant
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.market import Carry, SharePrices, warn_of_percent
from stopping.problem.processes.process import Series
from stopping.problem.processes.spikes import Spikes
from stopping.reading import checks
from stopping.terms.events import NEW_FORWARD, PROCESS, Event
from stopping.terms.grid import subdivide
from stopping.terms.timeline import Timeline

_JUST_AFTER = 1e-7  # years
_KINDS = "lognormal", "normal"
_LIKE_A_SHARE = 3.0  # a smaller volatility may have been meant as a share of the price


class MeanReverting(SharePrices):
    """The price is forward * exp(X + Y - c), or forward + X + Y - c if it is of the normal kind.
    Here dX = -mean_reversion X dt + volatility dW from X = 0, Y is what is left of the spikes,
    and c makes the forward the expected price. Steps are exact.

    Args:
        forward: The expected price: one number, or a curve. Each value holds up to and at its
            time, or with `kind: from`, from its time on.
        mean_reversion: Per year. With 0 the price is lognormal around the curve.
        volatility: Per year: one number, or `{times, values}`. In money, for the normal kind.
        rate: The discount rate, continuously compounded: one number, or `{times, values}`.
        kind: lognormal (the default), or normal, for a price that may be negative.
        spikes: `{intensity, mean, volatility, mean_reversion}`: spikes a year, the normal law of
            their sizes, and the speed at which they die away.
    """

    _today = 0.0  # when X and Y are 0. Theta moves it, so that the forward curve stays as it is

    def __init__(
        self,
        forward: float | Mapping[str, Any],
        mean_reversion: float,
        volatility: float | Mapping[str, Any],
        rate: float | Mapping[str, Any] = 0.0,
        *,
        kind: str | None = None,
        spikes: Mapping[str, Any] | None = None,
    ) -> None:
        self.logarithmic = kind is None or checks.choice("kind", kind, _KINDS) == "lognormal"
        self.forward = Curve("forward", as_curve(self, "forward", forward)).single().instantaneous()
        if self.logarithmic and (lowest := self.forward.values.min()) <= 0:
            cause = (
                f"must be above 0, not {lowest:g}; for prices that may not be, set kind to normal"
            )
            raise InputError("forward", cause)
        self.mean_reversion = checks.number("mean_reversion", mean_reversion, low=0)
        volatility = as_curve(self, "volatility", volatility)
        self.volatility = Curve("volatility", volatility, power=2).single().instantaneous()
        self.carry = Carry(as_curve(self, "rate", rate), 0.0)
        self.spikes = None if spikes is None else Spikes(spikes, self.logarithmic)
        self.has_series = self.spikes is None
        self._warn_of_units()
        if self.spikes is not None:
            self.names, self.ordered_factors = ("asset_1", "spike"), True

    @property
    def factors(self) -> int:
        return 1 if self.spikes is None else 1 + self.spikes.factors

    @property
    def typical_price(self) -> float:
        return float(abs(self.forward.values).mean())

    def _warn_of_units(self) -> None:
        if self.logarithmic:
            warn_of_percent("volatility", self.volatility.values, 10)
            return
        sizes = {"volatility": float(self.volatility.values.max())}
        if self.spikes is not None:
            sizes["spikes"] = max(abs(self.spikes.mean), self.spikes.volatility)
        for key, size in sizes.items():
            if 0 < size < min(_LIKE_A_SHARE, self.typical_price / 20):
                warn(
                    f"{key}: {size:g} is in money, since the kind is normal; for {size:.0%} of "
                    f"the price write {size * self.typical_price:.4g}"
                )

    def timeline_events(self, dates: Timeline) -> list[Event]:
        jumps = self._jumps(self.forward.on_timeline(dates), 0)
        return [Event(NEW_FORWARD, time, owner=PROCESS, jump=True) for time in jumps.tolist()]

    def on_timeline(self, timeline: Timeline) -> Self:
        forward, volatility = (c.on_timeline(timeline) for c in (self.forward, self.volatility))
        return super().on_timeline(timeline)._with(forward=forward, volatility=volatility)

    def market_curves(self) -> list[Curve]:
        return [self.forward, self.volatility, self.carry.rate]

    @staticmethod
    def _jumps(forward: Curve, size: float) -> np.ndarray:
        """If a value still holds at its own time, the price jumps just after it."""
        return forward.changes(size) + (0 if forward.kind == "from" else _JUST_AFTER)

    def change_times(self, times: np.ndarray) -> np.ndarray:
        steep = self._jumps(self.forward, self.typical_price / 20)
        return np.concatenate((steep, self.volatility.changes(self.volatility.values.mean() / 10)))

    def _variance(self, start: float, end: float) -> float:
        """Of X at the end, given X at the start."""
        edges, values = self.volatility.pieces(start, end)
        speed, spans = 2 * self.mean_reversion, np.diff(edges)
        grown = -np.expm1(-speed * spans) / speed if speed else spans
        return float((values**2 * grown * np.exp(-speed * (end - edges[1:]))).sum())

    def _centre(self, time: float) -> float:
        """The price, or its logarithm, where X and Y are 0."""
        forward = float(self.forward.at(time))
        if self.logarithmic:
            forward = math.log(forward) - self._variance(self._today, time) / 2
        if self.spikes is not None:
            forward -= self.spikes.compensation(time - self._today)
        return forward

    def initial(self, noise: Tensor) -> Tensor:
        price = noise.new_full((len(noise), 1), float(self.forward.at(self._today)))
        return price if self.spikes is None else functional.pad(price, (0, 1))

    def _law(self, start: float, end: float) -> tuple[float, float, float]:
        """Over a step, the level goes to kept * level + shift + spread * noise."""
        kept = math.exp(-self.mean_reversion * (end - start))
        shift = self._centre(end) - kept * self._centre(start)
        return kept, shift, math.sqrt(self._variance(start, end))

    def series(self, grid: np.ndarray) -> Series:
        kept, shifts, spreads = np.array([self._law(*each) for each in itertools.pairwise(grid)]).T
        terms = Constant(np.stack((shifts, spreads))[..., None, None])

        def follow(state: Tensor, noise: Tensor) -> list[Tensor]:
            shift, spread = terms.like(noise)
            levels, before = torch.addcmul(shift, spread, noise), self._without_spike(state)
            for level, share in zip(levels, kept.tolist(), strict=True):
                before = level.add_(before, alpha=share)
            return [levels.exp_() if self.logarithmic else levels]

        return follow

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        kept, shift, spread = self._law(start, end)
        level = (noise[:, :1] * spread).add_(shift)
        level.add_(self._without_spike(state), alpha=kept)
        if self.spikes is None:
            return level.exp_() if self.logarithmic else level
        spike = self.spikes.step(state[:, 1], end - start, noise[:, 1:])[:, None]
        level.add_(spike)
        return torch.cat((level.exp_() if self.logarithmic else level, spike), dim=1)

    def _without_spike(self, state: Tensor) -> Tensor:
        """The price or its logarithm [path, 1], less Y."""
        level = state[:, :1].log() if self.logarithmic else state[:, :1]
        return level if self.spikes is None else level - state[:, 1:2]

    def features(self, time: float, state: Tensor) -> Tensor:
        others = super().features(time, state)
        if self.spikes is None:
            return others
        return torch.cat((others, self._without_spike(state)), dim=1)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return np.empty(0) if self.spikes is None else subdivide(times, self.spikes.longest_step)

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        if name == "time":
            return self._with(_today=float(amount))
        if name == "forward":
            return self._with(forward=self.forward.requoted(amount))
        if name == "rate":
            return self._with(carry=self.carry.shifted(amount))
        return self._with(volatility=self.volatility.shifted(amount.reshape(())))
