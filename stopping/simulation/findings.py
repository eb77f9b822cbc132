"""What pilot runs tell about a process. Each finding is made once, when it is first asked for."""

from functools import cached_property

import numpy as np

from stopping.problem.problem import Problem
from stopping.problem.processes.local_volatility import LocalVolatility
from stopping.simulation.dynamics import Dynamics, dynamics_of
from stopping.simulation.jump_bets import JumpGroup, jump_groups
from stopping.simulation.own_moves import OwnMoves
from stopping.simulation.own_noises import OwnNoises
from stopping.simulation.ownership import SHARED, Ownership, can_examine


class Findings:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def ownership(self) -> Ownership | None:
        if not can_examine(self.problem.process):
            return None
        # The process may be the user's code, which need not suit made-up states and noises.
        try:
            found = Ownership(self.problem)
            _ = found.triggers, found.slopes, found.column_owners
        except Exception:
            return None
        return found

    @cached_property
    def noises(self) -> OwnNoises | None:
        return OwnNoises(self.ownership) if self.ownership else None

    @cached_property
    def jump_groups(self) -> list[JumpGroup]:
        if self.ownership is None or not self.ownership.triggers:
            return []
        relative = self.problem.process.assets > 1 and self.dynamics.logarithmic
        return jump_groups(self.ownership, relative)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The average ones, with the correlation of the prices' own shocks."""
        return dynamics_of(self.problem, self.noises.correlation if self.noises else None)

    @cached_property
    def regressed_dynamics(self) -> Dynamics:
        """The same, with a correlation that needs no ownership."""
        return dynamics_of(self.problem)

    @cached_property
    def moves(self) -> OwnMoves | None:
        """None if they hardly depend on the state, or if ranked prices tell them already."""
        basket = self.problem.payoff.basket
        if type(self.problem.process) is LocalVolatility and basket is not None and basket.sign:
            return None
        if self.ownership is None:
            return None
        moves = OwnMoves(self.problem, self.dynamics)
        return moves if moves.slopes else None

    @property
    def feature_owners(self) -> np.ndarray:
        return np.empty(0, int) if self.ownership is None else self.ownership.feature_owners

    @property
    def has_own_features(self) -> bool:
        return bool((self.feature_owners != SHARED).any())

    @property
    def assets_have_own_state(self) -> bool:
        """Whether there are several, and more than its average law describes each."""
        if self.problem.process.assets == 1:
            return False
        return self.has_own_features or bool(self.jump_groups) or self.moves is not None
