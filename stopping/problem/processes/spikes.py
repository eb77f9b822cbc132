"""Jumps that die away, as the spikes of a power price do (Hambly, Howison and Kluge 2009)."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, under
from stopping.problem.processes.jumps import MOST_INTENSITY, read_terms
from stopping.reading import checks

ARRIVALS = 12  # the most in one step
_EXPECTED = 3.0  # in the longest step, of whose spikes the oldest 7 in a million are then lost
_NEGLIGIBLE = 1e-8  # the chance of one more arrival
_LARGEST_LOG = 5.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Spikes:
    """Y, with dY = -mean_reversion Y dt plus normal jumps, from Y = 0.

    A step's first normal gives the sum of its spikes. Each of the others gives the time from one
    spike back to the one before, the latest first.
    """

    factors = 1 + ARRIVALS

    def __init__(self, given: Any, logarithmic: bool) -> None:
        terms = read_terms("spikes", given, "intensity", "mean", "volatility", "mean_reversion")
        with under("spikes"):
            self.intensity = checks.number("intensity", terms["intensity"], 0, MOST_INTENSITY)
            self.mean = checks.number("mean", terms["mean"])
            self.volatility = checks.number("volatility", terms["volatility"], 0)
            # The floor stands in for the limit at zero, which the formulas divide by.
            self.speed = max(checks.number("mean_reversion", terms["mean_reversion"], 0), 1e-8)
        self.logarithmic = logarithmic
        if logarithmic and abs(self.mean) + self.volatility > _LARGEST_LOG:
            cause = "are of the price's logarithm; for sizes in money, set kind to normal"
            raise InputError("spikes", cause)

    @property
    def longest_step(self) -> float:
        return _EXPECTED / self.intensity if self.intensity else math.inf

    def compensation(self, time: float) -> float:
        """E Y, or log E exp(Y) if Y is part of a logarithm: what the spikes add to the forward."""
        gone = -math.expm1(-self.speed * time)
        if not self.logarithmic:
            return self.intensity * self.mean * gone / self.speed
        left = 1 - gone * (_NODES + 1) / 2  # of a spike, from the latest to the earliest
        gains = np.expm1(self.mean * left + (self.volatility * left) ** 2 / 2) / left
        return self.intensity * gone / self.speed * float(gains @ _WEIGHTS) / 2

    def step(self, spike: Tensor, span: float, noise: Tensor) -> Tensor:
        """Y [path] after a step, from noise [path, factors]."""
        age, total, squares = (torch.zeros_like(spike) for _ in range(3))
        for normal in noise[:, 1 : 1 + self._arrivals(span)].T.contiguous():
            uniform = torch.erfc(normal * -math.sqrt(0.5)) / 2
            age = age - uniform.log() / self.intensity
            left = (age * -self.speed).clamp_min(-30).exp() * (age < span)
            total, squares = total + left, squares + left * left
        fresh = self.mean * total + self.volatility * squares.sqrt() * noise[:, 0]
        return fresh + spike * math.exp(-self.speed * span)

    def _arrivals(self, span: float) -> int:
        """How many can matter in a step."""
        expected = self.intensity * span
        chances = (expected ** (k + 1) / math.factorial(k + 1) for k in range(ARRIVALS))
        return sum(chance > _NEGLIGIBLE for chance in chances)
