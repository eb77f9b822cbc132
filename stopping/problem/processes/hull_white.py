"""Gaussian short rates with one or several factors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping import checks
from stopping.dates import Calendar
from stopping.problem.processes import correlation_input
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.market import Rows, warn_of_percent
from stopping.problem.processes.term_structure import Tables, TermStructureModel


def _decayed(speed: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The integral of exp(-speed s) from 0 to span."""
    return np.where(speed == 0, span, -np.expm1(-speed * span) / np.where(speed == 0, 1, speed))


class HullWhite(TermStructureModel):
    """The short rate is today's forward rate plus a sum of factors, each with its own reversion
    and volatility. Two factors are G2++. Today's curve is matched, and steps are exact.

    Args:
        rate: Today's curve, continuously compounded: one number, or `{times, values, kind}`.
        mean_reversion: Per year: one number, or one per factor. It may be 0.
        volatility: Of the rate itself, 0.01 for 100 basis points a year: one number, one per
            factor, or `{times, values}`.
        correlation: Between the factors: one number, or a matrix.
    """

    def __init__(
        self,
        rate: float | Mapping[str, Any],
        mean_reversion: float | Sequence[float],
        volatility: float | Sequence[float] | Mapping[str, Any],
        correlation: float | Rows | str = 0.0,
    ) -> None:
        self.curve = Curve("rate", rate).single()
        self.volatility = Curve("volatility", volatility, power=2).instantaneous()
        warn_of_percent("rate", self.curve.values, 0.99)
        warn_of_percent("volatility", self.volatility.values, 0.099)
        speeds = checks.numbers("mean_reversion", mean_reversion, low=-1)
        given = correlation_input.read_plain(correlation)
        self._store_as(**{"correlation": given} if given.ndim else {})
        shapes = {"mean_reversion": speeds.shape, "volatility": self.volatility.shape}
        self.assets = self.volatilities = checks.asset_count(
            None, **shapes, correlation=given.shape
        )
        self.speeds = np.broadcast_to(speeds, self.assets)
        self.correlation = correlation_input.as_matrix(given, self.assets)
        self.names = tuple(f"factor_{i + 1}" for i in range(self.assets))
        self._tables = Tables()

    def dated(self, calendar: Calendar) -> Self:
        return self._with(
            curve=self.curve.dated(calendar), volatility=self.volatility.dated(calendar)
        )

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        return self.curve.notes + self.volatility.notes

    def discount(self, time: float) -> float:
        return math.exp(-self.curve.integral(0, time))

    def buckets(self) -> list[str]:
        return self.curve.labels()

    def _covariance(self, start: float, end: float) -> np.ndarray:
        """Of the factors at the end [factor, factor], given those at the start."""
        edges, values = self.volatility.pieces(start, end)
        sigma = np.broadcast_to(values.reshape(len(values), -1), (len(values), self.assets))
        speed, edges = self.speeds[:, None] + self.speeds, edges[:, None, None]
        weights = _decayed(speed, np.diff(edges, axis=0)) * np.exp(-speed * (end - edges[1:]))
        return np.asarray(self.correlation * np.einsum("pi,pj,pij->ij", sigma, sigma, weights))

    def initial(self, noise: Tensor) -> Tensor:
        return noise.new_zeros(len(noise), self.assets)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        def tables() -> tuple[np.ndarray, ...]:
            """The forward rate for the step's end is a martingale under this step's numeraire."""
            kept = np.exp(-self.speeds * (end - start))
            drift = self._covariance(0, start) @ _decayed(self.speeds, np.array(end - start))
            variances, vectors = np.linalg.eigh(self._covariance(start, end))
            return kept, kept * drift, (vectors * np.sqrt(variances.clip(0))) @ vectors.T

        kept, drift, root = self._tables.get(("step", start, end), tables, state)
        return torch.addcmul(drift, state, kept).addmm_(noise, root)

    def bonds(self, time: float, state: Tensor, maturities: np.ndarray) -> Tensor:
        def tables() -> tuple[np.ndarray, ...]:
            exposures = _decayed(self.speeds[:, None], maturities - time)
            convexity = np.einsum("im,ij,jm->m", exposures, self._covariance(0, time), exposures)
            today = np.array([self.curve.integral(time, maturity) for maturity in maturities])
            return -today - convexity / 2, -exposures

        logs, slopes = self._tables.get((time, maturities.tobytes()), tables, state)
        return torch.addmm(logs, state, slopes).exp()

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        if name == "rate":
            return self._with(curve=self.curve.requoted(amount))
        return self._with(volatility=self.volatility.shifted(amount))
