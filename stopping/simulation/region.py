"""Starting states around today's, from which a policy learns to decide in a moved market."""

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.kernels.tensors import Constant
from stopping.problem.problem import State
from stopping.simulation.dynamics import dynamics_of
from stopping.simulation.view import View

_FEW_INPUTS = 3  # with which a wide region costs little accuracy
_WIDEST = 0.4  # standard deviation of a logarithm
_TOGETHER = 0.08  # the same, of a move that all prices share
_PILOT = 256


class Region:
    """Each start moves the prices as the process would by maturity, times a random size. Other
    state, such as a variance, is taken from paths half-way there."""

    def __init__(self, view: View) -> None:
        self.problem = problem = view.problem
        self.dynamics = dynamics = dynamics_of(problem)
        assets, spread = problem.process.assets, dynamics.outlook.array[0, 3]
        self.wide = view.width - sum(block.repeats for block in view.blocks) <= _FEW_INPUTS
        size = 2.5 if self.wide else 0.6
        basket = problem.payoff.basket
        self.together = 0.0
        if dynamics.logarithmic:
            size = min(size, _WIDEST / (spread.max() or 1))
            if assets > 1 and not (basket and basket.multiplicative):
                self.together = min(_TOGETHER, float(spread.max()))
        self.spread = Constant(size * spread)
        self.group = 2 << int(np.log2(np.clip(assets / 64, 1, 64)))
        """How many consecutive paths share a start. Drawing one costs as much as several paths."""
        self.others = None
        if problem.probe.market.shape[1] > assets:
            states = [state.market[:, assets:] for state, _ in problem.pilot(_PILOT)]
            self.others = Constant(states[len(states) // 2].numpy())

    def starts(self, stream: Stream, first: int, count: int, device: torch.device) -> State:
        """The numbered starts that go with a stream's paths. Many are today's own."""
        problem, correlation = self.problem, self.dynamics.correlation
        own = Stream(stream.seed, f"{stream.purpose} starts", stream.index)
        chance, size, common, pick = own.normals(0, first, count, 4, device).split(1, dim=1)
        moved = chance > (0 if self.wide else 0.67)  # a half, or a quarter
        shocks = correlation.mix(own.normals(1, first, count, correlation.factors, device))
        shift = shocks * self.spread.like(shocks)
        if not self.wide:
            shift = shift * torch.special.ndtr(size) + self.together * common
        today = problem.process.initial(shocks[:, :0]).float()
        prices, others = today[:, : shift.shape[1]], today[:, shift.shape[1] :]
        shift = shift * moved
        prices = prices * shift.exp() if self.dynamics.logarithmic else prices + shift
        if self.others is None:
            return problem.start_at(prices)
        others = torch.where(moved, _picked(self.others.like(prices), pick[:, 0]), others)
        return problem.start_at(torch.cat((prices, others), dim=1))


def _picked(rows: Tensor, normals: Tensor) -> Tensor:
    return rows[(torch.special.ndtr(normals) * len(rows)).long().clamp_max(len(rows) - 1)]
