"""What a user should know about quotes, and about how well they were fitted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stopping.problem.smiles import black
from stopping.problem.smiles.fit import FARTHEST, OUTLIER, Points
from stopping.problem.smiles.market import Fitted, SmileMarket
from stopping.problem.smiles.surfaces import Quotes
from stopping.reading import labels

_CONFLICT = 0.002  # of volatility: an arbitrage that a smaller change removes is only noise
_FORWARD = 0.002  # the share by which a quoted forward may differ from the model's
_DAYS = 4 / 365  # by which two times may differ and still be meant as one


def _quoted(market: SmileMarket) -> Iterator[tuple[int, Quotes, Fitted]]:
    for asset, (quotes, fitted) in enumerate(zip(market.surfaces, market.fitted, strict=True)):
        if isinstance(quotes, Quotes) and fitted is not None:
            yield asset, quotes, fitted


def quality(market: SmileMarket, names: Sequence[str]) -> list[dict[str, Any]]:
    """For each asset with quotes: how many were fitted, and their misses in volatility."""
    found = []
    for asset, _, fitted in _quoted(market):
        misses = fitted.misses()[~np.isnan(fitted.misses())]
        rms, worst = float(np.sqrt(np.mean(misses**2))), float(abs(misses).max())
        found.append({"asset": names[asset], "quotes": len(misses), "rms": rms, "worst": worst})
    return found


def in_words(market: SmileMarket, names: Sequence[str]) -> dict[str, str]:
    """How each asset's quotes were read."""
    words, show = {}, market.clock.show
    for (asset, quotes, fitted), fit in zip(_quoted(market), quality(market, names), strict=True):
        expiries, kind = np.unique(fitted.points.times), quotes.kind.replace("_", " ")
        words[f"Surface of {names[asset]}"] = (
            f"{fit['quotes']} quotes by {kind}, for {len(expiries)} expiries from "
            f"{show(expiries[0])} to {show(expiries[-1])} and strikes from "
            f"{fitted.strikes.min():.6g} to {fitted.strikes.max():.6g}, fitted within "
            f"{100 * fit['rms']:.2f} volatility points rms"
        )
    return words


def remarks_on_quotes(market: SmileMarket, maturity: float) -> list[str]:
    notes = []
    for _, quotes, fitted in _quoted(market):
        own = (
            *_left_out(quotes, fitted),
            *_conflicts(quotes, fitted),
            *_other_market(market, quotes, fitted),
            *_coverage(market, fitted, maturity),
        )
        notes += [f"{quotes.key}: {note}" for note in own]
    return notes


def _named(quotes: Quotes, numbers: np.ndarray) -> str:
    return labels.listed([f"({quotes.name(number)})" for number in numbers], most=4)


def _left_out(quotes: Quotes, fitted: Fitted) -> Iterator[str]:
    if expired := len(quotes.times) - len(fitted.numbers):
        yield f"{expired} of its quotes have expired, and were left out."
    if (far := np.isnan(fitted.misses())).any():
        yield (
            f"the quotes at {_named(quotes, fitted.numbers[far])} are more than {FARTHEST:g} "
            "standard deviations from the money, and were left out."
        )


def _conflicts(quotes: Quotes, fitted: Fitted) -> Iterator[str]:
    misses = np.nan_to_num(fitted.misses())
    for kind, sizes in arbitrage(fitted.points).items():
        sizes = np.where(np.isnan(fitted.misses()), 0, sizes)
        if count := int((sizes > _CONFLICT).sum()):
            worst = fitted.numbers[np.argsort(-sizes)[:count]]
            yield (
                f"the quotes conflict, since {kind} at {_named(quotes, worst)}. The fit is free of "
                "arbitrage, so it cannot meet them all."
            )
    if count := int((abs(misses) > OUTLIER).sum()):
        worst = fitted.numbers[np.argsort(-abs(misses))[:count]]
        yield (
            f"the fit misses the quotes at {_named(quotes, worst)} by more than a volatility "
            f"point, and the first by {100 * abs(misses).max():.1f}. Check them."
        )


