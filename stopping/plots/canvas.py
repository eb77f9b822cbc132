"""What all figures share."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from stopping.problem.problem import Problem

EXERCISE, HOLD, INK = "#d9541e", "#3b78b5", "#333333"


class Canvas(Figure):
    """A figure that a notebook shows without pyplot."""

    def png(self, dpi: int = 110) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
        return file.getvalue()

    _repr_png_ = png

    def pixels(self) -> np.ndarray:
        """[row, column, RGB]."""
        canvas = FigureCanvasAgg(self)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3]


def panels(count: int, x: str, y: str) -> tuple[Canvas, list[Axes]]:
    figure = Canvas(figsize=(8, 3.4), dpi=110, layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False, sharex=True, sharey=True)[0])
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        # A name of the user's with dollar signs in it is not a formula.
        each.set_xlabel(x[:1].upper() + x[1:], parse_math=False)
    axes[0].set_ylabel(y[:1].upper() + y[1:], parse_math=False)
    return figure, axes


def over_time(problem: Problem, y: str) -> tuple[Canvas, Axes]:
    """One panel from today to maturity, in dates if the problem has them."""
    clock, maturity = problem.timeline.clock, float(problem.times[-1])
    figure, (axes,) = panels(1, "Date" if clock.today else "Years", y)
    if clock.today:
        ticks = problem.times if problem.last <= 6 else np.linspace(0, maturity, 5)
        axes.set_xticks(ticks, [clock.show(time) for time in ticks])
    axes.update_datalim([(0, 0), (maturity, 0)], updatey=False)
    return figure, axes
