"""One step of Andersen's quadratic-exponential scheme (2008), in torch and compiled."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import float32 as f32
from numpy import uint64
from torch import Tensor

from stopping.kernels.elementary import exp, log, normal_tail
from stopping.kernels.jit import compiled, inline, larger, scratch, smaller
from stopping.kernels.lanes import LANES
from stopping.kernels.parallel import share
from stopping.kernels.tensors import Constant, array, compilable, floats
from stopping.kernels.threads import threads

_TINY, _HUGE = 1e-15, 1e9
_SWITCH = 1.5  # the variance's relative variance above which its law is exponential
_TILE = 512  # shares that the kernel steps at a time, over as many paths as that takes
_ROOMS = 11  # rows of scratch space that `_step_tile` uses


class Terms(NamedTuple):
    """The constants of a step, each [] or [asset]. The next variance has the mean
    `pull + kept * variance`."""

    kept: Any
    pull: Any
    weight: Any  # of the next variance's own variance
    half_step: Any
    leverage: Any  # the price's move for each unit of the variance's surprise
    own: Any  # the share of the price's variance that is independent
    growth: Any
    cosine: Any  # turns a share's two normals into the price's own and the variance's
    sine: Any
    roughness: Any  # see `Scheme.loosened`


class Scheme:
    def __init__(self, terms: Terms, assets: int) -> None:
        self.assets = assets
        self.table = Constant([np.broadcast_to(term, assets) for term in terms])
        self._tiled = floats(np.tile(self.table.array, max(1, _TILE // assets)))

    def step(self, state: Tensor, noise: Tensor) -> Tensor:
        """The next prices and variances [path, 2 * asset], from as many normals."""
        fits = state.shape == noise.shape == (len(state), 2 * self.assets)
        if not (fits and compilable(state, noise)):
            return self.plain_step(state, noise)
        out, workers, size = state.new_empty(state.shape), threads(), self._tiled.shape[1]
        rooms = scratch(workers * _ROOMS, size).reshape(workers, _ROOMS, -1)
        arguments = self._tiled, array(state), array(noise), out.numpy(), rooms
        share(_step_paths, arguments, len(state), workers)
        return out

    def loosened(self, shocks: Tensor, spare: Tensor, variance: Tensor) -> Tensor:
        """The prices' shocks [path, asset], with a little of each replaced by a `spare` normal.

        Each volatility wanders on its own within a step, so two prices' moves are less correlated
        than their Brownian motions. The share that is lost is a fit to the exact mean of a
        volatility over a step. No single price's law changes.
        """
        terms = Terms(*self.table.like(shocks))
        floor = 34 * terms.pull + 6 * terms.roughness + _TINY
        kept = 1 - terms.roughness / torch.add(floor, variance, alpha=28)
        return torch.addcmul(kept * shocks, (1 - kept * kept).sqrt(), spare)

    def plain_step(self, state: Tensor, noise: Tensor) -> Tensor:
        table = self.table.like(state)
        kept, pull, weight, half_step, leverage, own, growth, cosine, sine, _ = table
        (price, variance), (first, second) = state.chunk(2, dim=1), noise.chunk(2, dim=1)
        independent, z = cosine * first - sine * second, sine * first + cosine * second
        mean = (pull + kept * variance).clamp_min(_TINY)
        psi = ((kept * variance + pull / 2) * weight / mean**2).clamp(_TINY, _HUGE)
        half = psi.clamp_max(_SWITCH) / 2
        root = (1 - half).sqrt()
        rest = half / (1 + root)  # 1 - root, without its rounding
        quadratic = rest * (z * z - 1) + 2 * z * (root * rest).sqrt()
        alive, tail = 2 / (psi + 1), torch.erfc(z * math.sqrt(0.5)) / 2
        exponential = (alive / tail).clamp_min(1).log() / alive - 1
        surprise = mean * torch.where(psi <= _SWITCH, quadratic, exponential)
        following = (mean + surprise).clamp_min(0)
        integral = (variance + following) * half_step
        # The variance's own noise, read off its move, carries the correlation to the price.
        move = leverage * surprise + (own * integral).sqrt() * independent - integral / 2
        return torch.cat((price * (move + growth).exp(), following), dim=1)


# The kernel follows `plain_step` in short loops: one long loop would wait on its own divisions.


@compiled
def _quadratic(terms: Any, variance: Any, z: Any, psi: Any, surprise: Any) -> None:
    """Fill psi, and the variance's surprise over its mean as if psi were small."""
    kept, pull, weight, one, two = terms[0], terms[1], terms[2], f32(1), f32(2)
    for i in range(len(psi)):
        mean = larger(pull[i] + kept[i] * variance[i], _TINY)
        spread = (kept[i] * variance[i] + pull[i] / two) * weight[i] / (mean * mean)
        psi[i] = smaller(larger(spread, _TINY), _HUGE)
    for i in range(len(psi)):
        half = smaller(psi[i], _SWITCH) / two
        root = np.sqrt(one - half)
        rest = half / (one + root)
        surprise[i] = rest * (z[i] * z[i] - one) + two * z[i] * np.sqrt(root * rest)


