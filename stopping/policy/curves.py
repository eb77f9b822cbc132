"""Curves of interest rates in place of a model's states: reading them, and the nearest states."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, under
from stopping.policy.questions import Moment
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.problem import Problem
from stopping.problem.processes.coterminals import Flows, Swap
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.curve_input import written_out
from stopping.problem.processes.term_structure import TermStructureModel
from stopping.reading import checks, labels
from stopping.reading.dates import Tenor, read_curve_time

_PILOT = 1024  # paths, which show the model's main factors
_FACTORS = 6
_ROUNDS = 6  # of Gauss-Newton
_BASIS_POINT = 1e-4
_MOST_SWAPS = 12
_NUDGE = 0.1  # standard deviations of a factor, over which slopes are taken
_RIDGE = 2e-5  # a miss of so much in the rates costs as much as one standard deviation of a factor
_HIGHEST = 0.5  # of a zero rate
_SHORT = 0.8  # of the time to the trade's end: a curve that covers less is refused


def _as_time(heading: Any) -> Any:
    try:
        return read_curve_time("", heading)
    except InputError:
        return None


def tenor_places(problem: Problem, header: Sequence[Any]) -> list[int]:
    """Where a header has tenors, if it holds curves and not the model's own states."""
    own = problem.columns()[0].casefold() in {str(cell).strip().casefold() for cell in header}
    if own or not isinstance(problem.process, TermStructureModel):
        return []
    return [place for place, cell in enumerate(header) if isinstance(_as_time(cell), Tenor)]


def read_curves(problem: Problem, moment: Moment, given: Any) -> Curve | None:
    """With a value for each curve, and times that count from the moment. None for states."""
    if not isinstance(problem.process, TermStructureModel):
        return None
    with under("states"):
        if (curve := _written_out(problem, given)) is None:
            return None
        if len(problem.columns()) > problem.process.assets:
            raise InputError("", "cannot be curves, since the payoff has a memory")
        checks.known_keys(curve, ("times", "values", "kind"))
        years = _from_the_moment(problem, moment, curve["times"])
        rows = [np.atleast_1d(checks.numbers("", row)) for row in curve["values"]]
        if len(rows) != len(years):
            raise InputError("values", f"must be a list of {len(years)} entries, one per time")
    order, kind = np.argsort(years), curve.get("kind") or "zero"
    found = Curve(
        "states", {"times": years[order], "values": [rows[i] for i in order], "kind": kind}
    )
    if found.kind != "discount" and (highest := abs(found.quotes).max()) > _HIGHEST:
        cause = f"are rates, so {highest:g} would be {highest:.0%}"
        raise InputError("states", f"{cause}; write 0.03 or 3%, or set kind to discount")
    left = max(problem.payoff.reads_until, problem.times[-1]) - moment.time
    if len(years) > 1 and found.kind != "from" and years.max() < _SHORT * left:
        cause = f"reach {years.max():.3g} years, and the trade has {left:.3g} left"
        raise InputError("states", f"{cause}; give a longer curve")
    return found


def _written_out(problem: Problem, given: Any) -> Mapping[str, Any] | None:
    is_mapping = isinstance(given, Mapping)
    if is_mapping and "times" in given:
        return given
    if is_mapping or labels.is_frame(given) or labels.is_series(given):
        header = list(given.keys())
        if tenors := [header[place] for place in tenor_places(problem, header)]:
            kind = given["kind"] if is_mapping and "kind" in given else None
            return {"times": tenors, "values": [given[tenor] for tenor in tenors], "kind": kind}
    if isinstance(given, str | Path) or (is_mapping and "file" in given):
        return written_out("rate", given, per_asset=False)
    return None


def _from_the_moment(problem: Problem, moment: Moment, times: Any) -> np.ndarray:
    """A tenor and a number of years count from the day of the decision."""
    clock = problem.timeline.clock
    day = clock.date(moment.time) if clock.today else moment.time
    years = []
    for given in times if checks.is_list(times) else [times]:
        time = read_curve_time("times", given)
        time = clock.shifted(day, time.span, 1) if isinstance(time, Tenor) else time
        is_plain = isinstance(time, float) and not isinstance(_as_time(given), Tenor)
        years.append(time if is_plain else clock.years(time, "times") - moment.time)
    return np.array(years)


class Values(NamedTuple):
    """Of some flows, each [curve]."""

    own: Tensor  # on the curves
    modelled: Tensor  # in their nearest states


