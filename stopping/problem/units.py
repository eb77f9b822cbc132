"""Strikes and barriers that may have been meant as shares of today's level, such as 70%."""

from collections.abc import Callable

from torch import Tensor

from stopping.problem.payoffs.payoff import Payoff, layers

_LIKE_A_SHARE, _FAR_BELOW = 2.0, 10  # a level so small, and so many times below today's


def unit_notes(payoff: Payoff, assets: int, prices: Callable[[], Tensor]) -> list[str]:
    """`prices` gives today's [path, asset], and is called only if a level is small."""
    terms = [("barrier", level) for level in payoff.barriers]
    terms += [("strike", getattr(layer, "strike", 0)) for layer in layers(payoff)]
    small = [(name, x) for name, x in terms if isinstance(x, float) and 0 < x <= _LIKE_A_SHARE]
    if not small or payoff.basket is None or (payoff.basket.weights(assets).array <= 0).any():
        return []
    spots = prices()
    today = float(payoff.basket.level(spots).mean())
    performances = ""
    if payoff.basket.sign and (spots != spots[:, :1]).any():
        performances = " To compare the assets' performances, set each weight to 1 / its spot."
    return [
        f"The {name} of {level:g} is in the unit of the level, which is {today:.6g} today. "
        f"For {level:.0%} of that, write {level * today:.6g}.{performances}"
        for name, level in small
        if level <= today / _FAR_BELOW
    ]
