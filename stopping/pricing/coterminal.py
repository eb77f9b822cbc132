"""The dearest European within a swaption or a bond's option, which the whole must be worth."""

import math

import torch

from stopping.policy.curves import modelled_value
from stopping.pricing.moments import Estimate
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.problem import Problem
from stopping.problem.processes.hull_white import HullWhite

_PATHS = 2**15


@torch.no_grad()
def dearest_european(problem: Problem) -> tuple[Estimate, float] | None:
    """Its price and its expiry, if there is one after today. With one Gaussian factor it is exact,
    and otherwise simulated."""
    deal, model, dates, prices = problem.payoff, problem.process, problem.later_choices(), []
    assert isinstance(deal, SwapPayoff)
    if isinstance(model, HullWhite) and model.assets == 1:
        for time in problem.times[dates].tolist():
            price = model.european(time, deal.gain(time)) * math.exp(-deal.discount_spread * time)
            prices.append((Estimate(price, 0.0), time))
        return max(prices, default=None)
    for date, (state, _) in enumerate(problem.pilot(_PATHS)):
        if date in dates:
            assert state.deflator is not None
            time = float(problem.times[date])
            paid = modelled_value(problem, time, state.market, deal.gain(time)).clamp_min(0)
            pairs = (paid * state.deflator * problem.discount(time)).view(-1, 2).mean(1)
            error = float(pairs.std()) / math.sqrt(len(pairs))
            prices.append((Estimate(float(pairs.mean()), error), time))
    return max(prices, default=None)
