"""Diffusions that have no exact step, by the Euler-Maruyama scheme."""

import math
from abc import abstractmethod

import numpy as np
from torch import Tensor

from stopping.kernels.tensors import Constant
from stopping.problem.processes.market import PerAsset
from stopping.problem.processes.process import Process
from stopping.reading import checks, labels
from stopping.reading.dates import read_step
from stopping.terms.grid import subdivide

USUAL_STEP = 0.01


class SDE(Process):
    """dX = drift(t, X) dt + diffusion(t, X) dW. A subclass defines the two functions.

    Args:
        start: The state at time 0: one number, or a list. Every column is an asset, unless the
            subclass lowers `assets`.
        rate: The discount rate.
        max_step: The longest step, in years. By default 0.01, and its bias is then removed.
        factors: How many Brownian motions drive it. By default, one per column.
    """

    interface = "__init__", "drift", "diffusion"
    has_step_bias = True

    def __init__(
        self,
        start: PerAsset,
        rate: float = 0.0,
        max_step: float | None = None,
        factors: int | None = None,
    ) -> None:
        start, names = labels.split("start", start)
        self.names = self.names or names
        if names and len(names) == len(self.names):
            start = [start[i] for i in labels.places("start", names, self.names)]
        self.origin = Constant(np.atleast_1d(checks.numbers("start", start)))
        self.assets = len(self.origin.array)
        self.rate = checks.number("rate", rate)
        self.step_is_given = max_step is not None
        self.max_step = USUAL_STEP if max_step is None else read_step(max_step)
        self._factors = self.assets if factors is None else checks.count("factors", factors)

    @property
    def factors(self) -> int:
        return self._factors

    @abstractmethod
    def drift(self, time: float, state: Tensor) -> Tensor:
        """The drift [path, column]."""

    @abstractmethod
    def diffusion(self, time: float, state: Tensor) -> Tensor:
        """[path, column] if each column has its own Brownian motion, or [path, column, factor]."""

    def initial(self, noise: Tensor) -> Tensor:
        return self.origin.like(noise).expand(len(noise), -1)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        sigma = self.diffusion(start, state)
        shock = (sigma * noise[:, None]).sum(2) if sigma.ndim == 3 else sigma * noise
        return state + self.drift(start, state) * (end - start) + shock * math.sqrt(end - start)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        return subdivide(times, self.max_step)
