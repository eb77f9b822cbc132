"""The gradients of a stack of small dense networks, a tile of rows at a time in cache."""

from typing import Any, NamedTuple

from numpy import uint64

from stopping.kernels.dense import TILE, bench, benches, forward, mount, place, spread, stride
from stopping.kernels.jit import compiled, inline
from stopping.kernels.parallel import share
from stopping.kernels.product import COLUMNS, ROWS, multiply


class Ledger(NamedTuple):
    """One thread's room for one network's gradient. It has the shape of a Bench."""

    totals: Any  # [layer, (ROWS + input) * output]: a block for the biases, then the weights
    errors: Any  # [1 + layer, TILE * size]: the gradient of the bench's values
    weights: Any  # [layer, output * input]; the spare last row is a one, and then zeros


@inline
def _open(stack: Any, network: int, ledger: Any) -> None:
    flat, sizes = stack.weights, stack.sizes
    ledger.weights[-1, 0] = 1
    for layer in range(len(sizes) - 1):
        (start, _), width = place(stack, network, layer), stride(stack, layer)
        weights, totals = ledger.weights[layer], ledger.totals[layer]
        for i in range((ROWS + width) * stride(stack, layer + 1)):
            totals[i] = 0
        for j in range(sizes[layer + 1] if layer else 0):
            for i in range(sizes[layer]):
                weights[uint64(j * width + i)] = flat[uint64(start + j * sizes[layer] + i)]


@inline
def _add_tile(stack: Any, room: Any, ledger: Any, rows: int) -> None:
    """Carry the errors of the outputs down the layers, and add to the totals on the way."""
    sizes, one, zeros = stack.sizes, ledger.weights[-1], ledger.weights[-1][COLUMNS:]
    for layer in range(len(sizes) - 2, -1, -1):
        width, columns = stride(stack, layer), stride(stack, layer + 1)
        errors, biases = ledger.errors[layer + 1], ledger.totals[layer]
        weights, inputs = biases[ROWS * columns :], (room.values[layer], 1, width)
        multiply(biases, (biases, columns), (one, 0, 0), errors, (1, rows, columns))
        multiply(weights, (weights, columns), inputs, errors, (sizes[layer], rows, columns))
        if layer:
            below, slopes = ledger.errors[layer], room.slopes[layer]
            shape = rows, sizes[layer + 1], width
            multiply(below, (zeros, 0), (errors, columns, 1), ledger.weights[layer], shape)
            for i in range(rows * width):
                below[i] *= slopes[i]


@inline
def _close(stack: Any, network: int, ledger: Any, out: Any) -> None:
    """Write the totals in the order of the stack's weights."""
    for layer in range(len(stack.sizes) - 1):
        (weights, biases), inputs = place(stack, network, layer), stack.sizes[layer]
        totals, columns = ledger.totals[layer], stride(stack, layer + 1)
        for j in range(stack.sizes[layer + 1]):
            out[biases + j] = totals[j]
            for i in range(inputs):
                out[uint64(weights + j * inputs + i)] = totals[uint64((ROWS + i) * columns + j)]


@compiled
def _gradients(worker: int, low: int, high: int, stack: Any, data: Any, rooms: Any) -> None:
    (inputs, errors, out), last = data, len(stack.sizes) - 1
    room, spare = bench(rooms, stack.sizes, 2 * worker), bench(rooms, stack.sizes, 2 * worker + 1)
    ledger, parts, rows = Ledger(spare[0], spare[1], spare[2]), len(out), inputs.shape[1]
    for task in range(low, high):
        network, part = task // parts, task % parts
        mount(stack, network, room)
        _open(stack, network, ledger)
        end = (part + 1) * rows // parts
        for base in range(part * rows // parts, end, TILE):
            top = min(base + TILE, end)
            spread(inputs[network, base:top], room.values[0], stride(stack, 0))
            spread(errors[network, base:top], ledger.errors[last], stride(stack, last))
            forward(stack, room, top - base, last - 1)
            _add_tile(stack, room, ledger, top - base)
        _close(stack, network, ledger, out[part])


def gradients(stack: Any, inputs: Any, errors: Any, out: Any, workers: int) -> None:
    """Fill out [part, weight] with the gradient that each of so many parts of the rows gives.

    errors [network, row, output] is the gradient of the outputs. The hidden layers are computed
    again, which spares storing them.
    """
    given = stack, (inputs, errors, out), benches(stack.sizes, 2 * workers)
    share(_gradients, given, stack.networks * len(out), workers)
