"""The value network: what waiting is worth, and a hedge of the next step's noise."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from stopping.kernels.hermite import PAIRED, SECOND, THIRD, expand_rows
from stopping.kernels.parallel import threads
from stopping.kernels.tensors import array, compilable
from stopping.policy.networks import EVERY, StackedNetworks
from stopping.policy.settings import Network

SHAPE = Network(hidden_layers=2, width=32, activation="silu")


def basis_size(picks: int) -> int:
    return 2 * (2 + picks) + math.comb(min(picks, PAIRED), 2)


def basis(shocks: Tensor, scale: float) -> Tensor:
    """Hermite polynomials [date, path, term] of shocks [date, path, shock]: 1, and then the
    others times scale. Those have mean zero given the past, so any multiple of them that is fixed
    beforehand is a fair bet."""
    if not compilable(shocks):
        return plain_basis(shocks, scale)
    out = shocks.new_empty(*shocks.shape[:2], basis_size(shocks.shape[2] - 1))
    rows = array(shocks.flatten(0, 1))
    expand_rows(rows, np.float32(scale), out.flatten(0, 1).numpy(), threads())
    return out


def plain_basis(shocks: Tensor, scale: float) -> Tensor:
    along, picks, square = shocks[..., :1], shocks[..., 1 : 1 + PAIRED], shocks * shocks
    pairs = [picks[..., :i] * picks[..., i : i + 1] for i in range(1, picks.shape[2])]
    # A problem with no main direction has a first shock of exactly 0, whose square is no bet.
    second, third = SECOND * (square - square.sign()), THIRD * (square[..., :1] - 3) * along
    bets = torch.cat((shocks, second, third, *pairs), dim=2)
    return nn.functional.pad(scale * bets, (1, 0), value=1)


class ValueNetworks(nn.Module):
    """For each date before maturity, what waiting earns over stopping, as a series in the next
    step's shocks. The constant term is the premium, and the others are the hedge's gains. All is
    in units of the reward's spread."""

    offset: Tensor

    def __init__(self, dates: int, inputs: int, picks: int, generator: torch.Generator) -> None:
        super().__init__()
        self.networks = StackedNetworks(dates, inputs, basis_size(picks), SHAPE, generator)
        self.networks.silence()
        self.register_buffer("offset", torch.zeros(dates, 1))
        self.step_size = 1 / math.sqrt(dates)

    def terms(self, shocks: Tensor) -> Tensor:
        return basis(shocks, self.step_size)

    def forward(self, x: Tensor, terms: Tensor) -> tuple[Tensor, Tensor]:
        """For training: the whole series [date, path], and its gains, which carry no gradient."""
        coefficients = self.networks(x)
        series = (coefficients * terms).sum(2)
        return series + self.offset, series.detach() - coefficients.detach()[..., 0]

    def premium(self, x: Tensor, dates: slice) -> Tensor:
        return self.networks.forward(x, dates, outputs=1).squeeze(2) + self.offset[dates]

    def gains(self, x: Tensor, terms: Tensor, dates: slice = EVERY) -> Tensor:
        """What the hedge wins over each step [date, path]: the increments of a martingale."""
        return (self.networks.forward(x, dates) * terms)[..., 1:].sum(2)
