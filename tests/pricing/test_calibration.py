"""Hull-White fitted to co-terminal quotes."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from helpers import assert_near, on_grid, quick

import stopping as s
from benchmarks import quote_cases as cases
from stopping.pricing.coterminal import dearest_european


def fitted(problem):
    return [1e4 * row["volatility"] for row in problem.process.calibration()]


def bachelier(year, volatility, sign=1):
    """The price and the vega of the co-terminal of `cases.yearly` that expires in a year."""
    annuity = 100 * cases.discount(np.arange(year + 1, 11)).sum()
    ahead = sign * (100 * (cases.discount(year) - cases.discount(10)) / annuity - 0.04)
    spread, normal = volatility * math.sqrt(year), NormalDist()
    price = ahead * normal.cdf(ahead / spread) + spread * normal.pdf(ahead / spread)
    return annuity * price, annuity * math.sqrt(year) * normal.pdf(ahead / spread)


@pytest.mark.parametrize("deal", cases.FITTED)
def test_the_volatilities_are_those_of_a_quadrature(deal):
    assert fitted(deal()) == pytest.approx(cases.FITTED[deal], abs=0.02)


def test_the_bermudan_has_its_price_and_its_result_shows_the_fit():
    found = quick(cases.yearly(mean_reversion=0), 200)
    assert_near((found.price, found.std_error), cases.PRICES[cases.yearly][0], 3e-4)
    assert found.to_dict()["calibration"][1]["quote"] == 0.0084
    assert "Fitted vols" in str(found)


@pytest.mark.parametrize(("side", "sign"), [("payer", 1), ("receiver", -1)])
def test_a_european_has_bacheliers_price_and_vega(side, sign):
    found = quick(cases.yearly({"coterminal": "90bp"}, side=side, times=[4]), 30, 8000, greeks=True)
    price, vega = bachelier(4, 0.009, sign)
    assert_near((found.price, found.std_error), price)
    assert_near(found.greeks["vega"][0], vega, 0.005)


def test_the_vegas_add_up_to_the_slope_of_a_grids_price():
    def flat(quote):
        return cases.yearly({"coterminal": quote})

    found = quick(flat(0.008), 400, 20_000, greeks=True)
    slope = (on_grid(flat(0.0081)) - on_grid(flat(0.0079))) / 0.0002
    assert sum(vega.value for vega in found.greeks["vega"]) == pytest.approx(slope, rel=0.012)


def test_vega_is_to_one_quote_with_the_others_held():
    model = cases.yearly().process
    moved = model.bumped("volatility", 1e-4 * np.eye(9)[3])
    for place, option in enumerate(model.options):
        price = moved.european(option.expiry, option.swap.of_payer())
        quote = model.quotes[place] + 1e-4 * (place == 3)
        assert price == pytest.approx(bachelier(place + 1, quote)[0], rel=1e-6)
    assert model.volatility_labels()[3] == "4y"


def test_the_dearest_european_is_found_by_formula_and_by_simulation():
    quotes = [float(quote[:-2]) / 1e4 for quote in cases.QUOTES["coterminal"]]
    exact, year = max((bachelier(k, quote)[0], k) for k, quote in enumerate(quotes, 1))
    assert dearest_european(cases.yearly()) == ((pytest.approx(exact), 0), year)
    one, two = (dearest_european(cases.yearly(each)) for each in (0.01, [0.006, 0.008]))
    assert_near(two[0], one[0].value)


def test_a_bond_is_fitted_to_the_swaps_at_its_coupon_whatever_its_spread_and_call_price():
    bond = s.CallableBond(1000, 0.04, 10, 1, 1020, spread=0.01)
    problem = s.Problem(s.HullWhite(cases.CURVE, 0.03, cases.QUOTES), bond)
    assert fitted(problem) == pytest.approx(cases.FITTED[cases.yearly], abs=0.02)
    american = s.Problem(problem.process, bond, s.Exercise(style="american"))
    assert fitted(american) == pytest.approx(fitted(problem))


def test_the_quotes_of_dates_that_have_gone_may_stay_in_the_list():
    ahead = {"coterminal": cases.QUOTES["coterminal"][2:]}
    assert fitted(cases.euro(today="2029-01-04")) == fitted(cases.euro(ahead, today="2029-01-04"))


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        (["82bp"] * 3 + ["50bp"] + ["82bp"] * 5, r"50bp at 4 would have to be at least 7\d"),
        (["82bp"] * 8, "has 8 quotes, for 9 co-terminals"),
        (82, "write 82bp"),
        ("22%", "looks like a Black one"),
        (0, "above 0"),
    ],
)
def test_bad_quotes_are_named(quotes, message):
    with pytest.raises(s.InputError, match=f"volatility.coterminal: .*{message}"):
        cases.yearly({"coterminal": quotes})


def test_the_least_quote_that_is_named_can_be_met():
    with pytest.raises(s.InputError) as refusal:
        cases.yearly({"coterminal": ["82bp"] * 8 + ["50bp"]})
    least = str(refusal.value).partition("at least ")[2].partition(". ")[0]
    assert 0 <= fitted(cases.yearly({"coterminal": ["82bp"] * 8 + [least]}))[-1] < 15


def test_it_takes_one_factor_and_a_deal_that_has_co_terminals():
    class Zero(s.CurvePayoff):
        def value(self, time, prices, memory):
            return prices[:, 0] * 0

    with pytest.raises(s.InputError, match="fits one factor, not 2"):
        s.HullWhite(0.03, [0.1, 0.5], cases.QUOTES)
    with pytest.raises(s.InputError, match="needs a Swaption or a CallableBond"):
        s.Problem(s.HullWhite(0.03, 0.1, cases.QUOTES), Zero(), s.Exercise(1, 9))
