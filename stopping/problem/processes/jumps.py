"""Jumps of share prices, with normal logarithms, as in Merton (1976) and Bates (1996)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, under
from stopping.kernels.tensors import Constant
from stopping.problem.processes.curve_input import are_times
from stopping.reading import checks

MOST_INTENSITY = 1000
_LARGEST_LOG = 3.0  # a jump to 20 times the price, or to a twentieth
_NEVER = 1e-11  # no normal that is drawn lies this far out


def read_terms(key: str, given: Any, *fields: str) -> Mapping[str, Any]:
    """A mapping that holds exactly `fields`."""
    if not isinstance(given, Mapping):
        raise InputError(key, f"must be {{{', '.join(fields)}}}")
    with under(key):
        checks.known_keys(given, fields)
        for field in fields:
            if field not in given:
                raise InputError(field, "is required")
    return given


def check_layout(given: Any) -> None:
    """Refuse the mappings whose keys would otherwise be taken for the names of assets."""
    if not isinstance(given, Mapping):
        return
    for key, value in given.items():
        if not isinstance(value, Mapping):
            continue
        if "intensity" in value:
            cause = "takes the assets within each term, as in {intensity: {A: 1, B: 2}, mean: ...}"
            raise InputError("jumps", cause)
        if "times" in value or are_times(value, numbers=False):
            raise InputError(f"jumps.{key}", "must be one number or one per asset, not a curve")


class Jumps:
    """Each share jumps on its own. A step takes two normals a share: the first ones count the
    jumps, and the last ones give the sum of their logarithms. That is exact for any step."""

    def __init__(self, given: Any) -> None:
        terms = read_terms("jumps", given, "intensity", "mean", "volatility")
        with under("jumps"):
            self.intensity = checks.numbers("intensity", terms["intensity"], 0, MOST_INTENSITY)
            self.mean = Constant(checks.numbers("mean", terms["mean"]))
            self.volatility = Constant(checks.numbers("volatility", terms["volatility"], 0))
            _check_logarithm("mean", self.mean.array.max(), self.mean.array.min() / 3)
            _check_logarithm("volatility", self.volatility.array.max(), 0)
        self.shapes = {
            "jumps.intensity": self.intensity.shape,
            "jumps.mean": self.mean.array.shape,
            "jumps.volatility": self.volatility.array.shape,
        }
        self._steps: dict[float, tuple[Constant, Constant]] = {}

    def applied(self, prices: Tensor, span: float, noise: Tensor) -> Tensor:
        """The prices [path, asset] after the jumps of a step, less what those add on average.
        It reads the last columns of the noise."""
        counting, sizing = noise[:, -2 * prices.shape[1] :].chunk(2, dim=1)
        thresholds, compensation = (each.like(prices) for each in self._step(span))
        counting, count = counting.contiguous(), torch.zeros_like(prices)
        for threshold in thresholds:
            count += counting > threshold
        logs = torch.addcmul(compensation, count, self.mean.like(prices))
        logs.addcmul_(count.sqrt_(), sizing * self.volatility.like(prices))
        return logs.exp_() * prices

    def _step(self, span: float) -> tuple[Constant, Constant]:
        if span not in self._steps:
            expected = np.atleast_1d(self.intensity * span)
            gain = np.expm1(self.mean.array + self.volatility.array**2 / 2)
            self._steps[span] = Constant(_thresholds(expected)), Constant(-expected * gain)
        return self._steps[span]


def _check_logarithm(key: str, high: float, low: float) -> None:
    if max(high, -low) > _LARGEST_LOG:
        sign = "-" if -low > high else ""
        raise InputError(
            key, f"is of the logarithm of a jump's factor; for {sign}10% write {sign}0.1"
        )


def _thresholds(expected: np.ndarray) -> np.ndarray:
    """[k, asset]: a standard normal exceeds row k as often as there are more than k jumps."""
    most = math.ceil(expected.max() + 8 * math.sqrt(expected.max()) + 12)
    counts, rates = torch.arange(1, most + 1).double()[:, None], torch.from_numpy(expected)
    tails = torch.special.gammainc(counts, rates)
    return (-torch.special.ndtri(tails[(tails > _NEVER).any(1)])).numpy()
