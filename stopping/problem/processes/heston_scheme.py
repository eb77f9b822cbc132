"""One step of Andersen's quadratic-exponential scheme (2008), in torch and compiled."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import float32 as f32
from torch import Tensor

from stopping.kernels.elementary import exp, log, normal_tail
from stopping.kernels.jit import compiled, larger, smaller
from stopping.kernels.parallel import share
from stopping.kernels.tensors import array, compilable
from stopping.kernels.threads import threads

_TINY, _HUGE = 1e-15, 1e9
_SWITCH = 1.5  # the variance's relative variance above which its law is exponential


class Scheme(NamedTuple):
    """The constants of a step. The next variance has the mean `pull + kept * variance`."""

    kept: float
    pull: float
    weight: float  # of the next variance's own variance
    half_step: float
    leverage: float  # the price's move for each unit of the variance's surprise
    own: float  # the share of the price's variance that is independent
    growth: float

    def step(self, state: Tensor, noise: Tensor) -> Tensor:
        """The next price and variance [path, 2]. The second noise drives the variance."""
        if not (compilable(state, noise) and state.shape == noise.shape == (len(state), 2)):
            return self.plain_step(state, noise)
        out = state.new_empty(state.shape)
        flat = (array(tensor).reshape(-1) for tensor in (state, noise, out))
        share(_step_paths, (tuple(map(f32, self)), *flat), len(state), threads())
        return out

    def plain_step(self, state: Tensor, noise: Tensor) -> Tensor:
        (price, variance), (independent, z) = state.T, noise.T
        mean = (self.pull + self.kept * variance).clamp_min(_TINY)
        psi = ((self.kept * variance + self.pull / 2) * self.weight / mean**2).clamp(_TINY, _HUGE)
        ratio = 2 / psi.clamp_max(_SWITCH)
        centre = ratio - 1 + (ratio * (ratio - 1)).sqrt()
        quadratic = (z * (2 * centre.sqrt() + z) - 1) / (1 + centre)
        alive, tail = 2 / (psi + 1), torch.erfc(z * math.sqrt(0.5)) / 2
        exponential = (alive / tail).clamp_min(1).log() / alive - 1
        surprise = mean * torch.where(psi <= _SWITCH, quadratic, exponential)
        following = (mean + surprise).clamp_min(0)
        integral = (variance + following) * self.half_step
        # The variance's own noise, read off its move, carries the correlation to the price.
        move = self.leverage * surprise + (self.own * integral).sqrt() * independent - integral / 2
        return torch.stack((price * (move + self.growth).exp(), following), dim=1)


@compiled
def _step_paths(_: int, low: int, high: int, scheme: Any, state: Any, noise: Any, out: Any) -> None:
    """`plain_step`, line for line, on flat arrays."""
    kept, pull, weight, half_step, leverage, own, growth = scheme
    one, two = f32(1), f32(2)
    state, noise, out = state[2 * low :], noise[2 * low :], out[2 * low :]
    for path in range(high - low):
        price, variance = state[2 * path], state[2 * path + 1]
        independent, z = noise[2 * path], noise[2 * path + 1]
        mean = larger(pull + kept * variance, _TINY)
        psi = (kept * variance + pull / two) * weight / (mean * mean)
        psi = smaller(larger(psi, _TINY), _HUGE)
        ratio = two / smaller(psi, _SWITCH)
        centre = ratio - one + np.sqrt(ratio * (ratio - one))
        quadratic = (z * (two * np.sqrt(centre) + z) - one) / (one + centre)
        alive = two / (psi + one)
        exponential = log(larger(alive / normal_tail(z), one)) / alive - one
        surprise = mean * (quadratic if psi <= f32(_SWITCH) else exponential)
        following = larger(mean + surprise, 0)
        integral = (variance + following) * half_step
        move = leverage * surprise + np.sqrt(own * integral) * independent - integral / two
        out[2 * path], out[2 * path + 1] = price * exp(move + growth), following
