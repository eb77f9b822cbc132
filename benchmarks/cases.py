"""Problems with values that were found without simulation, or by others. The tests use them too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import stopping as s
from benchmarks import common
from benchmarks.paper_rows import CONFIGS


class Case(NamedTuple):
    build: Callable[[], s.Problem]
    value: float | None


def config(name: str, **exercise: Any) -> s.Problem:
    """A shipped problem, with other exercise terms if there are any."""
    problem = common.load(CONFIGS / f"{name}.yaml", {})[0]
    return (
        s.Problem(problem.process, problem.payoff, s.Exercise(**exercise)) if exercise else problem
    )


def american(payoff: s.Payoff, years: float, spot, volatility, rate, **market: Any) -> s.Problem:
    process = s.BlackScholes(spot=spot, volatility=volatility, rate=rate, **market)
    return s.Problem(process, payoff, s.Exercise(years, style="american"))


def _cash(amount: float) -> list[dict[str, float]]:
    return [{"time": 182 / 365, "amount": amount}]


# One asset: QuantLib 1.44's fixed-point engine, or its extrapolated finite differences. Two: its
# grid, extrapolated. The last two are the references of Becker, Cheridito, Jentzen and Welti.
AMERICAN = {
    "Put at the money": Case(lambda: config("american_put"), 9.87006),
    "Put in the money": Case(lambda: american(s.Put(40), 1, 36, 0.2, 0.06), 4.48667),
    "Put close to the boundary": Case(lambda: american(s.Put(40), 1, 34, 0.2, 0.06), 6.06338),
    "Put for 30 years": Case(lambda: american(s.Put(100), 30, 100, 0.2, 0.05), 12.2021),
    "Put on a currency": Case(
        lambda: american(s.Put(1.1), 8, 1.03, 0.08, 0.04, dividend_yield=0.022), 0.083538
    ),
    "Call with a dividend": Case(
        lambda: american(s.Call(100), 1, 100, 0.2, 0, cash_dividends=_cash(20)), 5.66602
    ),
    "Put with a dividend": Case(
        lambda: american(s.Put(300), 1, 200, 0.3, 0.05, cash_dividends=_cash(50)), 141.772
    ),
    "Max-call, 2 assets": Case(lambda: config("maxcall2", maturity=3, style="american"), 14.234),
    "The paper's Table 4": Case(
        lambda: config("brownian_american_put", maturity=1, style="american"), 5.318
    ),
    "The paper's Table 5, 40 assets": Case(
        lambda: config("geometric_put", maturity=1, style="american"), 6.545
    ),
}


def call_spread(spot: float = 100) -> s.Problem:
    legs = [{"kind": "call", "strike": k, "quantity": q} for k, q in ((100, 1), (110, -1))]
    return american(s.Legs(legs), 1, spot, 0.2, 0.05)


# The formula for a knock-out with a rebate, and a grid.
KINKED = {
    "Call spread": Case(call_spread, 6.7983),
    "Call on the min of two": Case(
        lambda: american(s.Call(100, "min"), 1, 100, 0.2, 0.05, assets=2), 4.342
    ),
}

_QUARTERLY = [{"time": quarter / 4 - 0.1, "amount": 1.5} for quarter in range(1, 9)]
# The lattice gives these values. Nothing was tuned on the Americans among them.
MANY_DATES = {
    "Put, 252 dates": Case(lambda: config("american_put", maturity=1, dates=252), None),
    "Put, 1,260 dates": Case(lambda: config("american_put", maturity=1, dates=1260), None),
    "Max-call, 5 assets, 100 dates": Case(lambda: config("maxcall5", maturity=3, dates=100), None),
    "Unseen: American put for a week": Case(
        lambda: american(s.Put(51), 7 / 365, 50, 0.45, 0.04), None
    ),
    "Unseen: American put out of the money": Case(
        lambda: american(s.Put(80), 3, 105, 0.25, 0.07), None
    ),
    "Unseen: American call with a yield": Case(
        lambda: american(s.Call(90), 5, 100, 0.35, 0.02, dividend_yield=0.07), None
    ),
    "Unseen: American call, 8 dividends": Case(
        lambda: american(s.Call(95), 2, 100, 0.25, 0.03, cash_dividends=_QUARTERLY), None
    ),
    "Unseen: American put, 8 dividends": Case(
        lambda: american(s.Put(110), 2, 100, 0.25, 0.08, cash_dividends=_QUARTERLY), None
    ),
}


def zero_curve(times: list[float], percent: list[float]) -> dict[str, Any]:
    return {"times": times, "values": [each / 100 for each in percent], "kind": "average"}


UP = zero_curve([1, 2, 5, 10, 20, 40], [2, 2.3, 3, 3.6, 4, 4])
NEGATIVE = zero_curve([1, 2, 5, 10, 40], [-0.7, -0.6, -0.4, -0.1, -0.1])


def _gaussian(model: tuple, side: str, strike: float, dates: tuple) -> Callable[[], s.Problem]:
    return lambda: s.Problem(s.HullWhite(*model), s.Swaption(side, strike, 100, *dates))


# From a Fourier grid converged to 1e-5.
GAUSSIAN = {
    "Payer, 1 into 5": Case(_gaussian((0.05, 0.1, 0.01), "payer", 0.05, (1, 6, 1)), 2.19811),
    "Receiver, 1 into 5": Case(_gaussian((0.05, 0.1, 0.01), "receiver", 0.05, (1, 6, 1)), 1.69687),
    "Receiver, 1 into 29": Case(_gaussian((UP, 0.03, 0.01), "receiver", 0.04, (1, 30, 1)), 10.7681),
    "Payer, low rates": Case(_gaussian((0.01, 0.03, 0.01), "payer", 0.011, (1, 5, 0.5)), 1.88930),
    "Payer, two factors": Case(
        _gaussian((0.05, [0.1, 0.2], [0.01, 0.013], -0.5), "payer", 0.05, (1, 6, 1)), 2.25525
    ),
    "Payer, two factors, negative rates": Case(
        _gaussian((NEGATIVE, [0.5, 0.05], [0.015, 0.01], -0.75), "payer", 0, (2, 10, 0.5)), 4.59676
    ),
    "Callable bond": Case(
        lambda: s.Problem(
            s.HullWhite(UP, 0.03, 0.008),
            s.CallableBond(100, 0.04, 10, 0.5, [{"time": 2, "price": 100}]),
        ),
        100.0609,
    ),
}


def _restated(name: str, changes: dict[str, Any]) -> s.Problem:
    return common.load(CONFIGS / f"{name}.yaml", {f"problem.{k}": v for k, v in changes.items()})[0]


def euro_payer(shift: float = 0.0, one_curve: bool = False, **terms: Any) -> s.Problem:
    """The shipped swaption with other terms, or with both of its curves shifted."""
    zero = np.array([0.02, 0.023, 0.03, 0.036, 0.04]) + shift
    curves = {"rate.values": zero.tolist(), "forecast_rate.values": (zero + 0.002).tolist()}
    curves |= {"forecast_rate": None} if one_curve else {}
    market = {f"process.{key}": value for key, value in curves.items()}
    return _restated("swaption", market | {f"payoff.{key}": value for key, value in terms.items()})


def _dollar_swaption(side: str) -> s.Problem:
    legs = {"day_count": "ACT/360", "floating_period": "1Y"}
    return euro_payer(one_curve=True, side=side, calendar="US government", **legs)


def us_bond(notice: str | None = None) -> s.Problem:
    return _restated("callable_bond", {"payoff.notice": notice})


# From a quadrature. QuantLib's finite differences give 4.4639 for the first, and its tree 102.3934.
DATED = {
    "Euro payer": Case(euro_payer, 4.4638),
    "Euro payer, no notice": Case(lambda: euro_payer(notice=None), 4.4747),
    "The same unadjusted, both legs yearly": Case(
        lambda: euro_payer(notice=None, convention="unadjusted", floating_period="1Y"), 4.4836
    ),
    "Dollar payer, one curve": Case(lambda: _dollar_swaption("payer"), 3.6686),
    "Dollar receiver, one curve": Case(lambda: _dollar_swaption("receiver"), 3.9592),
    "Bond, no notice": Case(us_bond, 102.3935),
    "Bond, 30 days' notice": Case(lambda: us_bond("30 days"), 102.4262),
}


def one_factor_libor(start: float, end: float, volatility: float, step: float = 0.5) -> s.Problem:
    model = s.LiborMarketModel(
        forwards=0.06, period=0.5, end=end, volatility=volatility, max_step=step
    )
    return s.Problem(model, s.Swaption("payer", 0.06, 10_000, start, end, 0.5))


def two_factor_libor(strike: float) -> s.Problem:
    left = np.arange(45) / 4
    loadings = np.column_stack((np.full(45, 0.15), 0.15 - np.sqrt(0.009 * left)))
    volatility = {"to_fixing": left.tolist(), "values": loadings.tolist()}
    model = s.LiborMarketModel(
        forwards=0.1, period=0.25, end=11, volatility=volatility, max_step=0.25
    )
    return s.Problem(model, s.Swaption("payer", strike, 10_000, 1, 11, 0.25))


def forty_factor_libor(strike: float, step: float = 0.05) -> s.Problem:
    flags = {"problem.payoff.strike": strike, "problem.process.max_step": step}
    return common.load(CONFIGS / "libor40.yaml", flags)[0]


# Lower bounds from a regression, in basis points, with standard errors of 0.1 to 0.7. Those with
# forty factors used a control variate that may bias them by 2.
LIBOR = {
    "One factor, 1 into 3": Case(lambda: one_factor_libor(1, 4, 0.2), 157.7),
    "One factor, 5 into 5": Case(lambda: one_factor_libor(5, 10, 0.15), 283.6),
    "The same in steps of 0.1": Case(lambda: one_factor_libor(5, 10, 0.15, 0.1), None),
    "Two factors, strike 8%": Case(lambda: two_factor_libor(0.08), 1261.0),
    "Two factors, strike 10%": Case(lambda: two_factor_libor(0.1), 639.7),
    "Two factors, strike 12%": Case(lambda: two_factor_libor(0.12), 341.5),
    "Forty factors, strike 8%": Case(lambda: forty_factor_libor(0.08), 1096.1),
    "Forty factors, strike 10%": Case(lambda: forty_factor_libor(0.1), 339.4),
    "The same in steps of 0.25": Case(lambda: forty_factor_libor(0.1, 0.25), None),
    "Forty factors, strike 12%": Case(lambda: forty_factor_libor(0.12), 98.0),
}


def monthly_swing(least: int, most: int) -> s.Problem:
    market = s.BlackScholes(spot=30, volatility=0.4, rate=0.14, dividend_yield=0.02)
    legs = [{"kind": kind, "strike": 30, "quantity": q} for kind, q in (("put", 1), ("call", -1))]
    terms = s.Exercise(1, 12, at_start=False, rights=most, min_rights=least)
    return s.Problem(market, s.Legs(legs), terms)


def resting_put(rights: int) -> s.Problem:
    """The problem of Carmona and Touzi."""
    rest = {"refraction": 0.1} if rights > 1 else {}
    return config("american_put", maturity=1, dates=50, at_start=False, rights=rights, **rest)


def gas(days: int, least: int, most: int) -> s.Problem:
    rights = {"at_start": False, "rights": most, "min_rights": least}
    return config("swing_gas", maturity=days / 365, dates=days, **rights)


def max_call_rights(assets: int, rights: int) -> s.Problem:
    market = s.BlackScholes(assets=assets, spot=100, volatility=0.2, rate=0.05, dividend_yield=0.1)
    return s.Problem(market, s.Call(100, "max"), s.Exercise(3, 9, at_start=False, rights=rights))


def _each(name: str, build: Callable[..., s.Problem], values: dict) -> dict[str, Case]:
    return {
        name.format(*terms): Case(lambda terms=terms: build(*terms), value)
        for terms, value in values.items()
    }


_MONTHLY = {(0, 1): 3.3389, (0, 3): 9.5802, (0, 6): 17.7471, (0, 12): 28.3026}
_MONTHLY |= {(3, 6): 7.7256, (6, 6): -6.1214}
_RESTING = {(1,): 9.8574, (2,): 19.2311, (3,): 28.0930, (5,): 44.1385}
_GAS = {(30, 20, 25): 8.170, (30, 0, 10): 13.721, (365, 220, 320): 444.98}
_MAX_CALL = {(2, 1): 13.902, (2, 2): 26.958, (2, 5): 60.701, (2, 9): 90.070, (50, 5): None}
# From converged grids.
SWING = {
    **_each("Monthly, {} to {} rights", monthly_swing, _MONTHLY),
    **_each("Put with refraction, rights: {}", resting_put, _RESTING),
    **_each("Gas, {} days, {} to {} rights", gas, _GAS),
    **_each("Max-call, {} assets, rights: {}", max_call_rights, _MAX_CALL),
}
