"""The timeline's rules, and its views."""

import subprocess
import sys

import pytest
import QuantLib as ql
from helpers import ROOT, held_to_maturity

import stopping as s
from benchmarks.cases import euro_payer

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
DAYS = ["2026-12-01", "2027-01-04", "2027-03-01", "2027-09-01"]


def test_each_kind_of_event_has_its_rule_for_the_past_today_and_too_late():
    paid = [{"time": day, "amount": 1} for day in DAYS]
    market = s.BlackScholes(spot=100, volatility=0.2, cash_dividends=paid)
    payoff = s.Coupons(s.Barrier(s.Put(100), 70, "down_and_out", DAYS), 2, DAYS)
    exercise = s.Exercise(times=[*DAYS[:3], "2027-06-01"], valuation_date=DAYS[1], at_start=False)
    rows = s.Problem(market, payoff, exercise).terms().to_frame()
    assert rows.groupby("event")["left out"].apply(list).to_dict() == {
        "exercise": ["in the past", "", "", ""],
        "dividend": ["already out of the spot", "already out of the spot", "", "after maturity"],
        "coupon": ["in the past", "taken as paid already", "", "after maturity"],
        "barrier observation": ["in the past", "", "", "after maturity"],
    }
    assert rows[rows.event == "coupon"].date.tolist() == DAYS
    assert set(rows[rows.event == "barrier observation"].amount) == {70}


@pytest.mark.parametrize("typed", [0.3, 0.1 + 0.2, 0.7 - 0.4])
def test_times_that_differ_by_rounding_are_one_time(typed):
    paid = [{"time": typed, "fraction": 0.5}]
    market = s.BlackScholes(spot=100, volatility=0, proportional_dividends=paid)
    payoff = s.Coupons(s.Coupons(s.Forward(0), 1, [typed]), 10, [0.1])
    problem = s.Problem(market, payoff, s.Exercise(0.3, 1))
    assert problem.grid.tolist() == [0, 0.1, 0.3] and not problem.notes
    assert held_to_maturity(problem, 2)[0] == pytest.approx(61)
    gas = s.MeanReverting({"times": [typed, 1], "values": [5, 9]}, 1, 0)
    assert held_to_maturity(s.Problem(gas, s.Forward(0), s.Exercise(0.3, 1)), 2)[
        0
    ] == pytest.approx(5)


def test_the_command_prints_the_terms_and_their_notes(command):
    config = "terms", "--config", ROOT / "configs/callable_bond.yaml"
    shown = command(*config)
    assert "2029-08-18 2.6219 call 102.000000 notice for 2029-09-17" in " ".join(shown.out.split())
    assert "Note" not in shown.out and not shown.err
    late = command(*config, "--problem.exercise.valuation_date=2029-09-01")
    assert "Note: The exercise date at 2029-09-17 is past its last day for notice" in late.out
    assert command(*config, "--problem.payoff.calendar=Narnia").code == 2


def test_quantlib_is_loaded_only_for_dates_and_its_own_date_is_left_alone():
    code = "import stopping as s, sys; s.Problem(s.HullWhite(0.03, 0, 0.01), "
    code += "s.CallableBond(100, 0.04, 5, '6M', 100)).terms(); assert 'QuantLib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
    ql.Settings.instance().evaluationDate = elsewhere = ql.Date(1, 1, 2050)
    assert euro_payer().last == 9
    assert ql.Settings.instance().evaluationDate == elsewhere
