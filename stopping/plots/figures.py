"""The figures of a policy: its training, when it exercises, and where."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from stopping.plots.canvas import EXERCISE, HOLD, INK, Canvas, over_time, panels, shade, time_label
from stopping.plots.decisions import (
    Sampled,
    Span,
    boundary,
    has_one_price,
    sample_decisions,
    telling_inputs,
)
from stopping.plots.smiles import smiles_figure
from stopping.policy.exercise_rates import ExerciseRate, exercise_rates
from stopping.policy.policy import Policy
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.payoffs.payoff import layers
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.problem import Problem
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.process import asset_names

_MOST_DATES, _MOST_COUNTS = 130, 6  # that a boundary is drawn for
_MOST_MARKERS = 29  # on one line; more would run together
_LEVELS = "price ranked 1", "basket"  # the inputs that a strike or a barrier applies to


def verbs(problem: Problem) -> tuple[str, str]:
    """The words for stopping and for waiting."""
    if problem.payoff.is_automatic:
        return "Autocalled", "No call"
    return ("Issuer calls", "No call") if problem.payoff.minimise else ("Exercise", "Hold")


def figures(
    policy: Policy,
    times: Sequence[float],
    shares: Sequence[float],
    rates: list[ExerciseRate] | None = None,
) -> dict[str, Canvas]:
    """By title. `shares` are those of the paths that exercise at each of the times, and `rates`
    are the policy's `exercise_rates`, if the caller has them already."""
    problem = policy.problem
    noun = "Call" if problem.payoff.minimise else "Exercise"
    drawn = {}
    if smiles := smiles_of(problem.process):
        drawn["Smile"] = smiles_figure(
            smiles, asset_names(problem.process), problem.timeline.maturity
        )
    drawn[f"{noun} dates"] = exercise_dates(problem, np.array(times), shares)
    if isinstance(problem.payoff, SwapPayoff):
        if rates is None:
            rates = exercise_rates(policy)
        if rates:
            drawn[f"{noun} boundary"] = rate_boundary(problem, rates)
    elif problem.timeline.on_grids[:-1].any():
        sampled = sample_decisions(policy)
        if sampled.states and has_one_price(problem):
            drawn[f"{noun} boundary"] = exercise_boundary(policy, sampled)
        else:
            drawn[f"{noun} region"] = exercise_region(policy, sampled)
    return drawn