def arbitrage(points: Points) -> dict[str, np.ndarray]:
    """By kind: how far each quote's volatility [quote] would have to move to end one."""
    strikes, times = np.exp(points.k), points.times
    puts = black.time_value(points.k, points.spreads) + (strikes - 1).clip(0)
    vegas = (black.vega(points.k, points.spreads) * np.sqrt(times)).clip(1e-12)
    bends, falls, earlier = np.zeros(len(times)), np.zeros(len(times)), None
    for expiry in np.unique(times):
        own = np.flatnonzero(times == expiry)
        # A put is worth 0 at strike 0, and gains at most 1 for each unit of strike.
        x, y = np.r_[0, strikes[own], 1e3], np.r_[0, puts[own], 1e3 - 1]
        share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2]).clip(1e-12)
        excess = (y[1:-1] - (1 - share) * y[:-2] - share * y[2:]).clip(0)
        excess[-1] = max(excess[-1], puts[own[-1]] - strikes[own[-1]] - y[-3] + x[-3])
        bends[own] = excess / vegas[own]
        if earlier is not None:
            k, variances = points.k[earlier], points.spreads[earlier] ** 2
            before = np.interp(points.k[own], k, variances, left=0, right=0)
            falls[own] = np.sqrt(before / expiry) - points.volatilities[own]
        earlier = own
    return {
        "a spread or a butterfly has a negative price": bends,
        "the total variance falls from the expiry before": falls,
    }


def _other_market(market: SmileMarket, quotes: Quotes, fitted: Fitted) -> Iterator[str]:
    if quotes.forwards is not None:
        quoted = quotes.forwards[fitted.numbers]
        at = abs(quoted / fitted.forwards - 1).argmax()
        if abs(quoted[at] / fitted.forwards[at] - 1) > _FORWARD:
            yield (
                f"its forward at ({quotes.name(fitted.numbers[at])}) is {quoted[at]:.6g}, but the "
                f"spot, rate and dividends give {fitted.forwards[at]:.6g}, which was used."
            )
    if quotes.years is not None:
        apart = np.abs(quotes.years - market.expiries(quotes))[fitted.numbers[0]]
        if apart > _DAYS:
            yield f"its years and its dates are {365 * apart:.0f} days apart; is it another day's?"


def _coverage(market: SmileMarket, fitted: Fitted, maturity: float) -> Iterator[str]:
    first, last = fitted.points.times[[0, -1]]
    show = market.clock.show
    if maturity > last + _DAYS:
        yield (
            f"its quotes end at {show(last)}, and the trade at {show(maturity)}. Until then, the "
            "local volatility is extrapolated."
        )
    elif maturity < first - _DAYS:
        yield f"its quotes begin at {show(first)}, after the trade ends, so they are extrapolated."


def remarks_on_levels(
    market: SmileMarket, levels: Mapping[str, np.ndarray], maturity: float
) -> list[str]:
    """Sentences on a contract's strike or barriers [asset] that lie outside the quoted strikes."""
    notes = []
    for asset, quotes, fitted in _quoted(market):
        times = fitted.points.times
        expiry = times[np.searchsorted(times[:-1], maturity - _DAYS)]
        strikes = fitted.strikes[(times == expiry) & ~np.isnan(fitted.misses())]
        for name, level in levels.items():
            if len(strikes) and not strikes.min() * 0.999 <= level[asset] <= strikes.max() * 1.001:
                notes.append(
                    f"{quotes.key}: the {name}, {level[asset]:.6g}, lies outside the strikes at "
                    f"{market.clock.show(expiry)}, which run from {strikes.min():.6g} to "
                    f"{strikes.max():.6g}. The price depends on how the smile is extrapolated."
                )
    return notes
