"""Several rights, date by date: the compiled twins of `policy/rights.py`.

A count is the number of rights left, less 1. A holder's state is rest * (1 + most) + rights left.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64

from stopping.kernels.dense import TILE, bench, benches, mount, spread, stride
from stopping.kernels.hermite import expand
from stopping.kernels.jit import compiled, inline, scratch, whole
from stopping.kernels.parallel import share
from stopping.kernels.product import COLUMNS, multiply
from stopping.kernels.stops import run_networks

_SWEPT = 16  # paths at a time


class Terms(NamedTuple):
    """What the contract settles without a network."""

    forced: Any  # [date, count], maturity included
    spare: Any  # [date, count]: used if it pays anything
    optional: Any  # [count]: never used if it pays nothing
    rest: Any  # [date]: how many dates an exercise rules out
    opening: int  # the first exercise date


@inline
def _is_certain(terms: Any, date: int, count: int, pays: Any) -> Any:
    return terms.forced[date, count] | (terms.spare[date, count] & pays)


@compiled
def _exercise(
    worker: int, low: int, high: int, networks: Any, rule: Any, data: Any, rooms: Any
) -> None:
    (terms, weights), (features, taken) = rule, data
    stack, last = networks.stack, len(networks.mean)
    room = bench(rooms[0], stack.sizes, worker)
    scores, columns = room.values[-1], stride(stack, len(stack.sizes) - 1)
    left, rested, undecided = rooms[1][0], rooms[1][1], rooms[1][2, low:high]
    for path in range(low, high):
        left[path], rested[path] = weights.shape[1], 0
    for date in range(terms.opening, last + 1):
        asked = 0
        for path in range(low, high):
            count, pays = left[path] - 1, features[date, path, -1] > 0
            if count < 0 or rested[path] > date:
                continue
            if _is_certain(terms, date, count, pays) or (date == last and pays):
                taken[date, path] = True
            elif date < last and (pays or not terms.optional[count]):
                undecided[asked] = path
                asked += 1
        if asked:
            mount(stack, date - last + stack.networks, room)
        for base in range(0, asked, TILE):
            chosen = undecided[base : min(base + TILE, asked)]
            run_networks(networks, room, date, features, chosen)
            for row in range(len(chosen)):
                own, logit = weights[date, left[chosen[row]] - 1], f32(0)
                for j in range(len(own)):
                    logit += own[j] * scores[uint64(row * columns + j)]
                taken[date, chosen[row]] = logit >= 0
        for path in range(low, high):
            if taken[date, path]:
                left[path] -= 1
                rested[path] = date + 1 + terms.rest[date]


def find_exercises(networks: Any, rule: Any, features: Any, taken: Any, workers: int) -> None:
    """Set the flags taken [date, path], which start as False. `rule` is the Terms, and the weights
    [date, count, output] of the networks' outputs."""
    count = taken.shape[1]
    rooms = benches(networks.stack.sizes, workers), np.empty((3, count), np.int64)
    share(_exercise, (networks, rule, (features, taken), rooms), count, workers)


