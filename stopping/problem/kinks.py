"""Whether a payoff has a kink on which whoever decides would stop.

Waiting on a convex kink, such as a call's strike, always gains. On a concave one, such as a cap, it
loses, so the value touches the payoff there without a smooth fit. A jump has the same effect.
"""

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
    """On lines between the states [state, column] of a pilot run."""
    lines = len(prices) // 2
    ends = prices[:lines], prices[lines : 2 * lines]
    return bool(_kinked(_along(payoff, time, *ends, memory[:lines]), prices).any())


def near_a_kink(
    payoff: Payoff, time: float, prices: Tensor, memory: Tensor, reach: Tensor
) -> tuple[Tensor, Tensor]:
    """Whether each state [state] has a kink within reach [asset], and whether stopping would pay
    more there."""
    near, higher = torch.zeros(2, len(prices), dtype=torch.bool)
    assets = torch.arange(prices.shape[1])
    # Any two assets move apart along one of these directions, and together along the last.
    for bit in range((len(assets) - 1).bit_length() + 1):
        move = reach * (1 - 2 * (assets >> bit & 1))
        values = _along(payoff, time, prices - move, prices + move, memory)
        kinked, here = _kinked(values, prices), _reward(payoff, time, prices, memory)
        near |= kinked
        higher |= kinked & (values.amax(0) > here + _noise(values, prices))
    return near, higher


def _reward(payoff: Payoff, time: float, prices: Tensor, memory: Tensor) -> Tensor:
    value = checked(payoff, "value", (len(prices),), time, prices, memory)
    return -value if payoff.minimise else value


def _along(payoff: Payoff, time: float, starts: Tensor, ends: Tensor, memory: Tensor) -> Tensor:
    """The reward [point, line] on the lines between prices [line, asset]."""
    points = starts.lerp(ends, torch.linspace(0, 1, _POINTS)[:, None, None]).flatten(0, 1)
    return _reward(payoff, time, points, memory.repeat(_POINTS, 1)).view(_POINTS, len(starts))


def _kinked(values: Tensor, prices: Tensor) -> Tensor:
    """Whether each line [line] of values [point, line] has a concave kink."""
    bends = values.double().diff(n=2, dim=0)
    around = torch.maximum(bends[:-4].abs(), bends[4:].abs())
    return (-bends[2:-2] > _PEAK * around + _noise(values, prices)).any(0)


def _noise(values: Tensor, prices: Tensor) -> float:
    return _ROUNDING * max(float(values.abs().max()), float(prices.abs().max()))
