"""The figure of the smiles that a price rests on."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import PercentFormatter

from stopping.plots.canvas import Canvas, panels, shade, time_label
from stopping.problem.smiles import black
from stopping.problem.smiles.market import SmileMarket

_MOST_ASSETS, _MOST_EXPIRIES = 3, 5
_POINTS = 80  # on each line
_MARGIN = 0.03  # of log-moneyness, by which a line outruns its quotes


def smiles_figure(market: SmileMarket, names: Sequence[str], maturity: float) -> Canvas:
    """Lines for the model's implied volatilities, and dots for the quotes."""
    count = min(len(names), _MOST_ASSETS)
    figure, each = panels(count, "Strike over spot", "Implied volatility")
    for asset, axes in enumerate(each):
        fitted, spot = market.fitted[asset], market.spots[asset]
        expiries = maturity * np.array([1 / 12, 1 / 3, 1])
        if fitted is not None:
            quoted = np.unique(fitted.points.times)
            spaced = np.linspace(0, len(quoted) - 1, _MOST_EXPIRIES).round().astype(int)
            expiries = quoted[np.unique(spaced)]
        for number, time in enumerate(expiries.tolist()):
            colour = shade(number, len(expiries))
            if fitted is None:
                deviation = np.sqrt(market.smiles[asset].ssvi.at_the_money(time))
                k = np.linspace(-3, 1.5, _POINTS) * deviation
            else:
                own = fitted.points.times == time
                quoted_k = fitted.points.k[own]
                k = np.linspace(quoted_k.min() - _MARGIN, quoted_k.max() + _MARGIN, _POINTS)
                quotes = market.surfaces[asset].volatilities[fitted.numbers[own]]  # type: ignore[union-attr]
                axes.plot(fitted.strikes[own] / spot, quotes, "o", color=colour, ms=3)
            strikes, volatilities = _implied(market, asset, time, k)
            label = time_label(market.clock, time)
            axes.plot(strikes / spot, volatilities, color=colour, lw=1.2, label=label)
        axes.set_title(names[asset], fontsize=10, parse_math=False)
        axes.legend(frameon=False, fontsize=8)
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    return figure


def _implied(
    market: SmileMarket, asset: int, time: float, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Strikes, and Black's volatilities on the whole price, dividends included."""
    scale, floor = market.scale_and_floor(time)[:, asset]
    root = np.sqrt(time)
    spreads = market.smiles[asset].implied_volatility(time, k) * root
    strikes, forward = scale * np.exp(k) + floor, scale + floor
    values = black.time_value(k, spreads) * scale / forward
    return strikes, black.implied_spread(np.log(strikes / forward), values, spreads) / root
