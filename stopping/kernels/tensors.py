"""Tensor helpers that pick the fast way for the device."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import dense, ranking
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


class DenseStack(torch.autograd.Function):
    """Maps [network, row, input] to [network, row, output]. Only the weights get a gradient."""

    @staticmethod
    def forward(context: Any, inputs: Tensor, weights: Tensor, stack: dense.Stack) -> Tensor:
        context.stack, context.inputs = stack, inputs.contiguous().numpy()
        out = inputs.new_empty(*inputs.shape[:2], int(stack.sizes[-1]))
        if out.numel():
            dense.outputs(stack, context.inputs, out.numpy(), threads())
        return out

    @staticmethod
    def backward(context: Any, errors: Tensor) -> tuple[None, Tensor, None]:
        # The parts do not depend on the threads, so neither does the rounding of their sum.
        parts = min(max(errors.shape[1] // 256, 1), 16)
        out = errors.new_empty(parts, len(context.stack.weights))
        given = context.inputs, errors.contiguous().numpy()
        dense.gradients(context.stack, *given, out.numpy(), threads())
        return None, out.sum(0), None
