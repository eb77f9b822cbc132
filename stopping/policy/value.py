"""The value network: what waiting is worth, and a hedge of the next step's noise."""

import math

import torch
from torch import Tensor, nn

from stopping.policy.networks import EVERY, StackedNetworks
from stopping.policy.settings import Network

SHAPE = Network(hidden_layers=2, width=32, activation="silu")
_PAIRED = 4  # the leading picks whose products are hedged too


def basis_size(picks: int) -> int:
    return 2 * (1 + picks) + 1 + math.comb(min(picks, _PAIRED), 2)


def basis(shocks: Tensor) -> Tensor:
    """Hermite polynomials [date, term, path] of shocks [date, path, shock].

    Every term has mean zero given the past, so any multiple fixed beforehand is a fair bet.
    """
    z = shocks.mT.contiguous()
    along, picks, square = z[:, :1], z[:, 1 : 1 + _PAIRED], z * z
    pairs = [picks[:, :i] * picks[:, i : i + 1] for i in range(1, picks.shape[1])]
    # A problem with no main direction has a first shock of exactly 0, whose square is no bet.
    second = (square - square.sign()).mul_(math.sqrt(1 / 2))
    third = (square[:, :1] - 3).mul_(along).mul_(math.sqrt(1 / 6))
    return torch.cat((z, second, third, *pairs), dim=1)


class ValueNetworks(nn.Module):
    """For each date before maturity, in units of the reward's spread."""

    offset: Tensor

    def __init__(self, dates: int, inputs: int, picks: int, generator: torch.Generator) -> None:
        super().__init__()
        self.networks = StackedNetworks(dates, inputs, 1 + basis_size(picks), SHAPE, generator)
        self.networks.silence()
        self.register_buffer("offset", torch.zeros(dates, 1))
        self.step_size = 1 / math.sqrt(dates)

    def forward(self, x: Tensor, dates: slice = EVERY) -> tuple[Tensor, Tensor]:
        """What waiting earns over stopping [date, path], and the hedge [date, term, path]."""
        premium, hedge = self.networks(x, dates).mT.tensor_split((1,), dim=1)
        return premium.squeeze(1) + self.offset[dates], hedge

    def premium(self, x: Tensor, dates: slice) -> Tensor:
        """The first result alone, which costs less."""
        return self.networks.forward(x, dates, outputs=1).squeeze(2) + self.offset[dates]

    def gains(self, hedge: Tensor, shocks: Tensor) -> Tensor:
        """What the hedge wins over each step [date, path]: the increments of a martingale."""
        return (hedge * basis(shocks)).sum(1) * self.step_size
