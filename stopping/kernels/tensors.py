"""Tensor helpers that pick the fast way for the device."""

import itertools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import backward, dense, ranking, windows
from stopping.kernels.threads import threads

FEW_ROWS, FEW_ENTRIES = 4, 4096  # are not worth compiling for


class Constant:
    """An array that is copied to each device once, as float32, however often it is used."""

    def __init__(self, values: Any) -> None:
        self.array = np.asarray(values)
        self._copies: dict[torch.device, Tensor] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A pickle must open where there is no such device."""
        return vars(self) | {"_copies": {}}

    def like(self, other: Tensor) -> Tensor:
        if other.device not in self._copies:
            copy = torch.tensor(self.array, dtype=torch.float32, device=other.device)
            self._copies[other.device] = copy
        return self._copies[other.device]


def on_host(tensor: Tensor) -> bool:
    """Whether a tensor's numbers can be read at no cost: on the CPU, and not being traced."""
    traced = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return tensor.is_cpu and not (traced or torch._C._are_functorch_transforms_active())


def compilable(*tensors: Tensor) -> bool:
    """Whether a kernel can stand in for torch on these tensors."""
    plain = all(on_host(x) and x.dtype == torch.float32 and not x.requires_grad for x in tensors)
    return plain and not torch.is_autocast_enabled("cpu")


def array(tensor: Tensor) -> np.ndarray:
    """A tensor as a kernel takes it. Another layout would be compiled for again."""
    return tensor.contiguous().numpy()


def floats(values: Any) -> np.ndarray:
    """Any array as a kernel takes it."""
    return np.ascontiguousarray(np.asarray(values), dtype=np.float32)


def ranked(rows: Tensor, k: int, sign: int) -> tuple[Tensor, Tensor]:
    """The k largest entries [row, k] of rows [row, width] in order (smallest if sign is -1),
    and their columns."""
    if not on_host(rows) or k > ranking.MOST:
        values, columns = rows.topk(k, largest=sign > 0)
        return values, columns
    if len(rows) <= FEW_ROWS or rows.numel() <= FEW_ENTRIES:
        values, columns = rows.detach().sort(dim=1, descending=sign > 0, stable=True)
        return values[:, :k], columns[:, :k]
    values = rows.new_empty(len(rows), k)
    columns = torch.empty(len(rows), k, dtype=torch.int64)
    source = array(rows.detach())
    ranking.rank_rows(source, np.float32(sign), values.numpy(), columns.numpy(), threads())
    return values, columns


def pushed(rows: Tensor, newest: Tensor, divisor: Tensor) -> Tensor:
    """Rows [row, lag] one lag older, behind newest [row], all over divisor [row]."""
    if not compilable(rows, newest, divisor):
        return torch.cat((newest[:, None], rows[:, :-1]), dim=1) / divisor[:, None]
    out = rows.new_empty(rows.shape)
    windows.push_rows(array(rows), array(newest), array(divisor), out.numpy(), threads())
    return out


def span_minima(rows: Tensor, edges: list[int]) -> Tensor:
    """The least entries [row, span] of rows [row, lag] between falling edges."""
    if not compilable(rows) or rows.shape[1] < edges[0]:
        spans = itertools.pairwise(edges)
        return torch.stack([rows[:, low:high].amin(1) for high, low in spans], dim=1)
    out = rows.new_empty(len(rows), len(edges) - 1)
    windows.fill_minima(array(rows), np.array(edges), out.numpy(), threads())
    return out


class DenseStack(torch.autograd.Function):
    """Maps [network, row, input] to [network, row, output]. Only the weights get a gradient."""

    @staticmethod
    def forward(context: Any, inputs: Tensor, weights: Tensor, stack: dense.Stack) -> Tensor:
        if inputs.shape[::2] != (stack.networks, stack.sizes[0]):
            wanted = f"[{stack.networks}, any, {stack.sizes[0]}]"
            raise RuntimeError(f"the networks take inputs {wanted}, not {list(inputs.shape)}")
        context.stack, context.inputs = stack, array(inputs)
        out = inputs.new_empty(*inputs.shape[:2], int(stack.sizes[-1]))
        if out.numel():
            dense.outputs(stack, context.inputs, out.numpy(), threads())
        return out

    @staticmethod
    def backward(context: Any, errors: Tensor) -> tuple[None, Tensor, None]:
        # The parts do not depend on the threads, so neither does the rounding of their sum.
        parts = min(max(errors.shape[1] // 256, 1), 16)
        out = errors.new_empty(parts, len(context.stack.weights))
        given = context.inputs, array(errors)
        backward.gradients(context.stack, *given, out.numpy(), threads())
        return None, out.sum(0), None
