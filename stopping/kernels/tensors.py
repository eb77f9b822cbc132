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


def ranked(rows: Tensor, k: int, sign: int) -> tuple[Tensor, Tensor]:
    """The k largest entries [row, k] of rows [row, width] in order (smallest if sign is -1),
    and their columns."""
    if rows.device.type != "cpu" or k > ranking.MOST:
        values, columns = rows.topk(k, largest=sign > 0)
        return values, columns
    values = rows.new_empty(len(rows), k)
    columns = torch.empty(len(rows), k, dtype=torch.int64)
    source = rows.detach().contiguous().numpy()
    ranking.rank_rows(source, np.float32(sign), values.numpy(), columns.numpy(), threads())
    return values, columns
