"""Prices through the tables of their smiles, compiled and in torch."""

import numpy as np
import torch
from torch import Tensor

from stopping.kernels import quantiles
from stopping.kernels.quantiles import CENTRE, COLUMNS, DENSE, LEAST, NORMAL_STEP, ROW_STEP, ROWS
from stopping.kernels.tensors import array, compilable, floats
from stopping.kernels.threads import threads
from stopping.problem.smiles.market import SmileMarket
from stopping.problem.smiles.tables import TableSequence


def run(
    market: SmileMarket, prices: Tensor, times: list[float], shocks: Tensor, watched: list[bool]
) -> tuple[Tensor, Tensor]:
    """As `CorrelatedPrices.run`."""
    if not compilable(prices, shocks):
        return plain_run(market, prices, times, shocks, watched)
    out, lows = prices.new_empty(prices.shape), prices.new_empty(prices.shape)
    data = array(prices), array(shocks.permute(2, 1, 0)), out.numpy(), lows.numpy()
    levels = floats(np.array([market.scale_and_floor(time) for time in times]).T)
    for asset, (scales, floors) in enumerate(levels):
        tables, chosen = _tables(market, asset, times)
        stack = np.stack([table.array.reshape(-1) for table in tables])
        plan = stack, chosen, scales, floors, np.array(watched)
        quantiles.walk(plan, asset, data, threads())
    return out, lows


def _tables(market: SmileMarket, asset: int, times: list[float]) -> TableSequence:
    return market.tables[asset].along(tuple(max(time - market.today, 0.0) for time in times))


def plain_run(
    market: SmileMarket, prices: Tensor, times: list[float], shocks: Tensor, watched: list[bool]
) -> tuple[Tensor, Tensor]:
    assets = range(prices.shape[1])
    sequences = [_tables(market, asset, times) for asset in assets]
    offsets = torch.arange(len(assets), device=prices.device) * (ROWS * COLUMNS)
    levels = [market.levels(time).like(prices) for time in times]
    logs, lows = log_prices(prices, levels[0]), torch.full_like(prices, torch.inf)
    for step in range(len(watched)):
        flat = torch.cat([own[chosen[step]].like(prices).flatten() for own, chosen in sequences])
        row = rows(logs)
        column = (shocks[:, step] / NORMAL_STEP + COLUMNS // 2).clamp(0, COLUMNS - 1.001)
        cell = offsets + row.long() * COLUMNS + column.long()
        near, far = (flat[at].lerp(flat[at + 1], column.frac()) for at in (cell, cell + COLUMNS))
        logs = logs + near.lerp(far, row.frac())
        prices = torch.addcmul(levels[step + 1][1], levels[step + 1][0], logs.exp())
        lows = lows.minimum(prices) if watched[step] else lows
    return prices, lows


def log_prices(prices: Tensor, scale_and_floor: Tensor) -> Tensor:
    """Those of the part that has the smile."""
    return ((prices - scale_and_floor[1]) / scale_and_floor[0]).clamp_min(LEAST).log()


def rows(logs: Tensor) -> Tensor:
    """Their places among a table's rows."""
    return ((logs / DENSE).asinh() / ROW_STEP + CENTRE).clamp(0, ROWS - 1.001)


def local_volatility(market: SmileMarket, time: float, prices: Tensor) -> Tensor:
    """Of the prices [path, asset] themselves. No step uses it."""
    levels = torch.from_numpy(market.scale_and_floor(time))
    given = prices.detach().cpu().double()
    each = zip(market.smiles, log_prices(given, levels).T.numpy(), strict=True)
    variances = np.stack([smile.local_variance(max(time, 1e-6), k) for smile, k in each], axis=1)
    return (torch.from_numpy(variances).sqrt() * (1 - levels[1] / given)).to(prices)
