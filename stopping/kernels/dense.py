"""Stacks of small dense networks, a tile of rows at a time in cache."""

from typing import Any, NamedTuple

from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.elementary import exp
from stopping.kernels.jit import compiled, inline, scratch, whole
from stopping.kernels.parallel import share
from stopping.kernels.product import COLUMNS, ROWS, multiply

ACTIVATIONS = ("leaky_relu", "relu", "logistic", "silu")
LEAK = 0.1
TILE = 64
WIDEST = 128  # a wider layer's weights outgrow the cache, and are left to torch
MOST_OUTPUTS = 256  # the last layer may be wider, since its inputs are few


class Stack(NamedTuple):
    """Networks of one shape."""

    weights: Any  # flat: each layer's [network, output, input], then its [network, output]
    sizes: Any  # of the inputs, and of each layer's outputs
    networks: int
    activation: int  # its place in ACTIVATIONS


class Bench(NamedTuple):
    """One thread's room for one network. Rows are padded to whole COLUMNS."""

    weights: Any  # [layer, (1 + input) * output]: the biases, then the transposed weights
    values: Any  # [1 + layer, TILE * size]: the inputs, and each layer's outputs
    slopes: Any  # of the activation at those values


def benches(sizes: Any, count: int) -> Any:
    """Scratch space for so many benches."""
    widest = whole(max(sizes.tolist()), COLUMNS)
    return scratch(count * 3 * len(sizes), max(TILE, ROWS + widest) * widest)


@inline
def bench(rooms: Any, sizes: Any, number: int) -> Any:
    layers = len(sizes)
    mine = rooms[3 * layers * number :]
    return Bench(mine[:layers], mine[layers : 2 * layers], mine[2 * layers : 3 * layers])


@inline
def stride(stack: Any, layer: int) -> int:
    """The length of a row of Bench.values[layer]."""
    return whole(stack.sizes[layer], COLUMNS)


@compiled
def place(stack: Any, network: int, layer: int) -> tuple[int, int]:
    """Where a layer's weights and its biases begin."""
    sizes, start = stack.sizes, 0
    for i in range(layer):
        start += stack.networks * (sizes[i] + 1) * sizes[i + 1]
    size = sizes[layer] * sizes[layer + 1]
    return start + network * size, start + stack.networks * size + network * sizes[layer + 1]


@compiled
def mount(stack: Any, network: int, room: Any) -> None:
    """Put one network's weights on the bench."""
    flat, sizes = stack.weights, stack.sizes
    for layer in range(len(sizes) - 1):
        inputs, columns, target = sizes[layer], stride(stack, layer + 1), room.weights[layer]
        weights, biases = place(stack, network, layer)
        for j in range(sizes[layer + 1]):
            target[j] = flat[biases + j]
            for i in range(inputs):
                target[uint64((1 + i) * columns + j)] = flat[uint64(weights + j * inputs + i)]


@compiled
def _activate(kind: int, x: Any, slopes: Any, count: int) -> None:
    if kind < 2:
        leak = f32(0 if kind else LEAK)
        for i in range(count):
            slope = f32(1) if x[i] > 0 else leak
            x[i], slopes[i] = x[i] * slope, slope
    elif kind == 2:
        for i in range(count):
            gate = f32(1) / (f32(1) + exp(-x[i]))
            x[i], slopes[i] = gate, gate - gate * gate
    else:
        for i in range(count):
            gate = f32(1) / (f32(1) + exp(-x[i]))
            value = x[i] * gate
            x[i], slopes[i] = value, gate + value - gate * value


@compiled
def forward(stack: Any, room: Any, rows: int, layers: int) -> None:
    """Carry the bench's first rows of inputs through the first layers."""
    for layer in range(layers):
        weights, out = room.weights[layer], room.values[layer + 1]
        inputs, columns = (room.values[layer], stride(stack, layer), 1), stride(stack, layer + 1)
        multiply(out, (weights, 0), inputs, weights[columns:], (rows, stack.sizes[layer], columns))
        if layer + 2 < len(stack.sizes):
            _activate(stack.activation, out, room.slopes[layer + 1], whole(rows, ROWS) * columns)


@compiled
def spread(rows: Any, tile: Any, columns: int) -> None:
    """Copy rows into a tile's padded ones."""
    for row in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            tile[uint64(row * columns + j)] = rows[row, j]


@compiled
def _outputs(
    worker: int, low: int, high: int, stack: Any, inputs: Any, out: Any, rooms: Any
) -> None:
    """Every network's rows are counted end to end."""
    room, last, rows = bench(rooms, stack.sizes, worker), len(stack.sizes) - 1, inputs.shape[1]
    results, columns = room.values[last], stride(stack, last)
    for network in range(low // rows, (high + rows - 1) // rows):
        mount(stack, network, room)
        end = min(high - network * rows, rows)
        for base in range(max(low - network * rows, 0), end, TILE):
            tile = inputs[network, base : min(base + TILE, end)]
            spread(tile, room.values[0], stride(stack, 0))
            forward(stack, room, len(tile), last)
            for row in range(len(tile)):
                for j in range(out.shape[2]):
                    out[network, uint64(base + row), j] = results[uint64(row * columns + j)]


def outputs(stack: Any, inputs: Any, out: Any, workers: int) -> None:
    """Fill out [network, row, output] from inputs [network, row, input]."""
    given = stack, inputs, out, benches(stack.sizes, workers)
    share(_outputs, given, stack.networks * inputs.shape[1], workers)
