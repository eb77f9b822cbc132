"""One small network per date, all computed together by batched matrix products."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from stopping.kernels import dense
from stopping.kernels.tensors import DenseStack, compilable
from stopping.policy.settings import Network

WIDTH = 32
# With relu, the network of a date on which few paths should stop can die, and never stop any.
ACTIVATION = "leaky_relu"
EVERY = slice(None)
Rows = Callable[[Tensor], Tensor]  # picks the dates' rows of a parameter
_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "leaky_relu": lambda x: functional.leaky_relu_(x, dense.LEAK),
    "relu": torch.relu,
    "logistic": torch.sigmoid,
    "silu": functional.silu,
}


def layer_sizes(inputs: int, outputs: int, shape: Network) -> list[tuple[int, int]]:
    sizes = [inputs, *[shape.width or WIDTH] * shape.hidden_layers, outputs]
    return list(itertools.pairwise(sizes))


class _Norm(nn.Module):
    """Batch normalisation over the paths, for each date and feature on its own."""

    mean: Tensor
    variance: Tensor

    def __init__(self, dates: int, width: int) -> None:
        super().__init__()
        self.gain = nn.Parameter(torch.ones(dates, width))
        self.shift = nn.Parameter(torch.zeros(dates, width))
        self.register_buffer("mean", torch.zeros(dates, width))
        self.register_buffer("variance", torch.ones(dates, width))

    def forward(self, x: Tensor, dates: slice, learning: bool) -> Tensor:
        mean, variance, gain, shift = (
            part[dates].view(-1) for part in (self.mean, self.variance, self.gain, self.shift)
        )
        channels = x.contiguous().view(1, -1, x.shape[2])
        out = functional.batch_norm(channels, mean, variance, gain, shift, learning, 0.1, 1e-6)
        return out.view_as(x)


class _Layer(nn.Module):
    def __init__(
        self, dates: int, size: tuple[int, int], norm: bool, generator: torch.Generator
    ) -> None:
        super().__init__()
        inputs, outputs = size
        bound = math.sqrt(6 / (inputs + outputs))  # Xavier, for each date alone
        weight = torch.empty(dates, outputs, inputs, dtype=torch.float32)
        self.weight = nn.Parameter(weight.uniform_(-bound, bound, generator=generator))
        self.norm = _Norm(dates, outputs) if norm else None
        self.bias = None if norm else nn.Parameter(torch.zeros(dates, outputs, 1))

    def forward(
        self, x: Tensor, of_dates: Rows, dates: slice, learning: bool, outputs: int | None
    ) -> Tensor:
        if self.bias is not None:
            weight, bias = of_dates(self.weight[:, :outputs]), of_dates(self.bias[:, :outputs])
            return torch.bmm(weight, x).add_(bias)
        assert self.norm is not None
        x = self.norm.forward(torch.bmm(of_dates(self.weight), x), dates, learning)
        return x if outputs is None else x[:, :outputs]


class StackedNetworks(nn.Module):
    """Maps [date, path, input] to [date, path, output], with a network for each date.

    With an `interpolation` [date, knot], the parameters are those of the knots.
    """

    interpolation: Tensor | None

    def __init__(
        self,
        dates: int,
        inputs: int,
        outputs: int,
        shape: Network,
        generator: torch.Generator,
        interpolation: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        self.outputs = outputs
        shared = None if interpolation is None else torch.from_numpy(interpolation)
        self.register_buffer("interpolation", shared)
        self.norm = _Norm(dates, inputs) if shape.batch_norm else None
        self.layers = nn.ModuleList(
            _Layer(dates if shared is None else shared.shape[1], size, shape.batch_norm, generator)
            for size in layer_sizes(inputs, outputs, shape)
        )
        for parameter in self.parameters() if shared is not None else ():
            parameter.data[1:] = parameter.data[:1]  # unrelated networks have no useful mean
        self.activation = shape.activation or ACTIVATION
        self.sizes = [inputs, *(size for _, size in layer_sizes(inputs, outputs, shape))]
        fits = max(self.sizes[:-1]) <= dense.WIDEST and outputs <= dense.MOST_OUTPUTS
        self.compiled = fits and not shape.batch_norm
        """Whether the compiled kernel serves these networks on the CPU."""

    def forward(self, x: Tensor, dates: slice = EVERY, outputs: int | None = None) -> Tensor:
        """The leading outputs of the networks of `dates`. Batch statistics are used, and learned,
        only while training with gradients."""
        if not len(x) or not x.shape[1]:
            return x.new_zeros(*x.shape[:2], outputs or self.outputs)
        if self.compiled and compilable(x):
            return DenseStack.apply(x, *self.packed(dates, outputs))
        learning = self.training and torch.is_grad_enabled()
        # Paths run along the last axis inside: it is the long one, so it vectorises best.
        x = x.mT
        if self.norm is not None:
            x = self.norm(x, dates, learning)
        *hidden, final = self.layers
        of_dates = functools.partial(self.of_dates, dates=dates)
        for layer in hidden:
            x = _ACTIVATIONS[self.activation](layer(x, of_dates, dates, learning, None))
        return final(x, of_dates, dates, learning, outputs).mT

    def of_dates(self, parameter: Tensor, dates: slice = EVERY) -> Tensor:
        """A parameter's values [date, ...] on some dates."""
        if self.interpolation is None:
            return parameter if dates == EVERY else parameter[dates]
        return (self.interpolation[dates] @ parameter.flatten(1)).unflatten(1, parameter.shape[1:])

    def packed(
        self, dates: slice = EVERY, outputs: int | None = None
    ) -> tuple[Tensor, dense.Stack]:
        """The weights end to end, as a tensor for autograd and as the kernel reads them."""
        parts: list[Tensor] = [part for layer in self.layers for part in layer.parameters()]
        if outputs is not None:
            parts[-2:] = [part[:, :outputs] for part in parts[-2:]]
        parts = [self.of_dates(part, dates) for part in parts]
        weights = torch.cat([part.flatten() for part in parts])
        sizes = np.array([*self.sizes[:-1], outputs or self.outputs])
        activation = dense.ACTIVATIONS.index(self.activation)
        return weights, dense.Stack(weights.detach().numpy(), sizes, len(parts[0]), activation)

    @torch.no_grad()
    def adopt(self, other: "StackedNetworks", sources: Tensor) -> None:
        """Give each date the network that the other stack has on its source date [date]."""
        if self.interpolation is not None:
            sources = sources[self.interpolation.argmax(0)]
        theirs = other.state_dict()
        for name, tensor in self.state_dict().items():
            if name != "interpolation":
                tensor.copy_(other.of_dates(theirs[name])[sources])

    def silence(self) -> None:
        """Start with every output at zero."""
        for parameter in self.layers[-1].parameters():
            nn.init.zeros_(parameter)
