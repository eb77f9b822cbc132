"""SOAP (Vyas and others, 2024): Adam, in the eigenvectors of each layer's recent gradients.

The inputs of a small network are strongly correlated, which Adam's separate scales cannot undo.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from stopping.kernels.threads import torch_on_one_thread

_MOMENTUM, _MEMORY = 0.9, 0.98
_REFRESH = 20  # steps between two sets of eigenvectors, once the first few have passed


class Soap(torch.optim.Optimizer):
    """For stacked layers, each given as its weights [network, output, input] and then its biases
    [network, output, 1]."""

    def __init__(self, parameters: Iterable[Tensor], rate: float) -> None:
        super().__init__(parameters, {"lr": rate})

    @torch_on_one_thread()  # or rounding would turn the eigenvectors, and with them the whole run
    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        (group,) = self.param_groups
        for weight, bias in zip(group["params"][::2], group["params"][1::2], strict=True):
            if weight.grad is not None and weight.numel():
                move = self._move(self.state[weight], torch.cat((weight.grad, bias.grad), dim=2))
                weight.sub_(move[..., :-1], alpha=group["lr"])
                bias.sub_(move[..., -1:], alpha=group["lr"])
        return loss

    def _move(self, state: dict[str, Any], gradient: Tensor) -> Tensor:
        if not state:
            state.update(
                steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient)
            )
            state.update(rows=gradient @ gradient.mT, columns=gradient.mT @ gradient)
        steps = state["steps"] = state["steps"] + 1
        state["rows"].baddbmm_(gradient, gradient.mT, beta=_MEMORY)
        state["columns"].baddbmm_(gradient.mT, gradient, beta=_MEMORY)
        if steps % _REFRESH == 0 or steps in (1, 2, 5, 10):
            state["left"], state["right"] = map(_eigenvectors, (state["rows"], state["columns"]))
        left, right = state["left"], state["right"]

        def rotated(matrix: Tensor) -> Tensor:
            return torch.bmm(torch.bmm(left.mT, matrix), right)

        mean = rotated(state["mean"].lerp_(gradient, 1 - _MOMENTUM))
        square = state["square"].lerp_(rotated(gradient).square_(), 1 - _MEMORY)
        gain = (1 - _MEMORY**steps) ** 0.5 / (1 - _MOMENTUM**steps)
        # After a turn of the eigenvectors, a direction may not have been measured yet.
        move = mean.div_(square.sqrt().add_(1e-8)).mul_(gain).clamp_(-1, 1)
        return torch.bmm(torch.bmm(left, move), right.mT)


def _eigenvectors(matrices: Tensor) -> Tensor:
    """Of symmetric matrices [network, size, size]. A NaN is left for the weights to show."""
    matrices = matrices / (matrices.abs().amax((1, 2), keepdim=True) + 1e-30)
    matrices = matrices.nan_to_num(0, 0, 0)
    matrices.diagonal(dim1=1, dim2=2).add_(1e-6)
    for device, precision in (matrices.device, matrices.dtype), ("cpu", torch.float64):
        with suppress(torch.linalg.LinAlgError):
            vectors = torch.linalg.eigh(matrices.to(device, precision)).eigenvectors
            if vectors.isfinite().all():
                return vectors.to(matrices).contiguous()
    # Until the next attempt, the steps are Adam's.
    return torch.diag_embed(torch.ones_like(matrices[:, 0]))
