"""Making the timeline of a process, a payoff and exercise terms, and handing it to them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from stopping.errors import InputError, under
from stopping.problem.exercise import Exercise
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.payoffs.structured import Wrapper
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.processes.hull_white import HullWhite
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.process import Process
from stopping.problem.smiles.remarks import remarks_on_levels
from stopping.terms.american import AmericanGrid
from stopping.terms.events import EXERCISE, NO_NOTICE, PAST, PROCESS, Event
from stopping.terms.exercise_dates import ASSUMED
from stopping.terms.timeline import Timeline


def contracts(payoff: Payoff) -> list[Payoff]:
    """A payoff and those that it adds a term to, from the outside in."""
    return [payoff, *(contracts(payoff.payoff) if isinstance(payoff, Wrapper) else ())]


def timeline(
    process: Process,
    payoff: Payoff,
    exercise: Exercise,
    american: AmericanGrid,
    stored: Sequence[Event] | None,
) -> Timeline:
    """With every event and every step of the contract. The process may need more steps."""
    clock, layers = exercise.clock, contracts(payoff)
    with _blaming("payoff"):
        kept = [event for event in stored or () if event.owner != PROCESS]
        events = kept or layers[-1].contract_events(exercise.dates)
    with under("exercise"):
        dates = Timeline(clock, events)
    with _blaming("process"):
        events += process.timeline_events(dates)
    if not kept:
        with _blaming("payoff"):
            events += [event for layer in layers for event in layer.timeline_events(dates)]
    if exercise.american and dates.window[1] > 0 and not process.any_time:
        cause = f"american needs a process with values at any time, unlike {type(process).__name__}"
        raise InputError("exercise.style", f"{cause}; list the dates")
    if exercise.american:
        ends = np.array([0.0, dates.times[-1]])
        jumps = np.concatenate([part.jump_times(ends) for part in (process, *layers)])
        whole = Timeline(clock, events, american, jumps)
    else:
        whole = Timeline(clock, events)
    return whole.with_steps(np.concatenate([layer.event_times(whole.times) for layer in layers]))


@contextmanager
def _blaming(part: str) -> Iterator[None]:
    """Blame a part's arguments for an error, unless it names the exercise terms."""
    try:
        yield
    except InputError as error:
        if error.key.startswith("exercise"):
            raise
        with under(f"{part}.init_args"):
            raise


def bound(process: Process, payoff: Payoff, timeline: Timeline) -> tuple[Process, Payoff]:
    """Copies that know the timeline, and the payoff's that knows the process."""
    with _blaming("process"):
        process = process.on_timeline(timeline)
    with _blaming("payoff"):
        payoff = payoff.on_timeline(timeline).on_process(process)
        for layer in reversed(contracts(payoff)):
            layer.check(process.assets)
    if isinstance(process, HullWhite) and process.quotes is not None:
        with _blaming("process"):
            process = _calibrated(process, contracts(payoff)[-1], timeline)
        payoff = payoff.on_process(process)
    return process, payoff


def _calibrated(model: HullWhite, deal: Payoff, timeline: Timeline) -> HullWhite:
    if not isinstance(deal, SwapPayoff):
        cause = f"needs a Swaption or a CallableBond, not a {type(deal).__name__}"
        raise InputError("volatility.coterminal", cause)
    gone = [event for event in timeline.of(EXERCISE) if timeline.years(event.when) <= 0]
    past = sum(event.left_out in ("", PAST, NO_NOTICE) for event in gone)
    return model.fitted_to(deal.coterminals(), 0 if timeline.american else past)


def market_steps(process: Process, payoff: Payoff, timeline: Timeline) -> np.ndarray:
    """Further times at which a step must end."""
    steps = [np.asarray(process.event_times(timeline.times), dtype=float)]
    if payoff.bridges:  # a Brownian bridge needs a constant drift and volatility
        steps += [curve.knots for curve in process.market_curves()]
    return np.concatenate(steps)


def notes(process: Process, payoff: Payoff, exercise: Exercise) -> list[str]:
    timeline, layers = exercise.timeline, contracts(payoff)
    decisions, found = timeline.of(EXERCISE), exercise.dates.remarks()
    # That some of a contract's own dates have gone by is no news.
    if exercise.dates.listed:
        found += timeline.left_out_notes(decisions, "exercise date", PAST)
    if not timeline.american:
        found += timeline.left_out_notes(decisions, "exercise date", NO_NOTICE)
    if exercise.rights > 1 and any(event.detail == ASSUMED for event in decisions):
        found.append(
            "Today is an exercise date too, although the listed times leave it out. If it is not, "
            "set exercise.at_start to false."
        )
    horizon = max(timeline.maturity, layers[-1].reads_until)
    found += [note for curve in process.market_curves() for note in curve.remarks(horizon)]
    found += [note for part in (process, *layers) for note in part.timeline_notes(timeline)]
    if smiles := smiles_of(process):
        found += remarks_on_levels(smiles, payoff.price_levels(process.assets), timeline.maturity)
    return list(dict.fromkeys(found))
