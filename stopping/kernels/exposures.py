"""Summaries of rows of prices that look ahead: the compiled twin of `simulation/exposures.py`.

Rows hold sign * log(price), or sign * price, and are padded with -inf as `ranking` pads them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from stopping.kernels.elementary import exp
from stopping.kernels.jit import compiled, inline, larger, scratch, smaller
from stopping.kernels.lanes import LANES, filled, load, multiply_add, store, summed
from stopping.kernels.parallel import share
from stopping.kernels.product import ROWS, multiply
from stopping.kernels.ranking import NONE, padded

TINY = 1e-30
FLAT = 1e-4  # a variance below this share of its parts' is rounding, and gives no direction
# An option of unit variance that is u out of the money is worth about
# PEAK * exp(-u * (SLOPE + u * CURVE)). Minus the derivative is its chance of paying.
PEAK, SLOPE, CURVE, FARTHEST = 0.4, 1.25, 0.35, 6.0
MOMENTS, RIVALS = 4, 6  # how many numbers each summary has
TILE = 8 * ROWS


class Outlook(NamedTuple):
    """Float32 tables, whose last axis of assets is padded with zeros."""

    moves: Any  # [date, 4, asset]: growth and spread to the next date, and to maturity
    returns: Any  # [date, 2, asset] for moments; empty for rivals
    weights: Any  # [asset], for moments
    sign: Any
    rho: Any  # between all assets, if both of the next are empty
    common: Any  # [factor or 0, asset]: the loadings of a factor model
    matrix: Any  # [asset or 0, asset]
    strips: Any  # the matrix as `panels` arranges it
    residual: Any  # [asset]: the variance that is each asset's own, without a matrix


def panels(matrix: np.ndarray) -> np.ndarray:
    """A matrix as strips [strip, row * LANES] of LANES columns, each of which stays in cache."""
    rows, columns = matrix.shape
    strips = np.pad(matrix, ((0, 0), (0, -columns % LANES))).reshape(rows, -1, LANES)
    return np.ascontiguousarray(strips.swapaxes(0, 1), np.float32).reshape(strips.shape[1], -1)


@compiled
def times_panels(strips: Any, rows: Any, stride: int, count: int, out: Any, pitch: int) -> None:
    """Fill the flat out [strip, pitch, lane] with rows times a matrix. It has a spare strip of
    zeros."""
    inner, size = strips.shape[1] // LANES, pitch * LANES
    for strip in range(len(strips)):
        target, zeros = out[strip * size :], out[len(strips) * size :]
        multiply(target, (zeros, 0), (rows, stride, 1), strips[strip], (count, inner, LANES))


def work_size(outlook: Any, rows: int) -> int:
    """The scratch space that `look` needs for so many rows."""
    return outlook.moves.shape[2] + (len(outlook.strips) + 1) * (rows + ROWS) * LANES


@inline
def _add_multiple(out: Any, factor: Any, row: Any) -> None:
    for at in range(0, len(row), LANES):
        store(out, at, multiply_add(filled(factor), load(row, at), load(out, at)))


@compiled
def _exchange(x: Any, moves: Any, sign: Any, rho: Any, leader: Any, chances: Any) -> Any:
    """The options to exchange the leader, given as its forward and its spread, for each asset:
    their total value and the total of its squares."""
    (growth, spread), (strike, own) = moves, leader
    total = squares = f32(0)
    for i in range(len(chances)):
        variance = spread[i] * (spread[i] - f32(2) * rho[i] * own) + own * own
        apart, lead = np.sqrt(larger(variance, f32(1e-12))), x[i] + sign * growth[i] - strike
        u = smaller(abs(lead) / apart, f32(FARTHEST))
        tail = f32(PEAK) * exp(-u * (f32(SLOPE) + u * f32(CURVE)))
        value, chance = apart * tail + larger(lead, 0), tail * (f32(SLOPE) + f32(2 * CURVE) * u)
        chances[i] = f32(1) - chance if lead > 0 else chance
        total += value
        squares += value * value
    return total, squares


@compiled
def _rivals(
    outlook: Any, moves: Any, x: Any, leader: int, exposure: Any, work: Any, out: Any
) -> None:
    sign, size = outlook.sign, len(exposure)
    if len(outlook.matrix):
        rho = outlook.matrix[leader]
    else:
        rho = work[:size]
        for at in range(0, size, LANES):
            store(rho, at, filled(outlook.rho))
        for factor in range(len(outlook.common)):
            _add_multiple(rho, outlook.common[factor, leader], outlook.common[factor])
    first, x[leader] = x[leader], NONE
    for horizon in range(2):
        growth, spread = moves[2 * horizon], moves[2 * horizon + 1]
        strike = first + sign * growth[leader]
        total, squares = _exchange(
            x, (growth, spread), sign, rho, (strike, spread[leader]), exposure
        )
        out[3 * horizon], out[3 * horizon + 1], out[3 * horizon + 2] = strike, total, squares
    x[leader] = first
    spread = moves[1]
    for i in range(size):
        exposure[i] *= spread[i]


@compiled
def _moments(weights: Any, spread: Any, returns: Any, x: Any, exposure: Any, out: Any) -> None:
    soon = last = f32(0)
    for i in range(len(exposure)):
        term = weights[i] * exp(x[i])
        soon += term * returns[0, i]
        last += term * returns[1, i]
        exposure[i] = term * spread[i]
    out[0], out[1] = soon, last


@inline
def _covariance(outlook: Any, exposure: Any, out: Any) -> None:
    """The correlation matrix times a row of exposures, if it is uniform or a factor model."""
    total, residual = f32(0), outlook.residual
    for i in range(len(exposure) if outlook.rho else 0):
        total += exposure[i]
    shared = filled(outlook.rho * total)
    for at in range(0, len(exposure), LANES):
        store(out, at, multiply_add(load(residual, at), load(exposure, at), shared))
    for factor in range(len(outlook.common)):
        loadings, products = outlook.common[factor], filled(f32(0))
        for at in range(0, len(exposure), LANES):
            products = multiply_add(load(loadings, at), load(exposure, at), products)
        _add_multiple(out, summed(products), loadings)


@compiled
def _normalise(exposure: Any, covariance: Any, spread: Any) -> Any:
    """Turn exposures into a direction. Returns their sum's standard deviation and its skew."""
    size = f32(TINY)
    for i in range(len(exposure)):
        size += abs(exposure[i])
    shrink = f32(1) / size
    variance = squares = third = f32(0)
    for i in range(len(exposure)):
        mine, shared = exposure[i] * shrink, covariance[i] * shrink
        variance += mine * shared
        squares += mine * mine
        third += mine * shared * shared * spread[i]
    gain = f32(1) / np.sqrt(variance) if variance > f32(FLAT) * squares else f32(0)
    for i in range(len(exposure)):
        exposure[i] *= gain * shrink
    return variance * gain * size, third * gain * gain * gain


