"""Gaussian short rates with one or several factors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, under
from stopping.problem.processes import correlation_input, coterminals
from stopping.problem.processes.coterminals import Coterminal, European, Flows, decayed
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.market import PLAUSIBLE_RATE, Rows, warn_of_percent
from stopping.problem.processes.term_structure import Tables, TermStructureModel
from stopping.reading import checks, labels
from stopping.terms.timeline import Timeline

_QUOTED = "volatility.coterminal"


def _read_quotes(given: Any) -> np.ndarray | None:
    """The normal volatilities [] or [co-terminal], if that is how the volatility is given."""
    if not (isinstance(given, Mapping) and any("terminal" in str(key).lower() for key in given)):
        return None
    with under("volatility"):
        checks.known_keys(given, ("coterminal",))
    quotes = checks.numbers(_QUOTED, given["coterminal"])
    checks.positive(_QUOTED, float(quotes.min()))
    if (highest := quotes.max()) >= 0.1:
        cause = f"are normal volatilities, and {highest:g} looks like a Black one or basis points"
        raise InputError(_QUOTED, f"{cause}; for 82 basis points write 82bp")
    return quotes


def _is_per_factor(volatility: Any, mean_reversion: Any) -> bool:
    """Whether a Series that is indexed by plain numbers counts factors, and not years."""
    if not labels.is_series(volatility):
        return False
    counts = labels.is_numbering(volatility.index) and volatility.index[0] == 0
    several = checks.is_list(mean_reversion) and len(mean_reversion) == len(volatility)
    return counts or several or volatility.index.dtype.kind not in "iuf"


class HullWhite(TermStructureModel):
    """The short rate is today's forward rate plus a sum of factors, each with its own reversion
    and volatility. Two factors are G2++. Today's curve is matched, and steps are exact.

    Args:
        rate: Today's curve, continuously compounded: one number, or a curve in any form.
        mean_reversion: Per year: one number, or one per factor. It may be 0.
        volatility: Of the rate itself, 0.01 or 100bp for 100 basis points a year: one number,
            one per factor, or a curve. Or `{coterminal: quotes}`, to fit one factor to the normal
            volatilities of the deal's co-terminal European swaptions at its strike.
        correlation: Between the factors: one number, or a matrix.
        forecast_rate: The curve of a swap's floating rates, at a fixed basis to `rate`.
    """

    options: Sequence[Coterminal] = ()
    """Those that the volatility was fitted to."""
    _timeline: Timeline

    def __init__(
        self,
        rate: float | Mapping[str, Any],
        mean_reversion: float | Sequence[float],
        volatility: float | Sequence[float] | Mapping[str, Any],
        correlation: float | Rows | str = 0.0,
        forecast_rate: float | Mapping[str, Any] | None = None,
    ) -> None:
        self.curve = self._basis_to = Curve("rate", as_curve(self, "rate", rate)).single()
        if forecast_rate is not None:
            forecast_rate = as_curve(self, "forecast_rate", forecast_rate)
            self.forecast = Curve("forecast_rate", forecast_rate).single()
            warn_of_percent("forecast_rate", self.forecast.values, PLAUSIBLE_RATE)
        self.quotes = _read_quotes(volatility)
        if self.quotes is not None:
            volatility = float(self.quotes.mean())  # until it meets its deal
        per_factor = _is_per_factor(volatility, mean_reversion)
        volatility = as_curve(self, "volatility", volatility, per_asset=per_factor)
        self.volatility = Curve("volatility", volatility, power=2).instantaneous()
        if (highest := self.volatility.values.max()) >= 1:
            cause = (
                f"is that of the rate itself, and {highest:g} looks like basis points or percent"
            )
            raise InputError("volatility", f"{cause}; write {highest:g}bp or {highest:g}%")
        warn_of_percent("rate", self.curve.values, PLAUSIBLE_RATE)
        warn_of_percent("volatility", self.volatility.values, 0.099)
        speeds = checks.numbers("mean_reversion", mean_reversion, low=-1)
        given = correlation_input.read_plain(correlation)
        if given.ndim:
            self._store_as(correlation=given)
        shapes = {"mean_reversion": speeds.shape, "volatility": self.volatility.shape}
        self.assets = self.volatilities = checks.asset_count(
            None, **shapes, correlation=given.shape
        )
        if self.quotes is not None and self.assets > 1:
            raise InputError(
                _QUOTED, f"fits one factor, not {self.assets}; give their volatilities"
            )
        self.speeds = np.broadcast_to(speeds, self.assets)
        self.correlation = correlation_input.as_matrix(given, self.assets)
        self.names = tuple(f"factor_{i + 1}" for i in range(self.assets))
        self._tables = Tables()

    def on_timeline(self, timeline: Timeline) -> Self:
        return self._with(
            curve=self.curve.on_timeline(timeline),
            volatility=self.volatility.on_timeline(timeline),
            forecast=self.forecast and self.forecast.on_timeline(timeline),
            _basis_to=self._basis_to.on_timeline(timeline),
            _timeline=timeline,
        )

    def fitted_to(self, options: list[Coterminal], past: int) -> Self:
        """A copy that meets the quotes of a deal's co-terminals. `past` more have expired."""
        assert self.quotes is not None
        quotes, show = self.quotes, self._timeline.clock.show
        if not options:  # nothing is left that the volatility could change
            return self
        if quotes.ndim and len(quotes) not in (len(options), past + len(options)):
            days = labels.listed([show(option.when) for option in options], 4)
            cause = f"has {len(quotes)} quotes, for {len(options)} co-terminals after today: {days}"
            raise InputError(_QUOTED, f"{cause}. Give one for each, or one number for all")
        quotes = quotes[-len(options) :] if quotes.ndim else np.full(len(options), quotes)
        twin, too_low = self._with(options=options, quotes=quotes)._fitted()
        if too_low:
            misses = [
                f"{1e4 * quotes[place]:.4g}bp at {show(options[place].when)} would have to be at "
                f"least {math.ceil(1e5 * least) / 10:g}bp"
                for place, least in too_low.items()
            ]
            cause = "no volatility can meet these after the quotes before them"
            remedy = "Check them, or raise mean_reversion"
            raise InputError(_QUOTED, f"{cause}: {labels.listed(misses)}. {remedy}")
        return twin

    def _fitted(self) -> tuple[Self, dict[int, float]]:
        assert self.quotes is not None
        speed = float(self.speeds[0])
        values, too_low = coterminals.fit(list(self.options), self.quotes, self.discount, speed)
        times = [option.when for option in self.options]
        curve = Curve("volatility", {"times": times, "values": values, "kind": "forward"}, power=2)
        curve = curve.instantaneous().on_timeline(self._timeline)
        return self._with(volatility=curve, volatilities=len(values)), too_low

    def european(self, expiry: float, flows: Flows) -> float:
        """With one factor, today's price of the right to take some flows at a time."""
        deviation = math.sqrt(self._covariance(0, expiry).item())
        return European(flows, expiry, self.discount, float(self.speeds[0])).price(deviation)

    def calibration(self) -> list[dict[str, Any]]:
        """For each co-terminal, its quote and the volatility that holds up to its expiry."""
        clock, rows = self._timeline.clock, []
        for place, option in enumerate(self.options):
            assert self.quotes is not None
            row = {"date": clock.show(option.when)} if clock.today else {}
            fitted = {"quote": self.quotes[place], "volatility": self.volatility.quotes[place]}
            rows.append(row | {"years": option.expiry} | {k: float(v) for k, v in fitted.items()})
        return rows

    def volatility_labels(self) -> list[str]:
        if not self.options:
            return super().volatility_labels()
        return [row.get("date") or f"{row['years']:g}y" for row in self.calibration()]

    def market_curves(self) -> list[Curve]:
        return [self.curve, *([self.forecast] if self.forecast else []), self.volatility]

    def basis(self, start: float, end: float) -> float:
        """A bump of `rate` leaves it as it is, and so moves both curves."""
        if self.forecast is None:
            return 1.0
        return math.exp(self.forecast.integral(start, end) - self._basis_to.integral(start, end))

    def discount(self, time: float) -> float:
        return math.exp(-self.curve.integral(0, time))

    def buckets(self) -> list[str]:
        return self.curve.labels()

    def _covariance(self, start: float, end: float) -> np.ndarray:
        """Of the factors at the end [factor, factor], given those at the start."""
        edges, values = self.volatility.pieces(start, end)
        sigma = np.broadcast_to(values.reshape(len(values), -1), (len(values), self.assets))
        speed, edges = self.speeds[:, None] + self.speeds, edges[:, None, None]
        weights = decayed(speed, np.diff(edges, axis=0)) * np.exp(-speed * (end - edges[1:]))
        return np.asarray(self.correlation * np.einsum("pi,pj,pij->ij", sigma, sigma, weights))

    def initial(self, noise: Tensor) -> Tensor:
        return noise.new_zeros(len(noise), self.assets)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        def tables() -> tuple[np.ndarray, ...]:
            """The forward rate for the step's end is a martingale under this step's numeraire."""
            kept = np.exp(-self.speeds * (end - start))
            drift = self._covariance(0, start) @ decayed(self.speeds, np.array(end - start))
            variances, vectors = np.linalg.eigh(self._covariance(start, end))
            return kept, kept * drift, (vectors * np.sqrt(variances.clip(0))) @ vectors.T

        kept, drift, root = self._tables.get(("step", start, end), tables, state)
        return torch.addcmul(drift, state, kept).addmm_(noise, root)

    def bonds(self, time: float, state: Tensor, maturities: np.ndarray) -> Tensor:
        def tables() -> tuple[np.ndarray, ...]:
            exposures = decayed(self.speeds[:, None], maturities - time)
            convexity = np.einsum("im,ij,jm->m", exposures, self._covariance(0, time), exposures)
            today = np.array([self.curve.integral(time, maturity) for maturity in maturities])
            return -today - convexity / 2, -exposures

        logs, slopes = self._tables.get((time, maturities.tobytes()), tables, state)
        return torch.addmm(logs, state, slopes).exp()

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        """A fitted volatility is fitted again, so the other quotes stay as they are."""
        if name == "rate":
            moved = self._with(curve=self.curve.requoted(amount))
        elif self.options:
            moved = self._with(quotes=self.quotes + amount)
        else:
            return self._with(volatility=self.volatility.shifted(amount))
        return moved._fitted()[0] if self.options else moved
