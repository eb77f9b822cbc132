"""Keyed randomness: a draw depends on what it is for, never on what was drawn before."""

import hashlib
import math
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.jit import whole
from stopping.kernels.philox import fill_normals, row_length, shift
from stopping.kernels.threads import threads

CPU = torch.device("cpu")
_REMEMBERED = 2**24  # normals
_EDGE = 1 - 2**-24  # the largest float32 below 1


def _digest(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest(), "little")


@dataclass(frozen=True)
class Stream:
    """An endless supply of numbered paths' normals. Streams that differ are independent.

    In an antithetic stream, path 2i + 1 gets the negatives of path 2i's normals. With `reuse`, so
    many pairs read one row of normals, each from a column further on. Every path's normals are
    still independent and standard, but a whole group of `copies` paths is then one draw.
    """

    seed: int
    purpose: str
    index: int = 0
    antithetic: bool = False
    reuse: int = field(default=1, kw_only=True)  # a power of two

    @property
    def key(self) -> np.uint64:
        reuse = [self.reuse] * (self.reuse > 1)
        return np.uint64(_digest(int(self.seed), self.purpose, int(self.index), *reuse))

    @property
    def copies(self) -> int:
        return self.mirrors * self.reuse

    @property
    def mirrors(self) -> int:
        return 2 if self.antithetic else 1

    def generator(self) -> torch.Generator:
        """A CPU generator for draws that belong to no path, such as initial weights."""
        return torch.Generator().manual_seed(int(self.key))

    def remembering(self) -> "Stream":
        """The same stream, for simulating the same paths again and again."""
        return _Remembering(self.seed, self.purpose, self.index, self.antithetic, reuse=self.reuse)

    def cover(self, first: int, count: int) -> tuple[int, int, slice]:
        """The first and count of the whole draws around a range, and the range's place in them."""
        skip = first % self.copies
        return first - skip, whole(count + skip, self.copies), slice(skip, skip + count)

    def normals(
        self, step: int, first: int, count: int, width: int, device: torch.device = CPU
    ) -> Tensor:
        """Standard normals [count, width] of one time step, for the paths from `first` on.

        On the CPU a path's draws do not depend on the range it is asked for in. On other
        devices torch's generator is seeded for the range as a whole.
        """
        first, count, wanted = self.cover(first, count)
        row, rows = first // self.copies, count // self.copies
        drawn = row_length(width, self.reuse) if width else 0
        if device.type == "cpu":
            out = torch.empty(rows, self.mirrors, drawn, dtype=torch.float32)
            if width:
                fill_normals(out.numpy(), self.key, step, row, threads())
        else:
            out = device_normals(_digest(int(self.key), step, row), rows, drawn, device)
            out = torch.stack((out, -out), dim=1) if self.antithetic else out
        if self.reuse > 1:
            starts = range(0, self.reuse * shift(step), shift(step))
            out = torch.stack([out[..., start : start + width] for start in starts], dim=1)
        return out.view(count, width)[wanted]


@dataclass(frozen=True)
class _Remembering(Stream):
    drawn: dict[tuple[int, ...], Tensor] = field(default_factory=dict, compare=False, init=False)

    def normals(
        self, step: int, first: int, count: int, width: int, device: torch.device = CPU
    ) -> Tensor:
        key = step, first, count, width
        if key in self.drawn:
            return self.drawn[key]
        normals = super().normals(*key, device)
        if (len(self.drawn) + 1) * normals.numel() <= _REMEMBERED:
            self.drawn[key] = normals
        return normals


@dataclass(frozen=True)
class StratifiedStream(Stream):
    """Mirrored pairs in groups of `group` paths, each group a randomly shifted Latin hypercube.

    Any one path's normals are independent and standard, so a group's mean is unbiased. But in each
    column a group covers the distribution evenly, which removes the noise of a jump in one asset.
    A range must consist of whole groups.
    """

    group: int = 2

    def normals(
        self, step: int, first: int, count: int, width: int, device: torch.device = CPU
    ) -> Tensor:
        pairs, plain = self.group // 2, Stream(self.seed, self.purpose, self.index)
        order = Stream(self.seed, "strata").normals(step, 0, pairs, width, device).argsort(0)
        shifts = plain.normals(step, first // self.group, count // self.group, width, device)
        uniform = (order / pairs + torch.special.ndtr(shifts)[:, None]).frac_()
        z = uniform.mul_(2).sub_(1).clamp_(-_EDGE, _EDGE).erfinv_().mul_(math.sqrt(2))
        return torch.stack((z, -z), dim=2).view(count, width)


def device_normals(seed: int, rows: int, width: int, device: torch.device) -> Tensor:
    generator = torch.Generator(CPU if device.type == "meta" else device).manual_seed(seed)
    return torch.randn(rows, width, generator=generator, device=device, dtype=torch.float32)