@compiled
def look(
    outlook: Any, ahead: Any, x: Any, leaders: Any, directions: Any, work: Any, out: Any
) -> None:
    """Summarise a tile of rows of the flat x into out [row, number], and leave their hedge
    directions in the flat `directions`, which has room for whole blocks of ROWS. `ahead` are the
    moves and the returns, [row or 1, ...] each."""
    size, rows, is_sum = outlook.moves.shape[2], len(out), len(outlook.returns) > 0
    (moves, returns), own = ahead, len(ahead[0]) > 1
    for row in range(rows):
        mine, exposure = x[row * size : (row + 1) * size], directions[row * size : (row + 1) * size]
        if is_sum:
            _moments(
                outlook.weights, moves[row * own, 1], returns[row * own], mine, exposure, out[row]
            )
        else:
            _rivals(outlook, moves[row * own], mine, leaders[row, 0], exposure, work, out[row])
    covariance, strips = work[:size], work[size:]
    pitch = len(strips) // ((len(outlook.strips) + 1) * LANES)
    times_panels(outlook.strips, directions, size, rows, strips, pitch)
    for row in range(rows):
        exposure = directions[row * size : (row + 1) * size]
        if not len(outlook.strips):
            _covariance(outlook, exposure, covariance)
        for strip in range(len(outlook.strips)):
            store(covariance, strip * LANES, load(strips, (strip * pitch + row) * LANES))
        deviation, skew = _normalise(exposure, covariance, moves[row * own, 1])
        if is_sum:
            out[row, 2], out[row, 3] = deviation, skew


@inline
def on_date(outlook: Any, date: int) -> Any:
    """What lies ahead of every row alike."""
    return outlook.moves[date : date + 1], outlook.returns[date : date + 1]


@compiled
def _spread_out(own: Any, moves: Any, returns: Any) -> None:
    """Copy the rows' own moves into padded tables, with the returns that go with them."""
    for row in range(len(own)):
        for kind in range(4):
            source, target = own[row, kind], moves[row, kind]
            for i in range(len(source)):
                target[i] = source[i]
        for horizon in range(returns.shape[1]):
            source, target = own[row, 2 * horizon], returns[row, horizon]
            for i in range(len(source)):
                target[i] = exp(smaller(source[i], f32(30))) - f32(1)


@compiled
def _look(worker: int, low: int, high: int, outlook: Any, given: Any, out: Any, rooms: Any) -> None:
    (date, rows, leaders, own), (summary, along), size = given, out, outlook.moves.shape[2]
    x, directions, work = rooms[0][worker], rooms[1][worker], rooms[2][worker]
    for i in range(len(x)):
        x[i] = NONE
    tile = len(x) // size
    for base in range(low, high, tile):
        top = min(base + tile, high)
        for row in range(base, top):
            source, target = rows[row], x[(row - base) * size :]
            for i in range(len(source)):
                target[i] = source[i]
        ahead = on_date(outlook, date)
        if len(own):
            ahead = rooms[3][worker], rooms[4][worker]
            _spread_out(own[base:top], ahead[0], ahead[1])
        look(outlook, ahead, x, leaders[base:top], directions, work, summary[base:top])
        for row in range(base, top):
            source, target = directions[(row - base) * size :], along[row]
            for i in range(len(target)):
                target[i] = source[i]


def look_rows(outlook: Any, given: Any, out: Any, workers: int) -> None:
    """From (date, rows [row, asset], int32 leaders [row, 1], the rows' own moves [row or 0, 4,
    asset]), fill out (summary, directions)."""
    size = padded(given[1].shape[1])
    tile = TILE if len(outlook.strips) else ROWS
    owners = tile if len(given[3]) else 0
    rooms = (
        scratch(workers, tile * size),
        scratch(workers, tile * size),
        scratch(workers, work_size(outlook, tile)),
        np.zeros((workers, owners, 4, size), f32),
        np.zeros((workers, owners, 2 if len(outlook.returns) else 0, size), f32),
    )
    share(_look, (outlook, given, out, rooms), len(given[1]), workers)