@compiled
def _exponential(z: Any, psi: Any, surprise: Any, places: Any, tail: Any, alive: Any) -> None:
    """Replace the surprises where psi is large. Those are few, so they are gathered first."""
    count, one = 0, f32(1)
    for i in range(len(psi)):
        places[uint64(count)] = i
        count += psi[i] > f32(_SWITCH)
    for k in range(count):
        tail[k], alive[k] = z[uint64(places[k])], psi[uint64(places[k])]
    for k in range(count):
        tail[k], alive[k] = normal_tail(tail[k]), f32(2) / (alive[k] + one)
    for k in range(count):
        tail[k] = log(larger(alive[k] / tail[k], one)) / alive[k] - one
    for k in range(count):
        surprise[uint64(places[k])] = tail[k]


@compiled
def _move(terms: Any, price: Any, variance: Any, independent: Any, surprise: Any) -> None:
    """Step the prices and the variances in place."""
    kept, pull, half_step, leverage = terms[0], terms[1], terms[3], terms[4]
    own, growth, move = terms[5], terms[6], surprise
    for i in range(len(price)):
        mean = larger(pull[i] + kept[i] * variance[i], _TINY)
        change = mean * surprise[i]
        following = larger(mean + change, 0)
        integral = (variance[i] + following) * half_step[i]
        noise = leverage[i] * change + np.sqrt(own[i] * integral) * independent[i]
        move[i], variance[i] = noise - integral / f32(2) + growth[i], following
    for i in range(len(price)):
        price[i] *= exp(move[i])


@compiled
def _step_tile(terms: Any, count: int, room: Any) -> None:
    """The room's first rows hold the prices, the variances and the two normals."""
    price, variance, first, second = room[0, :count], room[1], room[2], room[3]
    independent, z, psi, surprise = room[4], room[5], room[6, :count], room[7]
    cosine, sine = terms[7], terms[8]
    for i in range(count):
        independent[i] = cosine[i] * first[i] - sine[i] * second[i]
        z[i] = sine[i] * first[i] + cosine[i] * second[i]
    _quadratic(terms, variance, z, psi, surprise)
    _exponential(z, psi, surprise, room[8].view(np.int32), room[9], room[10])
    _move(terms, price, variance, independent, surprise)


@inline
def _unpack(rows: Any, half: int, flat: Any) -> None:
    """Lay one half of the columns of rows [path, 2 * asset] end to end."""
    assets = rows.shape[1] // 2
    if assets >= LANES:  # the longer loop goes inside
        for row in range(len(rows)):
            for i in range(assets):
                flat[uint64(row * assets + i)] = rows[uint64(row), uint64(half * assets + i)]
    else:
        for i in range(assets):
            for row in range(len(rows)):
                flat[uint64(row * assets + i)] = rows[uint64(row), uint64(half * assets + i)]


@inline
def _pack(flat: Any, half: int, rows: Any) -> None:
    """The inverse of `_unpack`."""
    assets = rows.shape[1] // 2
    if assets >= LANES:
        for row in range(len(rows)):
            for i in range(assets):
                rows[uint64(row), uint64(half * assets + i)] = flat[uint64(row * assets + i)]
    else:
        for i in range(assets):
            for row in range(len(rows)):
                rows[uint64(row), uint64(half * assets + i)] = flat[uint64(row * assets + i)]


@compiled
def _step_paths(
    worker: int, low: int, high: int, terms: Any, state: Any, noise: Any, out: Any, rooms: Any
) -> None:
    room, size, assets = rooms[worker], terms.shape[1], state.shape[1] // 2
    for base in range(low, high, size // assets):
        top = min(base + size // assets, high)
        for half in range(2):
            _unpack(state[base:top], half, room[half])
            _unpack(noise[base:top], half, room[2 + half])
        _step_tile(terms, (top - base) * assets, room)
        for half in range(2):
            _pack(room[half], half, out[base:top])
