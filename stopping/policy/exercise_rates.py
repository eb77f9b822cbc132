"""Where a swaption or a bond is exercised, as a swap rate or a par yield on each date."""

from typing import NamedTuple

import numpy as np
import torch

from stopping.policy.curves import modelled_value
from stopping.policy.decisions import Decider
from stopping.policy.questions import Moment
from stopping.policy.rule import StoppingRule
from stopping.problem.payoffs.swap_payoff import SwapPayoff

_PATHS = 4096


class ExerciseRate(NamedTuple):
    time: float
    edge: float | None  # None if the policy does the same on all paths
    exercised: float  # the share of the paths, as if none had been exercised before
    usual: list[float]  # the rate's quantiles at 2.5%, 50% and 97.5%


@torch.no_grad()
def exercise_rates(policy: StoppingRule) -> list[ExerciseRate]:
    """With several factors no one rate decides. The edge is then the rate that as many paths pass
    as are exercised."""
    problem, deal, rule = policy.problem, policy.problem.payoff, Decider(policy)
    assert isinstance(deal, SwapPayoff)
    dates = problem.later_choices()
    found = []
    for date, (state, _) in enumerate(problem.pilot(_PATHS)):
        if date not in dates:
            continue
        time, paths = float(problem.times[date]), state.market
        swap, states = deal.swap_at(time), paths
        if not swap.annuity[1].any():
            continue
        if paths.shape[1] == 1:  # even steps find the edge more closely, also where paths are few
            even = torch.linspace(float(paths.min()), float(paths.max()), _PATHS)[:, None]
            states = torch.cat((paths, even))
        floating, annuity = (
            modelled_value(problem, time, states, deal.with_spread(leg, time))
            for leg in (swap.floating, swap.annuity)
        )
        rates = (floating / annuity).numpy()
        stops = rule.answer(Moment(date, time), states).exercise.numpy()
        ordered = np.sort(rates)[::-1] if deal.gains_as_rates_rise else np.sort(rates)
        count = int(stops.sum())
        edge = float(ordered[count - 1 : count + 1].mean()) if 0 < count < len(rates) else None
        usual = np.quantile(rates[: len(paths)], [0.025, 0.5, 0.975]).tolist()
        found.append(ExerciseRate(time, edge, float(stops[: len(paths)].mean()), usual))
    return found
