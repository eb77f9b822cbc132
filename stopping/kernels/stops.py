"""Paths through stacks of networks, date by date: when each stops, and what its hedge wins."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.dense import TILE, bench, benches, forward, mount, stride
from stopping.kernels.hermite import expand
from stopping.kernels.jit import compiled
from stopping.kernels.parallel import share


class Networks(NamedTuple):
    """Networks for the last dates. Their inputs are (features - mean) * gain."""

    stack: Any
    mean: Any  # [date, feature]
    gain: Any


class Rule(NamedTuple):
    output: int  # the one that stops a path if it is at least 0
    closed: Any  # [date]: where no path stops
    positive: bool  # whether a path may stop only if its last feature is positive


class Hedge(NamedTuple):
    """The networks' outputs are the coefficients of the Hermite terms of the shocks."""

    shocks: Any  # [date, path, shock]
    bets: int  # how many of the last shocks are terms as they are
    scale: Any  # [date]: multiplies the terms
    deflators: Any  # [date or 0, path]: multiply the gains


@compiled
def run_networks(networks: Any, room: Any, date: int, features: Any, chosen: Any) -> None:
    """The mounted network's outputs for a tile of chosen paths."""
    stack, mean, gain = networks.stack, networks.mean[date], networks.gain[date]
    inputs, columns = room.values[0], stride(stack, 0)
    for row in range(len(chosen)):
        seen = features[date, uint64(chosen[row])]
        for j in range(len(seen)):
            inputs[uint64(row * columns + j)] = (seen[j] - mean[j]) * gain[j]
    forward(stack, room, len(chosen), len(stack.sizes) - 1)


@compiled
def _stop(
    worker: int, low: int, high: int, networks: Any, rule: Any, data: Any, rooms: Any
) -> None:
    (features, stops), stack, last = data, networks.stack, len(networks.mean)
    room = bench(rooms[0], stack.sizes, worker)
    logits, columns = room.values[-1][rule.output :], stride(stack, len(stack.sizes) - 1)
    alive, open_ = rooms[1][0, low:high], rooms[1][1, low:high]
    for i in range(high - low):
        alive[i] = low + i
    for date in range(last):
        if rule.closed[date] or not len(alive):
            continue
        count = 0
        for path in alive:
            open_[count] = path
            count += not rule.positive or features[date, path, -1] > 0
        mount(stack, date - last + stack.networks, room)
        for base in range(0, count, TILE):
            chosen = open_[base : min(base + TILE, count)]
            run_networks(networks, room, date, features, chosen)
            for row in range(len(chosen)):
                stops[uint64(chosen[row])] = date if logits[row * columns] >= 0 else last
        count = 0
        for path in alive:
            alive[count] = path
            count += stops[path] == last
        alive = alive[:count]


def find_stops(networks: Any, rule: Any, features: Any, stops: Any, workers: int) -> None:
    """Take features [date, path, column] to stops [path], which start at the number of dates."""
    rooms = benches(networks.stack.sizes, workers), np.empty((2, len(stops)), np.int64)
    share(_stop, (networks, rule, (features, stops), rooms), len(stops), workers)


@compiled
def _win(
    worker: int, low: int, high: int, networks: Any, hedge: Any, data: Any, rooms: Any
) -> None:
    (features, stops, won), stack = data, networks.stack
    room, alive = bench(rooms[0], stack.sizes, worker), rooms[1][low:high]
    coefficients, columns = room.values[-1], stride(stack, len(stack.sizes) - 1)
    terms = room.slopes[0]  # free, since inputs have no slopes
    for date in range(len(networks.mean)):
        count = 0
        for path in range(low, high):
            alive[count], latest = path, 0
            for rule in range(len(stops)):
                latest = max(latest, stops[rule, path])
            count += latest > date
        if not count:
            return
        mount(stack, date, room)
        for base in range(0, count, TILE):
            chosen = alive[base : min(base + TILE, count)]
            run_networks(networks, room, date, features, chosen)
            for row in range(len(chosen)):
                shocks = hedge.shocks[date, uint64(chosen[row])]
                expand(shocks, hedge.bets, hedge.scale[date], terms[row * columns :])
                terms[row * columns] = 0  # the constant is no gain
            for row in range(len(chosen)):
                path, total = chosen[row], f32(0)
                for j in range(columns):
                    at = uint64(row * columns + j)
                    total += coefficients[at] * terms[at]
                if len(hedge.deflators):
                    total *= hedge.deflators[date, path]
                for rule in range(len(stops)):
                    won[rule, path] += total * f32(stops[rule, path] > date)


def add_gains(networks: Any, hedge: Any, features: Any, out: Any, workers: int) -> None:
    """With out (stops, gains), each [rule, path], add what the hedge wins until each stop."""
    count = features.shape[1]
    rooms = benches(networks.stack.sizes, workers), np.empty(count, np.int64)
    share(_win, (networks, hedge, (features, out[0], out[1]), rooms), count, workers)
