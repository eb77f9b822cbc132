"""Whether a payoff has a kink on which whoever decides would stop.

Waiting on a convex kink, such as a call's strike, always gains. On a concave one, such as a cap, it
loses, so the value touches the payoff there without a smooth fit. A jump has the same effect.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from stopping.problem.checked import checked
from stopping.problem.payoffs.payoff import Payoff
from stopping.terms.timeline import Timeline

_POINTS = 48  # on each line between two states
_PEAK = 4  # times the bend two points away, which no smooth function reaches
_ROUNDING = 1e-5  # of the size of the prices and the payoff


def dates_to_examine(timeline: Timeline) -> list[int]:
    """Four dates, spread over the time in which exercise is allowed."""
    opens, closes = np.searchsorted(timeline.times, timeline.window)
    return list(map(int, np.linspace(opens, closes, 6)[1:-1].round()))


def states_to_examine(assets: int) -> int:
    return int(np.clip(2**15 // assets, 16, 512))


def has_kink_at(payoff: Payoff, time: float, prices: Tensor, memory: Tensor) -> bool:
    """Among the states [state, column] of a pilot run."""
    return has_concave_kink(partial(_reward, payoff, time), prices, memory)


def _reward(payoff: Payoff, time: float, prices: Tensor, memory: Tensor) -> Tensor:
    value = checked(payoff, "value", (len(prices),), time, prices, memory)
    return -value if payoff.minimise else value


def has_concave_kink(
    reward: Callable[[Tensor, Tensor], Tensor], prices: Tensor, memory: Tensor
) -> bool:
    """`reward(prices, memory)` is examined on lines between pairs of states [state, column]."""
    lines = len(prices) // 2
    shares = torch.linspace(0, 1, _POINTS)[:, None, None]
    points = prices[:lines].lerp(prices[lines : 2 * lines], shares)
    values = reward(points.flatten(0, 1), memory[:lines].repeat(_POINTS, 1)).view(_POINTS, lines)
    bends = values.double().diff(n=2, dim=0)
    around = torch.maximum(bends[:-4].abs(), bends[4:].abs())
    noise = _ROUNDING * max(float(values.abs().max()), float(prices.abs().max()))
    return bool((-bends[2:-2] > _PEAK * around + noise).any())
