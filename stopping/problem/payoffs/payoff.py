"""The contract of a payoff."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.problem.part import Timed
from stopping.problem.payoffs.basket import Basket
from stopping.problem.processes.process import Process
from stopping.problem.processes.term_structure import TermStructureModel
from stopping.reading import checks
from stopping.terms.events import Event
from stopping.terms.exercise_dates import ExerciseDates
from stopping.terms.timeline import Timeline


class Move(NamedTuple):
    """One step of the prices [path, asset], with a normal [path] that the process has not used."""

    start: float
    end: float
    before: Tensor
    after: Tensor
    noise: Tensor


class Payoff(Timed, ABC):
    """What stopping pays, before discounting. A subclass defines `value`.

    A payoff that depends on the path keeps a running `memory` [path, column], through `initial`
    and `update`. Prices are [path, asset].
    """

    interface: tuple[str, ...] = "value", "initial", "update", "cash_flow", "features"
    nonnegative: bool = False
    """True if neither `value` nor `cash_flow` is ever negative: stopping for 0 is then no use."""
    minimise: bool = False
    """True if whoever decides is the one who pays, as the issuer of a callable note does."""
    basket: Basket | None = None
    """The level that matters most, if there is one. The policy's inputs build on it."""
    barriers: tuple[float, ...] = ()
    """Levels of the basket whose breach the leading columns of the memory record, as 0 or 1."""
    bridges: bool = False
    """True if it depends on what the prices did within a step, and so defines `between`."""
    names: tuple[str, ...] = ()
    """Names of the memory's columns."""
    feature_names: tuple[str, ...] = ()
    """Names of the leading columns of `features`, for figures."""
    brings_dates: bool = False
    """True if the contract has exercise dates of its own."""
    entered_once: bool = False
    """True if what exercise brings cannot be had twice."""
    discount_spread: float = 0.0
    """What is added to the discount rate of its payments."""
    is_automatic: bool = False
    """True if nobody decides, and it ends where `stops` says."""
    reads_lows: bool = False
    """True if all that happens between its dates is `with_lows`, at the `watched` times."""
    watched: frozenset[float] = frozenset()

    @property
    def reads_until(self) -> float:
        """The latest time for which it needs today's curve, if that is after maturity."""
        return 0.0

    @property
    def pays_while_waiting(self) -> bool:
        return type(self).cash_flow is not Payoff.cash_flow

    @abstractmethod
    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        """The amount [path] paid on stopping at this time."""

    def initial(self, prices: Tensor) -> Tensor:
        """The memory at time 0."""
        return prices[:, :0]

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        """A new memory after a step that ends at these prices."""
        return memory

    def cash_flow(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        """The amount [path] paid at the end of a step, to whoever had not stopped before it."""
        return None

    def between(self, move: Move, memory: Tensor) -> Tensor:
        """The memory after what happened within a step, before `update` sees its end."""
        return memory

    def breach_flow(self, start: float, end: float, before: Tensor, after: Tensor) -> Tensor | None:
        """The amount [path] paid at a step's end because the `barriers` columns changed."""
        return None

    def flow_today(self, prices: Tensor, memory: Tensor) -> Tensor | None:
        """The amount [path] paid at time 0, given the `initial` memory."""
        return self.breach_flow(0.0, 0.0, torch.zeros_like(memory), memory)

    def with_lows(self, lows: Tensor, memory: Tensor) -> Tensor:
        """The memory after some watched times, given each asset's lowest price at them."""
        return memory

    def stops(self, time: float, prices: Tensor) -> Tensor:
        """1 [path] where an automatic contract ends at this time, and else 0."""
        return torch.zeros_like(prices[:, 0])

    def price_levels(self, assets: int) -> dict[str, np.ndarray]:
        """By name, the price [asset] at which each asset meets the strike or a barrier."""
        basket = self.basket
        if basket is None or not (basket.sign or (assets == 1 and not basket.named)):
            return {}
        scale = np.ones(assets) if basket.scale is None else basket.scale.array
        levels = [("strike", each.strike) for each in layers(self) if hasattr(each, "strike")]
        levels += [("barrier", level) for level in self.barriers]
        return {name: level / scale for name, level in levels if level > 0}

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        return self.event_times(times)

    def contract_events(self, dates: ExerciseDates) -> list[Event]:
        """The decisions, and whatever they depend on. Together they settle the maturity."""
        return dates.events()

    def conventions_in_words(self, timeline: Timeline) -> dict[str, str]:
        """How its dates and its interest are counted, in words."""
        return {}

    def on_process(self, process: Process) -> Self:
        """A copy that knows the process, whose assets' order labelled weights must follow."""
        if self.basket and isinstance(process, TermStructureModel):
            cause = f"needs prices, but {type(process).__name__} gives a curve of interest rates"
            raise InputError("", f"a {type(self).__name__} {cause}")
        basket = self.basket and self.basket.for_assets(process.names[: process.assets])
        return self if basket is self.basket else self._with(basket=basket)

    def features(self, time: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        """What a policy should see [path, feature] in place of the prices and the memory."""
        return None

    def check(self, assets: int) -> None:
        """Refuse a number of assets that the payoff cannot use."""
        if self.basket is not None:
            self.basket.check(assets)


def read_spread(given: Any) -> float:
    """A `discount_spread`, or 0 if none is given."""
    spread = 0.0 if given is None else checks.number("spread", given)
    if (size := abs(spread)) >= 0.5:
        raise InputError("spread", f"is a rate per year; write {size:g}bp or {size:g}%")
    return spread


def layers(payoff: Payoff) -> Iterator[Any]:
    """A payoff and those that it wraps, from the outside in."""
    yield payoff
    if isinstance(inner := getattr(payoff, "payoff", None), Payoff):
        yield from layers(inner)
