"""Paths through a stack of networks, date by date, each until its network says stop."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.dense import TILE, bench, benches, forward, mount, stride
from stopping.kernels.hermite import expand
from stopping.kernels.jit import compiled, entry, inline
from stopping.kernels.parallel import share


class Rule(NamedTuple):
    """When to stop, and what to bet on the shocks until then."""

    mean: Any  # [date, feature]: a network's inputs are (features - mean) * gain
    gain: Any
    judges: Any  # a Stack for the last dates: an output of at least 0 stops a path
    positive: bool  # whether a path may stop only if its last feature is positive
    bettors: Any  # a Stack for every date or for none: the coefficients of the Hermite terms
    stake: Any  # multiplies the bets


@compiled
def _run(rule: Any, stack: Any, room: Any, date: int, features: Any, chosen: Any) -> None:
    """The mounted network's outputs for a tile of chosen paths."""
    mean, gain, inputs, columns = rule.mean[date], rule.gain[date], room.values[0], stride(stack, 0)
    for row in range(len(chosen)):
        seen = features[date, uint64(chosen[row])]
        for j in range(len(seen)):
            inputs[uint64(row * columns + j)] = (seen[j] - mean[j]) * gain[j]
    forward(stack, room, len(chosen), len(stack.sizes) - 1)


@inline
def _decide(rule: Any, room: Any, date: int, features: Any, open_: Any, stops: Any) -> None:
    stack = rule.judges
    logits, columns = room.values[-1], stride(stack, len(stack.sizes) - 1)
    mount(stack, date - len(rule.mean) + stack.networks, room)
    for low in range(0, len(open_), TILE):
        chosen = open_[low : low + TILE]
        _run(rule, stack, room, date, features, chosen)
        for row in range(len(chosen)):
            stops[uint64(chosen[row])] = date if logits[row * columns] >= 0 else len(rule.mean)


@inline
def _bet(rule: Any, room: Any, date: int, paths: Any, alive: Any, won: Any) -> None:
    stack, (features, shocks) = rule.bettors, paths
    bets, columns = room.values[-1], stride(stack, len(stack.sizes) - 1)
    terms = room.slopes[0]  # free, since inputs have no slopes
    mount(stack, date, room)
    for low in range(0, len(alive), TILE):
        chosen = alive[low : low + TILE]
        _run(rule, stack, room, date, features, chosen)
        for row in range(len(chosen)):
            expand(shocks[date, uint64(chosen[row])], rule.stake, terms[row * columns :])
            terms[row * columns] = 0  # the constant is no bet
        for row in range(len(chosen)):
            total = f32(0)
            for j in range(columns):
                total += bets[uint64(row * columns + j)] * terms[uint64(row * columns + j)]
            won[uint64(chosen[row])] += total


@compiled
def _follow(worker: int, low: int, high: int, rule: Any, paths: Any, out: Any, rooms: Any) -> None:
    (features, _), (stops, won), last = paths, out, len(rule.mean)
    judge = bench(rooms[0], rule.judges.sizes, worker)
    bettor = bench(rooms[1], rule.bettors.sizes, worker)
    alive, open_ = rooms[2][0, low:high], rooms[2][1, low:high]
    for i in range(high - low):
        alive[i] = low + i
    for date in range(last):
        if date >= last - rule.judges.networks:
            count = 0
            for path in alive:
                open_[count] = path
                count += not rule.positive or features[date, path, -1] > 0
            _decide(rule, judge, date, features, open_[:count], stops)
            count = 0
            for path in alive:
                alive[count] = path
                count += stops[path] == last
            alive = alive[:count]
        if not len(alive):
            return
        if rule.bettors.networks:
            _bet(rule, bettor, date, paths, alive, won)


@entry
def follow(rule: Any, paths: Any, out: Any, workers: int) -> None:
    """Take paths (features, shocks), each [date, path, column], to out (stops, winnings) [path].
    Stops start at the number of dates, and winnings at 0."""
    lists = np.empty((2, len(out[0])), np.int64)
    rooms = benches(rule.judges.sizes, workers), benches(rule.bettors.sizes, workers), lists
    share(_follow, (rule, paths, out, rooms), len(out[0]), workers)
