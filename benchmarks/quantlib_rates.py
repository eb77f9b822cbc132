"""Contracts on interest rates as QuantLib prices them, for the tests and the benchmarks."""

import datetime as dt

import numpy as np
import QuantLib as ql

TODAY = dt.date(2027, 1, 4)
_COUNT = ql.Actual365Fixed()


def _day(date: dt.date) -> ql.Date:
    return ql.Date(date.day, date.month, date.year)


def _after(years: float) -> ql.Date:
    return _day(TODAY) + round(365 * years)


def curve(zero: dict) -> ql.YieldTermStructureHandle:
    """From `{times, values}` of zero rates, with flat forward rates between the times."""
    ql.Settings.instance().evaluationDate = _day(TODAY)
    times, rates = np.array(zero["times"]), np.array(zero["values"])
    built = ql.DiscountCurve([_after(t) for t in (0, *times)], [1, *np.exp(-rates * times)], _COUNT)
    built.enableExtrapolation()
    return ql.YieldTermStructureHandle(built)


def swaption(
    rates: ql.YieldTermStructureHandle, strike: float, start: int, end: int
) -> ql.Swaption:
    """A Bermudan payer on 100, with periods of 365 days."""
    dates = [_after(year) for year in range(start, end + 1)]
    schedule, calendar = ql.Schedule(dates), ql.NullCalendar()
    index = ql.IborIndex(
        "rate",
        ql.Period(365, ql.Days),
        0,
        ql.EURCurrency(),
        calendar,
        ql.Unadjusted,
        False,
        _COUNT,
        rates,
    )
    swap = ql.VanillaSwap(ql.Swap.Payer, 100, schedule, strike, _COUNT, schedule, index, 0, _COUNT)
    return ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))


def one_factor_swaption(zero: dict, reversion: float, volatility: float, *terms: float) -> float:
    rates = curve(zero)
    option = swaption(rates, *terms)
    model = ql.HullWhite(rates, reversion, volatility)
    option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 300, 400))
    return option.NPV()


def two_factor_swaption(points: int) -> float:
    """The payer with two factors of `cases.py`, on a grid of so many points for each factor."""
    rates = curve({"times": [10], "values": [0.05]})
    option, model = swaption(rates, 0.05, 1, 6), ql.G2(rates, 0.1, 0.01, 0.2, 0.013, -0.5)
    option.setPricingEngine(ql.FdG2SwaptionEngine(model, 2 * points, points, points))
    return option.NPV()


def callable_bond(
    zero: dict, model: tuple[float, float], coupon: float, end: dt.date, calls: dict[dt.date, float]
) -> float:
    """The dirty price, on a tree, of a bond with half-yearly coupons and clean call prices."""
    rates, issue = curve(zero), _day(end) - ql.Period(end.year - TODAY.year + 1, ql.Years)
    rule = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(issue, _day(end), ql.Period(6, ql.Months), *rule)
    rights = [
        ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), ql.Callability.Call, _day(date))
        for date, price in calls.items()
    ]
    count = ql.ActualActual(ql.ActualActual.Bond, schedule)
    bond = ql.CallableFixedRateBond(
        0, 100, schedule, [coupon], count, ql.Unadjusted, 100, issue, rights
    )
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(rates, *model), 1000))
    return bond.NPV()
