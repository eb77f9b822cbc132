"""The figures of a run, for the report and for TensorBoard."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from stopping.policy.regions import Sampled, boundary, sample_decisions, telling_inputs
from stopping.pricing.result import Result
from stopping.runs.words import time_in_words

EXERCISE, HOLD, INK = "#d9541e", "#3b78b5", "#333333"
EMPTY = "The policy never exercises early."


def figures(result: Result, history: list[list[float]]) -> dict[str, Figure]:
    """The figures by title."""
    drawn = {"Training": training_curve(result, history)} if history else {}
    drawn["Exercise dates"] = exercise_dates(result)
    if result.policy.problem.last > 1:
        sampled = sample_decisions(result.policy)
        if len(sampled.states) == 1:
            drawn["Exercise boundary"] = exercise_boundary(result, sampled)
        else:
            drawn["Exercise region"] = exercise_region(result, sampled)
    return drawn


def pixels(figure: Figure) -> np.ndarray:
    """The figure as [row, column, RGB]."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _canvas(panels: int, x: str, y: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8, 3.2), dpi=110, layout="constrained")
    axes = list(figure.subplots(1, panels, squeeze=False, sharex=True, sharey=True)[0])
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        # A name of the user's with dollar signs in it is not a formula.
        each.set_xlabel(x, parse_math=False)
    axes[0].set_ylabel(y, parse_math=False)
    return figure, axes


def _mark_times(axes: Axes, result: Result) -> None:
    calendar = result.policy.problem.exercise.calendar
    if calendar.today:
        axes.locator_params("x", nbins=6)
        axes.xaxis.set_major_formatter(lambda time, _: calendar.show(time))


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.92, text, transform=axes.transAxes, ha="center", color=INK)


def training_curve(result: Result, history: list[list[float]]) -> Figure:
    figure, (axes,) = _canvas(1, "Training step", "Value of waiting")
    step, price, error = np.array(history).T
    axes.fill_between(
        step, price - 1.96 * error, price + 1.96 * error, color=HOLD, alpha=0.15, lw=0
    )
    axes.plot(
        step, price, "o-", color=HOLD, ms=4, label="A small validation sample, with its 95% band"
    )
    if not result.policy.stop_at_start:
        axes.axhline(result.price, color=EXERCISE, ls="--", label="Final price")
    axes.ticklabel_format(useOffset=False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def exercise_dates(result: Result) -> Figure:
    figure, (axes,) = _canvas(1, "Exercise time", "Share of paths")
    _mark_times(axes, result)
    times = np.array(result.exercise_times)
    width = 0.8 * (np.diff(times).min() if len(times) > 1 else times[0] / 10 or 0.01)
    axes.bar(times, result.exercise_probability, width, color=EXERCISE)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def exercise_boundary(result: Result, sampled: Sampled) -> Figure:
    ((name, prices),) = sampled.states.items()
    figure, (axes,) = _canvas(1, "Time", name)
    _mark_times(axes, result)
    times = result.policy.problem.times
    spans = [
        (date, *span) for date in sampled.dates for span in boundary(result.policy, sampled, date)
    ]
    low, high = np.quantile(prices.numpy(), [0.001, 0.999], axis=1)
    axes.fill_between(times, low, high, color=HOLD, alpha=0.12, lw=0, label="99.8% of paths")
    if spans:
        dates, starts, ends, *cut = (np.array(column) for column in zip(*spans, strict=True))
        axes.vlines(times[dates], starts, ends, color=EXERCISE, alpha=0.45, lw=3, label="Exercise")
        at = np.concatenate([times[dates][inside] for inside in cut])
        edges = np.concatenate((starts[cut[0]], ends[cut[1]]))
        axes.plot(at, edges, "o", color=EXERCISE, ms=4, label="Boundary")
        # Far from the start and from the exercise region, there is nothing to see.
        shown = np.concatenate((starts, ends, [low[0], high[0]]))
        margin = np.ptp(shown) / 5 or 1
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
    else:
        _say(axes, EMPTY)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def exercise_region(result: Result, sampled: Sampled) -> Figure:
    """Simulated states at up to three dates, those at which most paths would stop."""
    counts, problem = sampled.stops.sum(1), result.policy.problem
    active = [date for date in sampled.dates if counts[date] >= counts.max() / 20]
    dates = sorted({active[len(active) * n // 2 - (n == 2)] for n in range(3)})
    (x_name, x), (y_name, y) = telling_inputs(result.policy, sampled)
    figure, panels = _canvas(len(dates), x_name, y_name)
    for axes, date in zip(panels, dates, strict=True):
        stops = sampled.stops[date]
        for chosen, colour, label in (~stops, HOLD, "Hold"), (stops, EXERCISE, "Exercise"):
            shown = label if date == dates[0] else None
            axes.scatter(x[date, chosen], y[date, chosen], 4, colour, alpha=0.6, lw=0, label=shown)
        axes.set_title(time_in_words(problem, problem.times[date]).capitalize(), fontsize=10)
    if not counts.any():
        figure.supxlabel(EMPTY, fontsize=10)
    figure.legend(loc="outside upper center", ncols=2, frameon=False, markerscale=3)
    return figure
