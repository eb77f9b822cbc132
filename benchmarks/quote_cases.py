"""Deals with quoted volatilities, and their values from a quadrature."""

import math

import numpy as np

import stopping as s

YEARS, ZERO_RATES = [1, 2, 5, 10, 20], [0.02, 0.023, 0.03, 0.036, 0.04]
CURVE = {"times": YEARS, "values": ZERO_RATES, "kind": "zero"}
QUOTES = {"coterminal": [f"{each}bp" for each in (82, 84, 84, 83, 81.5, 80, 78.5, 77, 76)]}


def yearly(volatility=QUOTES, mean_reversion=0.03, side="payer", **exercise) -> s.Problem:
    """Exercise at 1, ..., 9 into a yearly swap at 4% to 10."""
    model, swaption = s.HullWhite(CURVE, mean_reversion, volatility), (side, 0.04, 100, 1, 10, 1)
    return s.Problem(model, s.Swaption(*swaption), s.Exercise(**exercise) if exercise else None)


def euro(volatility=QUOTES, mean_reversion=0.03, today="2027-01-04") -> s.Problem:
    """The swaption of `configs/swaption.yaml`."""
    forecast = CURVE | {"values": [rate + 0.002 for rate in ZERO_RATES]}
    rules = {"calendar": "TARGET", "day_count": "30/360", "notice": "5 business days"}
    swap = "payer", 0.04, 100, "2028-03-15", "2036-09-15", "1Y"
    return s.Problem(
        s.HullWhite(CURVE, mean_reversion, volatility, forecast_rate=forecast),
        s.Swaption(*swap, floating_period="6M", **rules),
        s.Exercise(valuation_date=today),
    )


# The fitted volatilities in basis points, and the Bermudan's price by the mean reversion.
FITTED = {
    yearly: [91.84, 95.44, 93.65, 89.02, 83.39, 81.62, 78.46, 75.27, 76.55],
    euro: [91.42, 97.65, 93.04, 88.97, 83.60, 81.41, 78.36, 75.00, 75.59],
}
PRICES = {yearly: {0.03: 4.5244, 0: 4.3917}, euro: {0.03: 4.9197, 0: 4.7884}}


def discount(time):
    return np.exp(-np.interp(time, [0, *YEARS], [0, *np.multiply(YEARS, ZERO_RATES)]))


def exercise_rates(side: str, volatility: float = 0.008, speed: float = 0.03) -> list[float]:
    """The swap rates at which exercise of `yearly` begins, with a constant volatility. They come
    from a backward quadrature that uses nothing of ours."""
    x, normals = np.linspace(-0.12, 0.12, 2401), np.linspace(-6, 6, 241)
    weights = np.exp(-(normals**2) / 2) / np.exp(-(normals**2) / 2).sum()
    value, edges = np.zeros_like(x), []

    def variance(span):
        return volatility**2 * -math.expm1(-2 * speed * span) / (2 * speed)

    for year in range(9, 0, -1):
        ends = np.arange(year + 1, 11)
        slopes = -np.expm1(-speed * (ends - year)) / speed
        logs = -np.outer(x, slopes) - slopes**2 * variance(year) / 2
        bonds = discount(ends) / discount(year) * np.exp(logs)
        means = math.exp(-speed) * (x + variance(year) * slopes[0])
        ahead = np.interp(means[:, None] + math.sqrt(variance(1)) * normals, x, value) @ weights
        waiting, rates = bonds[:, 0] * ahead, (1 - bonds[:, -1]) / bonds.sum(1)
        paid = (rates - 0.04) * bonds.sum(1) * (1 if side == "payer" else -1)
        at = int(np.flatnonzero(np.diff(paid > waiting))[0])
        before, after = (paid - waiting)[at : at + 2]
        edges.append(float(rates[at] + (rates[at + 1] - rates[at]) * before / (before - after)))
        value = np.maximum(paid, waiting)
    return edges[::-1]


def swing_on_a_later_day(day: int, days: int, spot: float, rights: int, owed: int) -> s.Problem:
    """Gas at 20 on daily dates, seen from one of them. The forward curve is the one that the model
    of day 0 expects from that spot."""
    speed, volatility, left = 4, 0.7, np.arange(days - day + 1) / 365

    def variance(time):
        return volatility**2 * -np.expm1(-2 * speed * time) / (2 * speed)

    factor = math.log(spot / 20) + variance(day / 365) / 2
    logs = factor * np.exp(-speed * left) + (variance(left) - variance(day / 365 + left)) / 2
    curve = {"times": (left - 0.5 / 365).clip(0).tolist(), "values": 20 * np.exp(logs)}
    terms = {"at_start": day > 0, "rights": rights, "min_rights": owed}
    exercise = s.Exercise(times=left[day < days :].tolist(), **terms)
    return s.Problem(
        s.MeanReverting(curve | {"kind": "from"}, speed, volatility), s.Forward(20), exercise
    )
