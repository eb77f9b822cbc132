"""Tensor helpers that pick the fast way for the device."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import ranking
from stopping.kernels.jit import threads


class Constant:
    """An array that is copied to each device once, as float32, however often it is used."""

    def __init__(self, array: Any) -> None:
        self.array = np.asarray(array)
        self._copies: dict[torch.device, Tensor] = {}

    def like(self, other: Tensor) -> Tensor:
        if other.device not in self._copies:
            copy = torch.tensor(self.array, dtype=torch.float32, device=other.device)
            self._copies[other.device] = copy
        return self._copies[other.device]


def on_host(tensor: Tensor) -> bool:
    """Whether a tensor's numbers can be read at no cost: on the CPU, and not being traced."""
    return tensor.is_cpu and not torch.compiler.is_exporting()


def ranked(rows: Tensor, k: int, sign: int) -> tuple[Tensor, Tensor]:
    """The k largest entries [row, k] of rows [row, width] in order (smallest if sign is -1),
    and their columns."""
    if not on_host(rows) or k > ranking.MOST:
        values, columns = rows.topk(k, largest=sign > 0)
        return values, columns
    values = rows.new_empty(len(rows), k)
    columns = torch.empty(len(rows), k, dtype=torch.int64)
    source = rows.detach().contiguous().numpy()
    ranking.rank_rows(source, np.float32(sign), values.numpy(), columns.numpy(), threads())
    return values, columns
