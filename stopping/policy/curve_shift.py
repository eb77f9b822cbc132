"""What waiting is worth on a given curve, over what it is worth in the model's nearest state.

Paths go on from that state, and each later payment is scaled by its discount factor on the curve
over that in the state. In a Gaussian model this is exactly the model started from the curve. Only
the difference is simulated, so it has little noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.policy.curves import Nearest, modelled_value
from stopping.policy.questions import Moment
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.problem import State
from stopping.problem.processes.term_structure import TermStructureModel

_PATHS = 2048  # for each curve
_CURVES = 32  # at a time
_DEGREE = 3  # of the polynomial that predicts the difference
Decide = Callable[[Moment, Tensor], tuple[Tensor, Tensor]]
"""Whether the policy exercises in some states, and its value of waiting there."""


class _Choice(NamedTuple):
    """One later decision. Each is [curve, path], and values are discounted to the curves' day."""

    gain: Tensor  # of exercising, in the model
    shift: Tensor  # what the curve adds to that
    option: Tensor  # the value of waiting, in the model
    exercise: Tensor  # whether the policy does
    deflator: Tensor


def tipped(exercise: Tensor, lead: Tensor, shift: Tensor, rounding: float) -> Tensor:
    """The rule knows its boundary best, so it stands unless the curve shifts the `lead` of
    exercising over waiting."""
    return torch.where(shift.abs() > rounding, lead + shift > 0, exercise)


def waiting_shift(nearest: Nearest, moment: Moment, decide: Decide) -> Tensor:
    """[curve], for whoever decides."""
    count = len(nearest.states)
    parts = []
    for low in range(0, count, _CURVES):
        rows = slice(low, min(low + _CURVES, count))
        ahead = torch.zeros(rows.stop - low, _PATHS, dtype=torch.float64)
        for choice in reversed(_later_choices(nearest, moment, rows, decide)):
            ahead = _step_back(choice, ahead, nearest.rounding)
        parts.append(ahead.mean(1))
    return torch.cat(parts).float()


def _step_back(choice: _Choice, ahead: Tensor, rounding: float) -> Tensor:
    """Each path's difference on a date, from that on the next."""
    gain, shift, option, exercise, deflator = choice
    expected = deflator * _regressed(ahead / deflator, gain / deflator)
    exercised = tipped(exercise, gain - option, shift - expected, rounding) & (gain + shift > 0)
    on_the_curve = torch.where(exercised, gain + shift, option + ahead)
    return on_the_curve - torch.where(exercise, gain, option)


def _regressed(values: Tensor, on: Tensor) -> Tensor:
    """The least-squares fit [curve, path], for each curve on its own."""
    spread, mean = torch.std_mean(on, dim=1, keepdim=True)
    powers = ((on - mean) / spread.clamp_min(1e-30))[..., None] ** torch.arange(_DEGREE + 1)
    squares = powers.mT @ powers + 1e-6 * torch.eye(_DEGREE + 1)
    return (powers @ torch.linalg.solve(squares, powers.mT @ values[..., None]))[..., 0]


def _later_choices(nearest: Nearest, moment: Moment, rows: slice, decide: Decide) -> list[_Choice]:
    problem, deal, model = nearest.problem, nearest.problem.payoff, nearest.problem.process
    assert isinstance(deal, SwapPayoff) and isinstance(model, TermStructureModel)
    stream = Stream(0, "curves", antithetic=True)
    starts = nearest.states[rows]
    shape = len(starts), _PATHS
    zeros = starts.new_zeros(len(starts))
    state = State(starts, starts[:, :0], zeros, zeros + 1).repeat(_PATHS)
    dates = problem.later_choices()

    def noise(step: int) -> Tensor:
        """The same for every curve, so that no answer depends on the other rows."""
        return stream.normals(step, 0, _PATHS, model.factors).repeat(len(starts), 1)

    choices = []
    for date in range(moment.date + 1, max(dates, default=0) + 1):
        state, _ = problem.advance(state, date - 1, noise)
        if date not in dates:
            continue
        assert state.deflator is not None
        time = float(problem.times[date])
        times, amounts = deal.gain(time)
        times = times.clip(time)
        own = np.stack([nearest.discount(paid)[rows] for paid in times], axis=1)
        ratios = torch.from_numpy(own) / model.bonds(moment.time, starts, times)
        flows = model.bonds(time, state.market, times).double() * torch.from_numpy(amounts)
        flows = flows.view(*shape, -1)
        exercise, waiting = decide(Moment(date, time), state.market)
        plain = modelled_value(problem, time, state.market, deal.without_option(time))
        option = problem.sign * (waiting - plain) * (date < problem.last)
        growth = problem.discount(time) / problem.discount(moment.time)
        deflator = (state.deflator.double() * growth).view(shape)
        gain, shift = flows.sum(2), (flows * (ratios[:, None] - 1)).sum(2)
        gain, shift, option = deflator * gain, deflator * shift, deflator * option.view(shape)
        choices.append(_Choice(gain, shift, option, exercise.view(shape), deflator))
    return choices
