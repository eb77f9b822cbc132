"""Bermudan swaptions and callable bonds, against converged grids and QuantLib."""

import datetime as dt
import math

import numpy as np
import pytest
from helpers import assert_near, held_to_maturity, quick

import stopping as s
from benchmarks import quantlib_rates
from benchmarks.cases import GAUSSIAN, LIBOR, UP

pytestmark = pytest.mark.filterwarnings("ignore:The price includes accrued")
MODEL = 0.03, 0.008


@pytest.mark.parametrize("name", ["Receiver, 1 into 5", "Payer, two factors", "Callable bond"])
def test_the_bounds_hold_the_grids_value(name):
    build, value = GAUSSIAN[name]
    found = quick(build(), 200, upper_bound=True)
    assert_near((found.price, found.std_error), value, 2e-4)
    assert found.gap.value < 1e-3 * value
    assert_near(
        (found.price + found.policy.problem.sign * found.gap.value, found.std_error), value, 1e-3
    )


def test_the_libor_model_reaches_andersens_value():
    build, value = LIBOR["One factor, 1 into 3"]
    found = quick(build())
    assert_near((found.price, math.hypot(found.std_error, 0.1)), value)
    assert_near(s.longstaff_schwartz(build(), 20_000, 100_000), value, 1e-3)


def test_a_bond_agrees_with_quantlibs_tree_on_a_term_sheet():
    end = dt.date(2034, 9, 15)
    calls = {dt.date(year, 9, 15): max(100, 2132 - year) for year in range(2029, 2034)}
    calls = dict(sorted((calls | {dt.date(2030, 1, 20): 103}).items()))
    steps = [{"time": date, "price": price} for date, price in calls.items()]
    exercise = s.Exercise(times=list(calls), valuation_date=quantlib_rates.TODAY)
    bond = s.CallableBond(100, 0.045, end, "6M", steps)
    found = quick(s.Problem(s.HullWhite(UP, *MODEL), bond, exercise), 200)
    tree = quantlib_rates.callable_bond(UP, MODEL, 0.045, end, calls)
    assert_near((found.price, found.std_error), tree, 3e-5)
    assert found.european.value > tree + 1


@pytest.mark.parametrize("notice", [0, "30 days"])
def test_the_price_is_smooth_as_a_call_date_passes_a_coupon_date(notice):
    def price(days):
        bond = s.CallableBond(100, 0.06, 5, 0.5, 100, notice=notice)
        exercise = s.Exercise(times=[2 + days / 365])
        found = quick(s.Problem(s.HullWhite(UP, 0.03, 0.001), bond, exercise), 100, 2**14)
        return found.price

    # A day's interest at the coupon's rate less the market's is 0.009, and a coupon is 3.
    assert np.diff([price(days) for days in (-1, 0, 1)]) == pytest.approx(0.009, abs=0.004)


def test_a_put_is_the_holders_and_adds_to_the_bond():
    bond = s.CallableBond(100, 0.02, 6, 1, put_price=[{"time": 2, "price": 100}])
    model = s.HullWhite(0.03, 0.1, 0.01)
    found = quick(s.Problem(model, bond))
    option = quantlib_rates.one_factor_swaption(
        {"times": [9], "values": [0.03]}, 0.1, 0.01, 0.02, 2, 6
    )
    straight = sum(2 * math.exp(-0.03 * year) for year in range(1, 7)) + 100 * math.exp(-0.18)
    assert_near((found.price, found.std_error), straight + option, 1e-5)


def test_a_bond_callable_on_any_day_is_worth_less():
    bermudan = GAUSSIAN["Callable bond"].build()
    problem = s.Problem(bermudan.process, bermudan.payoff, s.Exercise(style="american"))
    found = quick(problem, 150, 2**14)
    assert 99.9 < found.price < 100.0609 - 4 * found.std_error
    assert_near(held_to_maturity(problem, 20_000), 103.70828)


def test_bucketed_risk_is_quantlibs_and_sums_to_the_parallel_shift(monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 3e9)
    zero = {
        "times": [1, 2, 5, 10],
        "values": np.array([0.02, 0.023, 0.03, 0.036]),
        "kind": "average",
    }

    def grid(shift=0.0, volatility=0.01):
        moved = zero | {"values": zero["values"] + shift}
        return quantlib_rates.one_factor_swaption(moved, 0.05, volatility, 0.035, 1, 8)

    problem = s.Problem(s.HullWhite(zero, 0.05, 0.01), s.Swaption("payer", 0.035, 100, 1, 8, 1))
    greeks = quick(problem, 300, greeks=True).greeks
    ours = [bucket.value for bucket in greeks["bucket_risk"]]
    theirs = [(grid(unit) - grid(-unit)) / 2 for unit in np.eye(4) * 1e-4]
    assert ours == pytest.approx(theirs, abs=0.02 * max(theirs))
    assert sum(ours) == pytest.approx(greeks["rho"].value * 1e-4, rel=2e-3)
    assert_near(greeks["vega"][0], (grid(0, 0.0101) - grid(0, 0.0099)) / 2e-4, 0.01)


class TwoRates(s.Process):
    """A share, and a rate that is 1% or 9% for ever, as a coin falls at time 0."""

    start_factors = 1

    def initial(self, noise):
        rate = 0.05 + 0.04 * noise.sign()
        return rate * rate.new_tensor([0, 1]) + rate.new_tensor([36, 0])

    def step(self, state, start, end, noise):
        growth = ((state[:, 1:] - 0.02) * (end - start) + 0.2 * (end - start) ** 0.5 * noise).exp()
        return state * growth ** state.new_tensor([1, 0])

    def numeraire_growth(self, before, after, start, end):
        return (before[:, 1] * (end - start)).exp()


def test_a_users_own_numeraire_discounts_each_path():
    def lattice(rate):
        market = s.BlackScholes(spot=36, volatility=0.2, rate=rate)
        return s.lattice(s.Problem(market, s.Put(40), s.Exercise(1, 4)))

    found = quick(s.Problem(TwoRates(), s.Put(40), s.Exercise(1, 4)), 300, upper_bound=True)
    assert_near((found.price, found.std_error), (lattice(0.01) + lattice(0.09)) / 2, 2e-4)
    assert found.gap.value < 0.01
