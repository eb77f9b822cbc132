"""Trades typed as their term sheets read. The values are from QuantLib 1.44 or a separate grid."""

import datetime as dt

import pandas as pd
import pytest
from helpers import assert_near, on_grid, quick

import stopping as s
from benchmarks.cases import DATED, euro_payer, us_bond

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
SEVEN = s.CallableBond(100, 0.07, "2032-06-15", "6M", [{"time": "2027-06-15", "price": 100}])
MONTHLY = [f"2027-{month:02d}-15" for month in range(1, 13)]
GAS = s.MeanReverting(20, 4, 0.7)


def trade(payoff, today, model=(0.03, 0.03, 0.01), **exercise):
    return s.Problem(s.HullWhite(*model), payoff, s.Exercise(valuation_date=today, **exercise))


def says(problem, words):
    return any(words in note for note in problem.notes)


def decisions(problem):
    rows = problem.terms().events
    return [r["date"] for r in rows if r["event"] in ("exercise", "call") and not r["left out"]]


@pytest.mark.parametrize("name", DATED)
def test_the_reference_trades_are_met_and_draw_no_note(name):
    build, value = DATED[name]
    assert on_grid(build()) == pytest.approx(value, abs=3e-4)
    assert not build().notes


@pytest.mark.parametrize("name", ["Euro payer", "Bond, 30 days' notice"])
def test_a_trained_policy_meets_them(name):
    build, value = DATED[name]
    found = quick(build(), 200)
    assert_near((found.price, found.std_error), value, 1e-4 if found.accrued is None else 2e-5)


def test_a_bonds_result_has_its_accrued_interest_and_clean_price():
    problem = us_bond()
    found = quick(problem, 20)
    assert found.accrued == pytest.approx(1.079167, abs=1e-6)
    assert found.clean_price == found.price - found.accrued == found.columns()["clean_price"]
    assert "Clean price" in str(found) and found.to_dict()["accrued"] == found.accrued
    assert_near(found.european, 104.9755)
    coupons = [row for row in problem.terms().events if row["event"] == "coupon"]
    assert coupons[0]["amount"] == pytest.approx(2.114583, abs=1e-6)


def test_the_forecast_curve_moves_with_the_discount_curve(monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1e8)
    up, down = (on_grid(euro_payer(shift=shift)) for shift in (1e-4, -1e-4))
    assert_near(quick(euro_payer(), greeks=True).greeks["rho"], (up - down) / 2e-4, 0.02)


@pytest.mark.parametrize("rules", [{}, {"calendar": "TARGET", "day_count": "30/360"}])
def test_exercise_on_a_start_that_rolled_past_a_weekend_enters_that_period(rules):
    swap = s.Swaption("payer", 0.035, 100, "2027-09-18", "2032-09-18", "1Y", **rules)
    listed = ["2027-09-20", "2028-09-18", "2029-09-18", "2030-09-18", "2031-09-18"]
    problem = trade(swap, "2026-09-18", (0.045, 0.03, 0.008), times=listed)
    assert on_grid(problem) == pytest.approx(4.926, abs=1.2e-3)
    assert says(problem, "set calendar") if not rules else not problem.notes


def test_with_a_stated_convention_a_late_exercise_is_taken_literally_and_says_so():
    swap = s.Swaption(
        "payer", 0.035, 100, "2027-09-18", "2032-09-18", "1Y", convention="unadjusted"
    )
    problem = trade(swap, "2026-09-18", times=["2027-09-20"])
    assert says(problem, "does not enter that period")
    assert "enters 2028-09-18" in str(problem.terms())


@pytest.mark.parametrize("terms", [{"maturity": "2036-01-04", "dates": 9}, {"times": range(1, 10)}])
def test_exercise_times_in_years_lose_no_dated_period(terms):
    swap = s.Swaption("payer", 0.03, 100, "2028-01-04", "2037-01-04", "1Y")
    usual = on_grid(trade(swap, "2027-01-04"))
    assert on_grid(trade(swap, "2027-01-04", **terms)) == pytest.approx(usual, rel=1e-3)


