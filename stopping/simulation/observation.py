"""What a simulator tells the input blocks and the hedge about its paths."""

import enum
from dataclasses import dataclass

from torch import Tensor

from stopping.problem.problem import State


class Need(enum.Flag):
    """What a block asks of the simulator, beyond the prices, ranking or level that it names."""

    NOTHING = 0
    STATE = enum.auto()  # the whole state and every price, which only the plain simulator has
    LEADERS = enum.auto()  # which assets the ranked prices belong to
    DYNAMICS = enum.auto()
    MOMENTS = enum.auto()
    RIVALS = enum.auto()
    ODDS = enum.auto()
    OWN = enum.auto()  # dynamics that follow each path's own state


@dataclass
class Observation:
    """Tensors begin with [path] for one date, or with [date, path] for several."""

    date: int | Tensor  # [date, 1, 1] for several
    payoff: Tensor
    state: State = None  # type: ignore[assignment]
    prices: Tensor = None  # type: ignore[assignment]
    memory: Tensor = None  # type: ignore[assignment]
    chosen_prices: Tensor = None  # type: ignore[assignment]
    ranked: Tensor = None  # type: ignore[assignment]
    """The leading weighted prices, in order."""
    leaders: Tensor = None  # type: ignore[assignment]
    """Their assets' numbers."""
    moves: Tensor | None = None
    """[path, 4, asset]: each path's own rows of `Dynamics.outlook`, if they depend on the state."""
    level: Tensor = None  # type: ignore[assignment]
    outlook: Tensor = None  # type: ignore[assignment]
    """The moments of the level, or the rivals of the leader: see `exposures.Outlook`."""
    scores: Tensor = None  # type: ignore[assignment]
    """[level, asset, path]: the normal that would take each asset to each of a note's levels."""
    direction: Tensor = None  # type: ignore[assignment]
    """The hedge direction that comes with the outlook."""
