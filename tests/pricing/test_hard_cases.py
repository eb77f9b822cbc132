"""The kinds of contract that break pricers, each against an independent value.

The values are from QuantLib's finite differences, backward quadrature, or a formula.
"""

import pytest
from helpers import assert_near, quick

from stopping import BlackScholes, Call, Exercise, Heston, Problem, Put


def market(spot, volatility, rate, **more):
    return BlackScholes(spot=spot, volatility=volatility, rate=rate, **more)


DIVIDENDS = [{"time": 0.410959, "amount": 4}, {"time": 0.821918, "amount": 4}]
LAST_WEEK = Exercise(times=[day / 365 for day in range(358, 366)], at_start=False)
AS_ONE = market(100, 0.2, 0.05, dividend_yield=0.1, correlation=[[1] * 3] * 3)
CASES = {
    "dividends": (
        market(100, 0.25, 0.03, cash_dividends=DIVIDENDS),
        Call(95),
        Exercise(1, 5),
        11.1974,
    ),
    "heston": (Heston(100, 0.04, 2.5, 0.04, 0.66, -0.8, 0.05), Put(100), Exercise(1, 5), 5.5859),
    "large units": (market(36000, 0.2, 0.06), Put(40000), Exercise(1, 10), 4442.53),
    "small units": (market(0.0036, 0.2, 0.06), Put(0.004), Exercise(1, 10), 0.000444253),
    "lockout": (market(100, 0.2, 0.08), Put(110), LAST_WEEK, 8.8992),
    "negative rate": (market(100, 0.15, -0.03), Call(95), Exercise(2, 24), 8.7737),
    "singular correlation": (AS_ONE, Call(100, "max"), Exercise(3, 9), 7.9638),
    "one date": (market(100, 0.25, 0.05), Call(100), Exercise(1, 1), 12.336),
}


@pytest.mark.parametrize("name", CASES)
def test_within_two_tenths_of_a_percent(name):
    *parts, expected = CASES[name]
    result = quick(Problem(*parts))
    assert_near((result.price, result.std_error), expected, 0.002)
    assert result.std_error < 0.003 * expected


@pytest.mark.parametrize(
    ("process", "payoff", "expected"),
    [(market(100, 0.03, -0.05), Call(80), 20), (market(90, 0, 0.05), Put(100), 10)],
)
def test_exercise_at_once_is_exact(process, payoff, expected):
    result = quick(Problem(process, payoff, Exercise(1, 12)), steps=50, paths=1000)
    assert (result.price, result.std_error, result.exercise_probability[0]) == (expected, 0, 1)


def test_an_empty_exercise_region_gives_the_european_price():
    result = quick(Problem(market(100, 0.25, 0.05), Call(100), Exercise(1, 12)), steps=300)
    assert_near((result.price, result.std_error), 12.336)
    assert result.price >= result.european.value


def test_far_out_of_the_money():
    problem = Problem(market(100, 0.2, 0.05), Put(60), Exercise(1, 12))
    result = quick(problem, steps=40, paths=2**18)
    assert_near((result.price, result.std_error), 0.011486, 0.01)
    assert result.std_error < 0.001


def test_a_contract_that_never_pays():
    result = quick(Problem(market(100, 0, 0), Put(50), Exercise(1, 2)), steps=3, paths=100)
    assert (result.price, sum(result.exercise_probability)) == (0, 0)
