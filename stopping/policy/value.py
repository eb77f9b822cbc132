"""The value network: what waiting is worth, and a hedge of the next step's noise."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from stopping.kernels.hermite import PAIRED, SECOND, THIRD, expand_rows
from stopping.kernels.tensors import array, compilable
from stopping.kernels.threads import threads
from stopping.policy.networks import EVERY, StackedNetworks
from stopping.policy.settings import Network

SHAPE = Network(hidden_layers=2, width=32, activation="silu")


def basis_size(picks: int, bets: int = 0) -> int:
    return 2 * (2 + picks) + math.comb(min(picks, PAIRED), 2) + bets


def basis(shocks: Tensor, scale: float, bets: int = 0) -> Tensor:
    """Hermite polynomials [date, path, term] of shocks [date, path, shock]: 1, and then the
    others times scale. Those have mean zero given the past, so any multiple of them that is fixed
    beforehand is a fair bet. The last `bets` shocks have mean zero already, and come last."""
    if not compilable(shocks):
        return plain_basis(shocks, scale, bets)
    out = shocks.new_empty(*shocks.shape[:2], basis_size(shocks.shape[2] - 1 - bets, bets))
    rows = array(shocks.flatten(0, 1))
    expand_rows(rows, bets, np.float32(scale), out.flatten(0, 1).numpy(), threads())
    return out


def plain_basis(shocks: Tensor, scale: float, bets: int = 0) -> Tensor:
    shocks, ready = shocks.split((shocks.shape[2] - bets, bets), dim=2)
    along, picks, square = shocks[..., :1], shocks[..., 1 : 1 + PAIRED], shocks * shocks
    pairs = [picks[..., :i] * picks[..., i : i + 1] for i in range(1, picks.shape[2])]
    # A problem with no main direction has a first shock of exactly 0, whose square is no bet.
    second, third = SECOND * (square - square.sign()), THIRD * (square[..., :1] - 3) * along
    terms = torch.cat((shocks, second, third, *pairs, ready), dim=2)
    return nn.functional.pad(scale * terms, (1, 0), value=1)


class ValueNetworks(nn.Module):
    """For each date before maturity, what waiting earns over stopping, as a series in the next
    step's shocks. The constant term is the premium, and the others are the hedge's gains. All is
    in units of the reward's spread. Several rights need several series, and one right needs one.
    """

    offset: Tensor
    step_scale: Tensor | None

    def __init__(
        self,
        times: np.ndarray,
        sizes: tuple[int, int, int, int],
        generator: torch.Generator,
        interpolation: np.ndarray | None,
    ) -> None:
        """`sizes` are the numbers of inputs, of single shocks, of bets, and of series."""
        super().__init__()
        (inputs, picks, self.bets, self.series), dates = sizes, len(times) - 1
        outputs = basis_size(picks, self.bets) * self.series
        self.networks = StackedNetworks(dates, inputs, outputs, SHAPE, generator, interpolation)
        self.networks.silence()
        self.register_buffer("offset", torch.zeros(dates, 1))
        self.step_size = 1 / math.sqrt(dates)
        # Dates that share weights need hedges in proportion to the roots of their steps.
        roots = torch.from_numpy(np.sqrt(np.diff(times) * dates / times[-1]))[:, None, None]
        self.register_buffer("step_scale", None if interpolation is None else roots, False)

    def terms(self, shocks: Tensor, dates: slice = EVERY) -> Tensor:
        terms = basis(shocks, self.step_size, self.bets)
        if self.step_scale is not None:
            terms[..., 1:] *= self.step_scale[dates]
        if dates.step is not None:
            # Over several steps, a term of degree n grows as the nth power of their root.
            width = shocks.shape[2] - self.bets
            terms[..., 1 : 1 + width] *= dates.step**0.5
            terms[..., 1 + width :] *= dates.step
            terms[..., 1 + 2 * width] *= dates.step**0.5
            terms[..., terms.shape[2] - self.bets :] /= dates.step**0.5
        return terms

    def _coefficients(self, x: Tensor, dates: slice) -> Tensor:
        """[date, path, term, series]."""
        return self.networks.forward(x, dates).unflatten(2, (-1, self.series))

    def forward(self, x: Tensor, terms: Tensor, dates: slice = EVERY) -> tuple[Tensor, Tensor]:
        """For training: the whole series [date, path, series] without their offset, and their
        gains, which carry no gradient."""
        coefficients = self._coefficients(x, dates)
        series = _summed(coefficients, terms)
        return series, series.detach() - coefficients.detach()[:, :, 0]

    def constants(self, x: Tensor, dates: slice) -> Tensor:
        """The constant terms [date, path, series], without their offset."""
        return self.networks.forward(x, dates, outputs=self.series)

    def gains(self, x: Tensor, terms: Tensor, dates: slice = EVERY) -> Tensor:
        """What the hedge wins over each step [date, path, series]: a martingale's increments."""
        return _summed(self._coefficients(x, dates)[:, :, 1:], terms[:, :, 1:])


def _summed(coefficients: Tensor, terms: Tensor) -> Tensor:
    if coefficients.shape[3] == 1:  # torch sums fastest along the last axis
        return (coefficients[..., 0] * terms).sum(2, keepdim=True)
    if coefficients.requires_grad or not terms.is_cpu:
        return (coefficients * terms[..., None]).sum(2)
    total = coefficients[:, :, 0] * terms[:, :, :1]
    for term in range(1, terms.shape[2]):
        total.addcmul_(coefficients[:, :, term], terms[:, :, term, None])
    return total
