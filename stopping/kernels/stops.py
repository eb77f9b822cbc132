"""Paths through a stack of networks, date by date, each until its network says stop."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.dense import TILE, bench, forward, mount, stride
from stopping.kernels.hermite import expand
from stopping.kernels.jit import compiled, inline, threaded


class Rule(NamedTuple):
    """When to stop, and what to bet on the shocks until then."""

    mean: Any  # [date, feature]: a network's inputs are (features - mean) * gain
    gain: Any
    positive: bool  # whether a path may stop only if its last feature is positive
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
def _decide(rule: Any, judge: Any, date: int, features: Any, open_: Any, stops: Any) -> None:
    stack, room = judge
    logits, columns = room.values[-1], stride(stack, len(stack.sizes) - 1)
    mount(stack, date - len(rule.mean) + stack.networks, room)
    for low in range(0, len(open_), TILE):
        chosen = open_[low : low + TILE]
        _run(rule, stack, room, date, features, chosen)
        for row in range(len(chosen)):
            stops[uint64(chosen[row])] = date if logits[row * columns] >= 0 else len(rule.mean)


@inline
def _bet(rule: Any, bettor: Any, date: int, paths: Any, alive: Any, won: Any) -> None:
    (stack, room), (features, shocks) = bettor, paths
    bets, columns = room.values[-1], stride(stack, len(stack.sizes) - 1)
    terms = room.slopes[0]  # free, since inputs have no slopes
    mount(stack, date, room)
    for low in range(0, len(alive), TILE):
        chosen = alive[low : low + TILE]
        _run(rule, stack, room, date, features, chosen)
        # Apart from the sums, which would otherwise wait for each row's terms to be stored.
        for row in range(len(chosen)):
            expand(shocks[date, uint64(chosen[row])], rule.stake, terms[row * columns :])
            terms[row * columns] = 0
        for row in range(len(chosen)):
            total = f32(0)
            for j in range(columns):
                total += bets[uint64(row * columns + j)] * terms[uint64(row * columns + j)]
            won[uint64(chosen[row])] += total


@compiled
def _follow(rule: Any, judge: Any, bettor: Any, paths: Any, out: Any, lists: Any) -> None:
    (features, _), (stops, won), (alive, open_), last = paths, out, lists, len(rule.mean)
    for date in range(last):
        if date >= last - judge[0].networks:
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
        if bettor[0].networks:
            _bet(rule, bettor, date, paths, alive, won)


@threaded
def follow(rule: Any, judges: Any, bettors: Any, paths: Any, out: Any, workers: int) -> None:
    """Take paths (features, shocks), each [date, path, column], to out (stops, winnings) [path].

    `judges` is a Stack for the last dates: an output of at least 0 stops a path. `bettors` is one
    for every date or for none, and gives the coefficients of the shocks' Hermite terms. Stops
    start at the number of dates, and winnings at 0.
    """
    count = len(out[0])
    for worker in prange(workers):
        low, high = worker * count // workers, (worker + 1) * count // workers
        alive, open_ = np.empty(high - low, np.int64), np.empty(high - low, np.int64)
        for i in range(high - low):
            alive[i] = low + i
        judge, bettor = (judges, bench(judges.sizes)), (bettors, bench(bettors.sizes))
        _follow(rule, judge, bettor, paths, out, (alive, open_))