@compiled
def _win(
    worker: int, low: int, high: int, networks: Any, hedging: Any, data: Any, rooms: Any
) -> None:
    (hedge, table, rest), (features, taken, won), stack = hedging, data, networks.stack
    room, (left, rested), paths = bench(rooms[0], stack.sizes, worker), rooms[1], rooms[2]
    coefficients, columns = room.values[-1], stride(stack, len(stack.sizes) - 1)
    series = table.shape[3] - 1
    terms, gains = room.slopes[0], room.slopes[-1]  # free, since neither layer has an activation
    for date in range(len(networks.mean)):
        mount(stack, date, room)
        for base in range(low, high, TILE):
            chosen = paths[base : min(base + TILE, high)]
            run_networks(networks, room, date, features, chosen)
            for row in range(len(chosen)):
                path = base + row
                expand(hedge.shocks[date, path], hedge.bets, hedge.scale[date], terms)
                for j in range(series):
                    gains[j] = 0
                for term in range(1, stack.sizes[-1] // series):  # the constant is no gain
                    factor, at = terms[term], row * columns + term * series
                    for j in range(series):
                        gains[j] += factor * coefficients[uint64(at + j)]
                deflator = hedge.deflators[date, path] if len(hedge.deflators) else f32(1)
                for way in range(len(taken)):
                    if taken[way, date, path]:
                        left[way, path] -= 1
                        rested[way, path] = date + rest[date]
                    own = table[date, max(rested[way, path] - date, 0), left[way, path]]
                    total = f32(0)
                    for j in range(series):
                        total += own[j] * gains[j]
                    won[way, path] += deflator * total


def add_gains(networks: Any, hedging: Any, features: Any, out: Any, workers: int) -> None:
    """With out (taken [way, date, path], gains [way, path]), add what the hedge wins for each way
    to exercise. `hedging` is a `stops.Hedge`, the weights [date, rest, rights left, series + 1] of
    its series, and the rests [date]."""
    (taken, gains), most = out, hedging[1].shape[2] - 1
    holders = np.full(gains.shape, most), np.zeros(gains.shape, np.int64)
    rooms = benches(networks.stack.sizes, workers), holders, np.arange(gains.shape[1])
    share(_win, (networks, hedging, (features, taken, gains), rooms), gains.shape[1], workers)


def by_column(table: np.ndarray) -> np.ndarray:
    """[date, row, k] as [date, k * padded row], which is how `sweep` multiplies by it."""
    padded = np.pad(table, ((0, 0), (0, -table.shape[1] % COLUMNS), (0, 0)))
    return np.ascontiguousarray(padded.swapaxes(1, 2)).reshape(len(table), -1)


@inline
def _times(rows: Any, table: Any, columns: int, spare: Any, out: Any) -> None:
    """out = rows @ table. `spare` is a tile for the rows, and a row of zeros."""
    (tile, zeros), inner = spare, rows.shape[1]
    spread(rows, tile, inner)
    multiply(out, (zeros, 0), (tile, inner, 1), table, (len(rows), inner, columns))


@compiled
def _step_back(terms: Any, date: int, outcome: Any, logits: Any, ahead: Any, values: Any) -> None:
    """One path's values [state] on a date, from those ahead of it."""
    (reward, pays), most = outcome, len(terms.optional)
    waited, exercised = ahead[1:], ahead[terms.rest[date] * (1 + most) :]
    forced, spare, optional = terms.forced[date], terms.spare[date], terms.optional
    is_open, free = date >= terms.opening, values[1:]
    for count in range(most):
        wanted = is_open & (logits[count] >= 0) & (pays | ~optional[count])
        takes = wanted | forced[count] | (spare[count] & pays)
        later, now = waited[count], reward + exercised[count]
        free[count] = now if takes else later
    values[0] = 0
    for state in range(len(values) - 1 - most):
        values[uint64(state + 1 + most)] = ahead[state]


@compiled
def _sweep(worker: int, low: int, high: int, rule: Any, data: Any, out: Any, rooms: Any) -> None:
    terms, weights, table, trained = rule
    (rewards, payoffs, scores, gains), (kept, fewer, total) = data, out
    mine = rooms[5 * worker :]
    values, logits, hedged, tile, zeros = mine[0], mine[1], mine[2], mine[3], mine[4]
    last, counts = len(scores), 1 + len(terms.optional)
    states = kept.shape[2] * counts
    width, columns = whole(states, COLUMNS), whole(counts - 1, COLUMNS)
    for base in range(low, high, _SWEPT):
        top = min(base + _SWEPT, high)
        for i in range(len(values)):
            values[i], logits[i], hedged[i] = 0, -1, 0
        for date in range(last, -1, -1):
            if date < last:
                _times(scores[date, base:top], weights[date], columns, (tile, zeros), logits)
                _times(gains[date, base:top], table[date], width, (tile, zeros), hedged)
            for row in range(top - base):
                path, ahead = base + row, hedged[row * width : row * width + states]
                own = values[row * width : row * width + states]
                for state in range(states):
                    ahead[state] = own[state] - ahead[state]
                for rest in range(kept.shape[2] if date < last else 0):
                    for j in range(trained.shape[1]):
                        at = uint64(rest * counts + trained[date, j])
                        fewer[date, path, rest, j] = ahead[at]
                        kept[date, path, rest, j] = ahead[at + uint64(1)]
                outcome = rewards[date, path], payoffs[date, path] > 0
                _step_back(terms, date, outcome, logits[row * columns :], ahead, own)
                total[path] = own[counts - 1]


def sweep(rule: Any, data: Any, out: Any, workers: int) -> None:
    """What the hard rule earns, from maturity back.

    Args:
        rule: The Terms; the weights of the scores and those of the gains, each `by_column`; and the
            counts [date, trained] that are wanted.
        data: Rewards and payoffs [date, path]; and scores and gains [date - 1, path, any].
        out: The values ahead [date - 1, path, rest, trained] with each count and with a right
            fewer, and those of all rights today [path].
    """
    states = out[0].shape[2] * (1 + len(rule[0].optional))
    widest = max(whole(states, COLUMNS), data[2].shape[2], data[3].shape[2])
    rooms = scratch(5 * workers, _SWEPT * widest)
    share(_sweep, (rule, data, out, rooms), len(out[2]), workers)