def training_curve(history: list[list[float]], final: float | None) -> Canvas:
    figure, (axes,) = panels(1, "Training step", "Value of waiting")
    step, price, error = np.array(history).T
    low, high = price - 1.96 * error, price + 1.96 * error
    axes.fill_between(step, low, high, color=HOLD, alpha=0.15, lw=0)
    label = "A small validation sample, with its 95% band"
    axes.plot(step, price, "o-", color=HOLD, ms=4, label=label)
    if final is not None:
        axes.axhline(final, color=EXERCISE, ls="--", label="Final price")
    # The first steps may be so far off that they would flatten the rest.
    settled = np.r_[low[len(low) // 4 :], high[len(high) // 4 :], [] if final is None else final]
    room = 2 * np.ptp(settled)
    if room and (low.min() < settled.min() - room or high.max() > settled.max() + room):
        axes.set_ylim(settled.min() - room / 2, settled.max() + room / 2)
    axes.ticklabel_format(useOffset=False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def exercise_dates(problem: Problem, times: np.ndarray, shares: Sequence[float]) -> Canvas:
    if problem.timeline.american:  # its grid is ours, and no term of the contract
        figure, axes = over_time(problem, "Share of paths so far")
        axes.fill_between(times, np.cumsum(shares), step="post", color=EXERCISE, alpha=0.3, lw=0)
        axes.step(times, np.cumsum(shares), where="post", color=EXERCISE)
    elif len(times) > _MOST_DATES:  # too many for a bar each
        figure, axes = over_time(problem, "Share of paths")
        axes.fill_between(times, shares, step="mid", color=EXERCISE, lw=1)
    else:
        figure, axes = over_time(problem, "Share of paths")
        spacing = np.diff(times).min() if len(times) > 1 else (times[0] / 10 or 0.01)
        width = 0.7 * spacing
        early = slice(-1 if problem.payoff.minimise else None)
        axes.bar(times[early], shares[early], width, color=EXERCISE)
        if problem.payoff.minimise:
            axes.bar(times[-1], shares[-1], width, color=HOLD, label="Runs to maturity")
            figure.legend(loc="outside upper center", frameon=False)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0 if max(shares) > 0.05 else None))
    return figure


def _terms(problem: Problem) -> dict[str, float]:
    """The strike and the barriers, by label."""
    if isinstance(note := problem.payoff, StructuredNote):
        # One share is drawn by its price, and several by their performances.
        unit = 1 if problem.process.assets == 1 else note.initial_prices[0]
        own = {name: each[0] / unit for name, each in note.price_levels(1).items()}
        shown = {name: own[name] for name in ("coupon barrier", "knock-in") if name in own}
        return {f"{name.capitalize()} {level:.6g}": level for name, level in shown.items()}
    levels = {f"Barrier {level:g}": level for level in problem.payoff.barriers}
    payoff = next((each for each in layers(problem.payoff) if hasattr(each, "strike")), None)
    if payoff is not None and payoff.basket is not None:
        levels[f"Strike {payoff.strike:g}"] = payoff.strike
    return levels


def _draw_terms(problem: Problem, axes: Axes, upright: bool, labelled: bool = True) -> None:
    for label, level in _terms(problem).items():
        style = "--" if label.startswith(("Strike", "Coupon")) else ":"
        line = axes.axvline if upright else axes.axhline
        line(level, color=INK, lw=1, ls=style, label=label if labelled else None)


def _never(problem: Problem) -> str:
    return "The issuer never calls." if problem.payoff.minimise else "Early exercise never pays."


def exercise_boundary(policy: Policy, sampled: Sampled) -> Canvas:
    problem = policy.problem
    name, prices = next(iter(sampled.states.items()))
    figure, axes = over_time(problem, _in_words(policy, name))
    low, high = np.quantile(prices.numpy(), [0.025, 0.975], axis=1)
    axes.fill_between(problem.times, low, high, color=HOLD, alpha=0.12, lw=0, label="95% of paths")
    first = policy.first if policy.has_region or problem.process.random_start else 1
    spaced = np.linspace(first, problem.last, min(_MOST_DATES, problem.last + 1 - first))
    dates = spaced.round().astype(int)
    shown = [low[0], high[0], *_terms(problem).values()]
    most = problem.rights.most if problem.rights else 1
    counts = np.unique(np.linspace(1, most, _MOST_COUNTS).round().astype(int))
    every: list[Span] = []
    for number, left in enumerate(counts):
        spans = [boundary(policy, sampled, int(date), int(left)) for date in dates]
        if most == 1:
            shown += _draw_region(problem, axes, problem.times[dates], spans)
            continue
        label = "1 right left" if left == 1 else f"{left} rights left"
        shown += _draw_edges(axes, problem.times[dates], spans, shade(number, len(counts)), label)
        every += [span for each in spans for span in each]
    if sides := _sides(every):
        figure.supxlabel(f"{verbs(problem)[0]} {sides} for the rights left.", fontsize=10)
    _draw_terms(problem, axes, upright=False)
    # Far from today's price and from the boundary, there is nothing to see.
    shown += [low[len(low) // 2], high[len(high) // 2]]
    margin = np.ptp(shown) / 6 or 1
    axes.set_ylim(min(shown) - margin, max(shown) + margin)
    figure.legend(loc="outside upper center", ncols=5 if most == 1 else 4, frameon=False)
    return figure


def _sides(spans: list[Span]) -> str:
    """Where they lie, in words."""
    above = sum(span.low_is_edge for span in spans)
    below = sum(span.high_is_edge for span in spans)
    if min(above, below) > max(above, below) / 4:
        return "between the two lines"
    return "above the line" if above > below else "below the line" if below else ""


def rate_boundary(problem: Problem, rates: list[ExerciseRate]) -> Canvas:
    deal = problem.payoff
    assert isinstance(deal, SwapPayoff)
    figure, axes = over_time(problem, deal.rate_name)
    times = [each.time for each in rates]
    low, _, high = np.array([each.usual for each in rates]).T
    edges = np.array([np.nan if each.edge is None else each.edge for each in rates])
    if len(times) > 1:
        axes.fill_between(times, low, high, color=HOLD, alpha=0.12, lw=0, label="95% of paths")
    else:
        axes.vlines(times, low, high, color=HOLD, alpha=0.2, lw=20, label="95% of paths")
    shown = np.concatenate((low, high, edges[~np.isnan(edges)]))
    bottom, top = shown.min() - np.ptp(shown) / 12, shown.max() + np.ptp(shown) / 12
    side, far = ("above", top) if deal.gains_as_rates_rise else ("below", bottom)
    style: dict[str, Any] = {"color": EXERCISE, "alpha": 0.25}
    if problem.timeline.american:
        axes.fill_between(times, edges, far, lw=0, **style)
    else:
        axes.vlines(times, edges, far, lw=3, **style)
    label = f"{verbs(problem)[0]} {side} this"
    axes.plot(
        times,
        edges,
        "o-" if len(times) <= _MOST_MARKERS else "-",
        color=EXERCISE,
        ms=4,
        label=label,
    )
    for name in {"strike", "coupon"} & set(vars(deal)):
        if isinstance(level := getattr(deal, name), float):
            label = f"{name.capitalize()} {100 * level:g}%"
            axes.axhline(level, color=INK, lw=1, ls="--", label=label)
    axes.set_ylim(bottom, top + 1e-9)
    axes.yaxis.set_major_formatter(PercentFormatter(1, 1))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_edges(
    axes: Axes, times: np.ndarray, spans: list[list[Span]], colour: object, label: str | None
) -> list[float]:
    """Join the edges of each date's widest span. Returns them."""
    widest = [max(each, key=lambda s: s.high - s.low) if each else None for each in spans]
    lows = [span.low if span and span.low_is_edge else np.nan for span in widest]
    highs = [span.high if span and span.high_is_edge else np.nan for span in widest]
    marker = "o" if len(times) <= _MOST_MARKERS else ""
    for edges, name in (lows, label), (highs, None):
        axes.plot(times, edges, marker=marker, color=colour, ms=4, lw=1.5, label=name)
    return [edge for edge in lows + highs if not np.isnan(edge)]


def _draw_region(
    problem: Problem, axes: Axes, times: np.ndarray, spans: list[list[Span]]
) -> list[float]:
    if not any(spans[:-1]):
        axes.text(0.5, 0.92, _never(problem), transform=axes.transAxes, ha="center", color=INK)
        return []
    if problem.timeline.american and all(len(each) == 1 for each in spans):
        lows, highs = np.array([(span.low, span.high) for (span,) in spans]).T
        axes.fill_between(
            times, lows, highs, color=EXERCISE, alpha=0.25, lw=0, label=verbs(problem)[0]
        )
        return _draw_edges(axes, times, spans, EXERCISE, "Boundary")
    at = [time for time, each in zip(times, spans, strict=True) for _ in each]
    lows, highs = np.array([(span.low, span.high) for each in spans for span in each]).T
    axes.vlines(at, lows, highs, color=EXERCISE, alpha=0.25, lw=3, label=verbs(problem)[0])
    return _draw_edges(axes, times, spans, EXERCISE, "Boundary")


def exercise_region(policy: Policy, sampled: Sampled) -> Canvas:
    """Simulated states at up to three dates, those at which most paths would stop."""
    counts, problem = sampled.stops.sum(1), policy.problem
    active = [date for date in sampled.dates if date and counts[date] >= counts[1:].max() / 20]
    dates = sorted({active[0], active[len(active) // 2], active[-1]})
    (x_name, x), (y_name, y) = telling_inputs(policy, sampled)
    figure, each = panels(len(dates), *(_in_words(policy, name) for name in (x_name, y_name)))
    stop, hold = verbs(problem)
    for axes, date in zip(each, dates, strict=True):
        stops, first = sampled.stops[date], date == dates[0]
        for chosen, colour, label in (~stops, HOLD, hold), (stops, EXERCISE, stop):
            shown = label if first else None
            xs, ys = x[date, chosen], y[date, chosen]
            axes.scatter(xs, ys, 4, colour, alpha=0.6, lw=0, label=shown, rasterized=True)
        if y_name == "average":  # the strike applies to that, and not to the price
            _draw_terms(problem, axes, upright=False, labelled=first)
        elif x_name in _LEVELS or (x_name == problem.columns()[0] and problem.process.assets == 1):
            _draw_terms(problem, axes, upright=True, labelled=first)
        axes.set_title(time_label(problem.timeline.clock, problem.times[date]), fontsize=10)
    # A few far paths would otherwise squeeze all the others into a corner.
    for values, limit in (x, each[0].set_xlim), (y, each[0].set_ylim):
        low, high = np.quantile(values[dates].numpy(), [0.003, 0.997])
        if high > low:
            limit(low - (high - low) / 20, high + (high - low) / 20)
    if not counts.any():
        figure.supxlabel(_never(problem), fontsize=10)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, markerscale=3)
    return figure


def _in_words(policy: Policy, name: str) -> str:
    """A price as the trade would name it."""
    if name == "asset_1" and policy.problem.process.assets == 1:
        return "price"
    ranking = policy.view.ranking
    if ranking is None or not name.startswith("price ranked "):
        return name
    rank = int(name.rpartition(" ")[2])
    place = {1: "", 2: "second ", 3: "third "}.get(rank, f"{rank}th ")
    what = "price" if ranking.scale(policy.problem) is None else "weighted price"
    what = "performance" if isinstance(policy.problem.payoff, StructuredNote) else what
    return f"{place}{'best' if ranking.sign > 0 else 'worst'} {what}"
