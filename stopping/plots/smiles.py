"""The figure of the smiles that a price rests on."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import PercentFormatter

from stopping.plots.canvas import Canvas, panels
from stopping.problem.smiles import black
from stopping.problem.smiles.market import SmileMarket

_MOST_ASSETS, _MOST_EXPIRIES = 3, 5


def smiles_figure(market: SmileMarket, names: Sequence[str], maturity: float) -> Canvas:
    """Lines for the model's implied volatilities, and dots for the quotes."""
    count = min(len(names), _MOST_ASSETS)
    figure, each = panels(count, "Strike over spot", "Implied volatility")
    for asset, axes in enumerate(each):
        fitted, spot = market.fitted[asset], market.spots[asset]
        expiries = maturity * np.array([1 / 12, 1 / 3, 1])
        if fitted is not None:
            quoted = np.unique(fitted.points.times)
            expiries = quoted[
                np.unique(np.linspace(0, len(quoted) - 1, _MOST_EXPIRIES).round()).astype(int)
            ]
        for number, time in enumerate(expiries.tolist()):
            colour = colormaps["viridis"](0.85 * number / max(len(expiries) - 1, 1))
            k = np.linspace(-3, 1.5, 80) * np.sqrt(market.smiles[asset].ssvi.at_the_money(time))
            if fitted is not None:
                own = fitted.points.times == time
                k = np.linspace(
                    fitted.points.k[own].min() - 0.03, fitted.points.k[own].max() + 0.03, 80
                )
                quotes = market.surfaces[asset].volatilities[fitted.numbers[own]]  # type: ignore[union-attr]
                axes.plot(fitted.strikes[own] / spot, quotes, "o", color=colour, ms=3)
            strikes, volatilities = _implied(market, asset, time, k)
            label = market.clock.show(time) if market.clock.today else f"{time:.3g} years"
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
    (scale, floor), root = market.scale_and_floor(time)[:, asset], np.sqrt(time)
    spreads = market.smiles[asset].implied_volatility(time, k) * root
    strikes, forward = scale * np.exp(k) + floor, scale + floor
    values = black.time_value(k, spreads) * scale / forward
    return strikes, black.implied_spread(np.log(strikes / forward), values, spreads) / root