def test_a_swap_between_month_ends_keeps_to_them():
    swap = s.Swaption("payer", 0.04, 100, "2027-12-31", "2031-06-30", "6M")
    problem = trade(swap, "2027-01-04", (0.04, 0.03, 0.008), times=["2029-12-31"])
    assert on_grid(problem) == pytest.approx(0.691, abs=5e-4)
    assert not problem.notes


def test_a_bond_that_ends_with_its_month_names_end_of_month():
    def bond(**rule):
        return trade(s.CallableBond(100, 0.05, "2032-06-30", "6M", 100, **rule), "2026-12-30")

    assert says(bond(), "end_of_month") and not says(bond(end_of_month=False), "end_of_month")
    assert decisions(bond(end_of_month=True))[0] == "2026-12-31"
    assert bond(end_of_month=True).payoff.accrued == pytest.approx(2.5 * 183 / 184)


def test_the_day_count_of_the_interest_is_the_payoffs():
    def swaption(own=None, **exercise):
        swap = s.Swaption("payer", 0.04, 100, "2028-01-04", "2037-01-04", "1Y", day_count=own)
        return trade(swap, "2027-01-04", (0.04, 0.03, 0.008), **exercise)

    assert on_grid(swaption("ACT/360", day_count="ACT/360")) == pytest.approx(4.019, abs=5e-4)
    assert not swaption("ACT/360").notes
    assert says(swaption(day_count="ACT/360"), "set the payoff's day_count")


@pytest.mark.parametrize("terms", [{"first": "2026-09-15"}, {"at_start": True}])
def test_no_setting_allows_a_call_during_protection(terms):
    problem = trade(SEVEN, "2026-06-20", **terms)
    assert on_grid(problem) == pytest.approx(103.93, abs=5e-3)
    assert says(problem, "before the first redemption price")


def test_a_call_that_is_due_today_counts_whether_or_not_it_is_listed():
    usual = trade(SEVEN, "2027-06-15")
    listed = trade(SEVEN, "2027-06-15", times=decisions(usual))
    assert decisions(usual)[0] == "2027-06-15"
    assert quick(usual, 20, 1000).price == quick(listed, 20, 1000).price == 100


@pytest.mark.parametrize(
    "terms", [{"times": ["2027-06-15"]}, {"maturity": "2027-06-15", "style": "american"}]
)
def test_a_bond_whose_calls_have_passed_is_the_straight_bond(terms):
    problem = trade(SEVEN, "2027-06-16", **terms)
    found = quick(problem, 50)
    assert on_grid(problem) == pytest.approx(118.32, abs=5e-3)
    assert_near((found.price, found.std_error), on_grid(problem))
    assert says(problem, "No call date is left")


@pytest.mark.parametrize("years", [(2033, 2040, 2047), (2033, 2040, 2047, 2048)])
def test_a_zero_is_called_on_its_listed_dates_alone(years):
    def zero(**rule):
        calls = [{"time": f"{year}-01-15", "price": 100 * 1.04 ** (year - 2018)} for year in years]
        bond = s.CallableBond(324.34, 0, "2048-01-15", "1Y", calls, **rule)
        return trade(bond, "2026-12-31", (0.035, 0.03, 0.01))

    assert on_grid(zero(call_on="listed dates")) == pytest.approx(130.96, abs=5e-3)
    assert not zero(call_on="listed dates").notes and not zero(call_on="coupon dates").notes
    assert says(zero(), "set call_on")


def test_without_a_day_count_interest_accrues_in_the_models_time():
    problem = trade(SEVEN, "2027-03-15", day_count="30/360")
    assert problem.payoff.accrued == pytest.approx(3.5 * 90 / 180)


def test_a_short_first_coupon():
    calls = [{"time": "2029-09-30", "price": 102}]
    bond = s.CallableBond(100, 0.09, "2033-09-30", "6M", calls, issue="2027-08-10")
    assert on_grid(trade(bond, "2027-08-20", (0.08, 0.03, 0.01))) == pytest.approx(102.05, abs=5e-3)


