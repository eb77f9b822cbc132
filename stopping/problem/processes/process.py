"""The contract of a process: an initial state, and a step from one time to the next."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.problem.part import Timed
from stopping.problem.processes.curve import Curve

Series = Callable[[Tensor, Tensor], list[Tensor]]
"""From states [origin, column] and noise [step, origin, repeat], the price and then each feature
after each step. All broadcast to the noise's shape."""


class Process(Timed, ABC):
    """A Markov state [path, column], driven by independent standard normals.

    A subclass defines `initial` and `step`. Both must be functions of their arguments alone:
    all randomness comes in through `noise`.
    """

    interface: tuple[str, ...] = (
        "initial",
        "step",
        "discount",
        "numeraire_growth",
        "features",
        "event_times",
    )
    assets: int = 1
    """How many leading columns of the state are prices that a payoff reads."""
    start_factors: int = 0
    """Normals that `initial` needs. With none, the start is the same on every path."""
    hidden: int = 0
    """How many trailing columns of the state no policy may see."""
    any_time: bool = True
    """Whether `step` is right between any two times, as theta needs."""
    movable: bool = False
    """Whether paths may start from other prices, so that a policy can learn today's decision."""
    ordered_factors: bool = False
    """Whether the normals of `step` come in the order of their importance."""
    has_step_bias: bool = False
    """Whether `step` is a scheme, whose error shrinks in proportion to the step's length."""
    step_is_given: bool = False
    """Whether the user chose that length, so that the error is stated and not removed."""
    has_series: bool = False
    """Whether `series` works. Only a built-in process is asked."""
    rate: float = 0.0
    """The continuously compounded rate that `discount` uses."""
    names: tuple[str, ...] = ()
    """Names of the state's leading columns, for files of states and for figures."""

    @property
    def factors(self) -> int:
        """Normals that `step` needs."""
        count: int = vars(self).get("factors", self.assets)
        return count

    # A user's constructor may assign it, as it does `assets`. To the built-in ones it is read-only.
    if not TYPE_CHECKING:

        @factors.setter
        def factors(self, count: int) -> None:
            vars(self)["factors"] = count

    @property
    def random_start(self) -> bool:
        return self.start_factors > 0

    @abstractmethod
    def initial(self, noise: Tensor) -> Tensor:
        """The state [path, column] at time 0, from noise [path, start_factors]."""

    @abstractmethod
    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """A new state at time `end`, from the state at `start` and noise [path, factors]."""

    def series(self, grid: np.ndarray) -> Series:
        """What `step` and `features` give between the times of a grid, with no states."""
        raise NotImplementedError

    def split_jumps(
        self, state: Tensor, start: float, end: float, noise: Tensor
    ) -> tuple[Tensor, Self]:
        """The state after a step's jumps, and the process that does the rest of the step. A step
        that is halved to measure its bias can then keep the same jumps."""
        return state, self

    def discount(self, time: float) -> float:
        """What 1 paid at this time is worth today."""
        return math.exp(-self.rate * time)

    def numeraire_growth(
        self, before: Tensor, after: Tensor, start: float, end: float
    ) -> Tensor | None:
        """The factor [path] by which the numeraire grows over a step between two states, if it
        depends on the path. Payments are then divided by the numeraire, which starts at 1."""
        return None

    def features(self, time: float, state: Tensor) -> Tensor:
        """What a policy should see [path, feature] besides the prices."""
        return state[:, self.assets : state.shape[1] - self.hidden]

    def market_curves(self) -> list[Curve]:
        """Its rates, yields, volatilities and forward prices."""
        return []

    def traits(self) -> np.ndarray | None:
        """Numbers [asset, trait] that tell the assets' laws apart: none if all are identical,
        and None if no such list describes them."""
        return None

    def bumped(self, name: str, amount: np.ndarray) -> Self | None:
        """A copy with amount added to "volatility" [asset] or "rate" [], for vega and rho.
        None if the process has no such parameter."""
        return None

    def noise(
        self, stream: Stream, step: int, first: int, count: int, device: torch.device
    ) -> Tensor:
        """The noise of a step for a range of paths. Step 0 is the initial state's."""
        width = self.factors if step else self.start_factors
        return stream.normals(step, first, count, width, device)

    def supply(self, purpose: str) -> int | None:
        """How many paths exist for a purpose. None for a simulator, which never runs out."""
        return None


def asset_names(process: Process) -> list[str]:
    """Their own, or else numbers."""
    own = process.names[: process.assets]
    return [*own, *(f"asset_{i + 1}" for i in range(len(own), process.assets))]
