"""What all figures share."""

import functools
import io
import warnings

import numpy as np
from matplotlib import colormaps, font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from stopping.problem.problem import Problem
from stopping.terms.clock import Clock

EXERCISE, HOLD, INK = "#d9541e", "#3b78b5", "#333333"
_FEW_DATES = 6  # so many get a tick each
_NO_FONT = "Glyph .* missing|Matplotlib currently does not support"


@functools.cache
def _font_with(character: str) -> str | None:
    """An installed font for a character, if the usual one lacks it."""
    usual = font_manager.findfont(font_manager.FontProperties())
    if font_manager.get_font(usual).get_char_index(ord(character)):
        return None
    for font in font_manager.fontManager.ttflist:
        is_plain = font.style == "normal" and "Last Resort" not in font.name
        if is_plain and font_manager.get_font(font.fname).get_char_index(ord(character)):
            return font.name
    return None


class Canvas(Figure):
    """A figure that a notebook shows without pyplot."""

    def _choose_fonts(self) -> None:
        """A user's names may be in any script."""
        for text in self.findobj(Text):
            fonts = {_font_with(each) for each in text.get_text() if not each.isascii()}
            if more := sorted(font for font in fonts if font is not None):
                text.set_fontfamily(["sans-serif", *more])

    def svg(self) -> bytes:
        """Its text stays text, which a browser draws with fonts that this machine may lack."""
        file = io.BytesIO()
        options = {"svg.fonttype": "none", "svg.hashsalt": "stopping"}
        self._choose_fonts()
        with rc_context(options), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", _NO_FONT)
            self.savefig(file, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
        return file.getvalue()

    def png(self, dpi: int = 110) -> bytes:
        file = io.BytesIO()
        self._choose_fonts()
        self.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
        return file.getvalue()

    _repr_png_ = png

    def pixels(self) -> np.ndarray:
        """[row, column, RGB]."""
        canvas = FigureCanvasAgg(self)
        self._choose_fonts()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _NO_FONT)
            canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3]


def shade(number: int, count: int) -> tuple[float, float, float, float]:
    """The colour of one of several lines. The palette's yellow end is too pale to use."""
    return colormaps["viridis"](0.85 * number / max(count - 1, 1))


def time_label(clock: Clock, time: float) -> str:
    return clock.show(time) if clock.today else f"{time:.3g} years"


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
        ticks = problem.times if problem.last <= _FEW_DATES else np.linspace(0, maturity, 5)
        axes.set_xticks(ticks, [clock.show(time) for time in ticks])
    axes.update_datalim([(0, 0), (maturity, 0)], updatey=False)
    return figure, axes