@pytest.mark.parametrize(
    ("notice", "today", "day_count"),
    [("30 days", "2029-08-16", "30/360"), ("1M", "2029-02-13", "ACT/365")],
)
def test_a_call_is_open_until_its_notice_is_due(notice, today, day_count):
    bond = s.CallableBond(100, 0.07, "2032-03-15", "6M", 100, notice=notice)
    first = decisions(trade(bond, today, day_count=day_count))[0]
    assert first == {"30 days": "2029-08-16", "1M": "2029-02-15"}[notice]


@pytest.mark.parametrize("day_count", ["ACT/ACT", "30/360", "ACT/360"])
def test_the_last_day_for_notice_is_open_all_year_and_the_next_is_not(day_count):
    for today in pd.date_range("2027-12-01", periods=400, freq="D")[::3]:
        calls = [{"time": today + dt.timedelta(30), "price": 100}]
        bond = s.CallableBond(100, 0.07, "2032-03-15", "1Y", calls, notice="30 days")
        assert trade(bond, today, day_count=day_count).timeline.at_start
        late = trade(bond, today + dt.timedelta(1), day_count=day_count)
        assert says(late, "past its last day for notice")


@pytest.mark.parametrize(
    ("dates", "refraction", "day_count"),
    [
        (MONTHLY, "1M", "ACT/365"),
        (MONTHLY, 1 / 12, "ACT/365"),
        (pd.date_range("2027-01-31", periods=12, freq="ME"), "1M", "30/360"),
        (pd.date_range("2027-07-01", periods=53, freq="7D"), "1 week", "ACT/ACT"),
        (pd.date_range("2027-01-05", periods=365), "1 day", "30/360"),
    ],
)
def test_a_refraction_as_long_as_the_spacing_leaves_every_date(dates, refraction, day_count):
    terms = {"valuation_date": "2027-01-04", "day_count": day_count, "at_start": False}
    exercise = s.Exercise(times=dates, rights=len(dates), refraction=refraction, **terms)
    problem = s.Problem(GAS, s.Call(20), exercise)
    assert problem.last == problem.rights.most == len(dates)


@pytest.mark.parametrize("today", ["2027-01-04", "2026-12-30"])
def test_every_day_delivers_under_30_360(today):
    days = pd.date_range(today, periods=71)[1:]
    terms = {"valuation_date": today, "day_count": "30/360", "rights": 70, "min_rights": 70}
    found = quick(
        s.Problem(GAS, s.Forward(19), s.Exercise(times=days, at_start=False, **terms)), 30
    )
    assert_near((found.price, found.std_error), 70, 1e-5)
    assert found.exercise_dates == [str(day.date()) for day in days]


def test_a_refraction_in_months_is_kept_by_decide_and_a_near_miss_is_named():
    def swing(dates, refraction):
        terms = {"valuation_date": "2027-01-04", "at_start": False, "refraction": refraction}
        return s.Problem(GAS, s.Call(20), s.Exercise(times=dates, rights=3, **terms))

    policy = quick(swing(MONTHLY, "2M"), 20, 1000).policy
    asked = [policy.decide("2027-03-15", [60], 2, days / 365)[0] for days in (28, 58, 59)]
    assert asked == [False, False, True]
    assert says(swing(["2027-01-18", "2027-02-15", "2027-03-15"], "1M"), "just within")


def test_a_swing_on_listed_days_says_that_today_delivers_too():
    def swing(**terms):
        days = [f"2027-07-{day:02d}" for day in range(5, 10)]
        exercise = s.Exercise(times=days, valuation_date="2027-01-04", rights=5, **terms)
        return s.Problem(GAS, s.Call(10), exercise)

    assert says(swing(), "set exercise.at_start to false")
    assert not swing(at_start=False).notes and not swing(at_start=True).notes