def modelled_value(problem: Problem, time: float, states: Tensor, flows: Flows) -> Tensor:
    """[state], in float64."""
    model = problem.process
    times, amounts = flows
    assert isinstance(model, TermStructureModel)
    bonds = model.bonds(time, states, times.clip(time)) if len(times) else states[:, :0]
    return bonds.double() @ torch.from_numpy(amounts)


def _discount(curves: Curve, time: float, paid: float) -> np.ndarray:
    """[curve], from a payment back to the time at which the curves are seen."""
    return np.exp(-curves.integral(0, max(paid - time, 0)))


def _own_value(curves: Curve, time: float, flows: Flows) -> Tensor:
    total = np.zeros(curves.shape)
    for paid, amount in zip(*flows, strict=True):
        total += amount * _discount(curves, time, paid)
    return torch.from_numpy(total)


class Nearest(NamedTuple):
    problem: Problem
    time: float
    curves: Curve
    states: Tensor  # [curve, column]
    misfit: Tensor  # [curve]: the root mean square of the misses in the swap rates
    rounding: float  # what a tenth of a basis point is worth

    def discount(self, paid: float) -> np.ndarray:
        """[curve], for a payment at a time."""
        return _discount(self.curves, self.time, paid)

    def values(self, flows: Flows) -> Values:
        modelled = modelled_value(self.problem, self.time, self.states, flows)
        return Values(_own_value(self.curves, self.time, flows).float(), modelled.float())


def _swaps_ahead(problem: Problem, moment: Moment) -> list[Swap]:
    """Those whose rates decide what waiting is worth: the ones that can still be entered later."""
    deal, later = problem.payoff, problem.times[moment.date + 1 :]
    if isinstance(deal, SwapPayoff):
        swaps = [deal.swap_at(float(time)) for time in later[:: 1 + len(later) // _MOST_SWAPS]]
        if swaps := [swap for swap in swaps if swap.annuity[1].any()]:
            return swaps
    # Otherwise, single loans from now to the end of what the payoff reads.
    end = max(deal.reads_until, problem.times[-1], moment.time + 0.01)
    ends = np.linspace(moment.time, end, 6)[1:]
    loans = [(np.array([moment.time, each]), np.array([1.0, -1.0])) for each in ends]
    years = [(np.array([each]), np.array([each - moment.time])) for each in ends]
    return [Swap(loan, annuity, annuity) for loan, annuity in zip(loans, years, strict=True)]


def nearest_states(problem: Problem, moment: Moment, curves: Curve) -> Nearest:
    """By least squares on those swaps' rates, each weighted by its annuity, and among the states
    that the model's main factors reach by then."""
    time, swaps = moment.time, _swaps_ahead(problem, moment)

    def rates(value: Any) -> Tensor:
        return torch.stack([value(swap.floating) / value(swap.annuity) for swap in swaps], dim=1)

    wanted = rates(lambda flows: _own_value(curves, time, flows))
    annuities = torch.tensor([swap.annuity[1].sum() for swap in swaps])
    weights = annuities / annuities.norm()
    pilot = next(itertools.islice(problem.pilot(_PILOT), max(moment.date, 1), None))[0].market
    centre = pilot.mean(0) if moment.date else problem.probe.market[0]
    _, sizes, axes = torch.linalg.svd(pilot - pilot.mean(0), full_matrices=False)
    loadings = (sizes[:, None] * axes)[:_FACTORS] / len(pilot) ** 0.5

    def states_of(scores: Tensor) -> Tensor:
        return centre + scores.float() @ loadings

    def misses(scores: Tensor) -> Tensor:
        states = states_of(scores)
        modelled = rates(lambda flows: modelled_value(problem, time, states, flows))
        return (modelled - wanted) * weights

    scores = wanted.new_zeros(len(wanted), len(loadings))
    units = torch.eye(len(loadings)).double()
    for _ in range(_ROUNDS if moment.date else 0):
        here = misses(scores)
        slopes = torch.stack([(misses(scores + _NUDGE * u) - here) / _NUDGE for u in units], dim=1)
        pull = slopes @ here[..., None] + _RIDGE**2 * scores[..., None]
        scores = scores - torch.linalg.solve(slopes @ slopes.mT + _RIDGE**2 * units, pull)[..., 0]
    misfit = misses(scores).norm(dim=1)
    if not moment.date and misfit.max() > _BASIS_POINT:
        cause = "at time 0 this policy knows only the curve that it was trained on"
        raise InputError("time", f"{cause}; fit again with today's curve as the rate")
    return Nearest(problem, time, curves, states_of(scores), misfit, 1e-5 * float(annuities[0]))