def test_units_that_look_wrong_draw_a_note():
    assert says(trade(s.CallableBond(25, 0.06, 5, 0.5, 100), "2027-01-04"), "For 100%, write 25")
    assert says(trade(s.CallableBond(100, 0.875, 5, 0.5, 100), "2027-01-04"), "write 0.00875")


def test_a_notice_or_a_refraction_without_a_unit_draws_a_warning():
    with pytest.warns(UserWarning, match="notice: 30 means 30 years"):
        s.CallableBond(100, 0.04, 5, 0.5, 100, notice=30)
    with pytest.warns(UserWarning, match="refraction: 2 means 2 years"):
        s.Exercise("1Y", 12, rights=3, refraction=2, valuation_date="2027-01-04")


def test_numbers_that_break_the_simulation_are_named():
    with pytest.raises(s.InputError, match=r"volatility: .*basis points.*write 80bp"):
        s.HullWhite(0.03, 0.03, 80)
    market = s.BlackScholes(spot=100, volatility=0.2, rate=0.05)
    with pytest.raises(s.InputError, match="looks like a spreadsheet's date"):
        quick(s.Problem(market, s.Call(100), s.Exercise(46556, 4)))
    with pytest.raises(s.InputError, match="end: 46556 looks like a spreadsheet's date"):
        s.CallableBond(100, 0.04, 46556, 0.5, 100)


def swap(**changes):
    terms = {"start": "2028-03-15", "end": "2031-03-15", "period": "1Y"} | changes
    return trade(s.Swaption("payer", terms.pop("strike", 0.03), **terms), "2027-01-04")


def bond(exercise=None, **changes):
    terms = {"coupon": 0.04, "end": "2031-03-15", "period": "6M", "call_price": 100} | changes
    return trade(s.CallableBond(100, **terms), "2027-01-04", **exercise or {})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: swap(calendar="TARGT"), "calendar: .*did you mean TARGET"),
        (lambda: swap(convention="nearest"), "convention: must be one of"),
        (lambda: swap(day_count="ACT/364"), "day_count: must be one of"),
        (lambda: swap(start=1, end=4, calendar="UK"), "calendar: needs periods between"),
        (lambda: swap(dates=[1, 2]), "start: does not go with dates"),
        (lambda: swap(strike=[0.01, 0.02]), "strike: has 2 entries for 3 periods"),
        (lambda: swap(fee=[1, 2]), "fee: has 2 entries for 3 exercise dates"),
        (lambda: swap(period="5 business days"), "only a notice"),
        (lambda: swap(start="2024-03-15", end="2027-03-15"), "expired on 2026-03-15"),
        (lambda: swap(period="6M", floating_period="1Y", notional=range(6)), "floating_period"),
        (lambda: bond(first_coupon="2027-03-15"), "issue: is required"),
        (lambda: bond(issue="2026-01-01", first_coupon="2025-03-15"), "must be after issue"),
        (lambda: bond(coupon=[0.01, 0.02]), "only with issue"),
        (lambda: bond(spread=120), "write 120bp"),
        (lambda: bond(call_on="listed dates"), "needs call_price as a list"),
        (lambda: bond({"style": "american"}, call_on="coupon dates"), "style american"),
        (lambda: bond(call_price=[{"time": "2032-01-01", "price": 100}]), "after the bond's end"),
        (lambda: bond({"times": ["2032-01-01"]}), "exercise: goes on after the bond's end"),
    ],
)
def test_terms_that_cannot_hold_are_refused_by_name(build, message):
    with pytest.raises(s.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: swap(notice="5 business days"), "Set calendar"),
        (lambda: swap(calendar="UK"), "Set the payoff's day_count"),
        (lambda: swap(end="2031-03-17"), "runs only from 2028-03-15 to 2028-03-17"),
        (lambda: bond(end="2031-01-04"), "Today's coupon is taken as paid"),
    ],
)
def test_a_default_that_was_probably_not_meant_is_named(build, words):
    assert says(build(), words)
