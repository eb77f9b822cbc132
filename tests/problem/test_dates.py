"""Calendar dates wherever a time is taken."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import assert_near, plain, put, quick
from hypothesis import given
from hypothesis import strategies as st

import stopping as s
from stopping.errors import StoppingWarning
from stopping.kernels.streams import Stream
from stopping.reading.dates import read_time
from stopping.runs.schema import build_problem, describe

TODAY = dt.date(2027, 1, 4)
SPELLINGS = [
    lambda day: day,
    str,
    pd.Timestamp,
    lambda day: np.datetime64(day, "ns"),
    lambda day: int(f"{day:%Y%m%d}"),
    lambda day: f"{day:%d-%b-%Y}",
    lambda day: f"{day:%B %d, %Y}",
    lambda day: f"{day:%d.%m.%Y}",
    lambda day: f"{day:%Y/%m/%d} 00:00:00",
]


def everything(when, **calendar):
    """A problem with a time in every field that takes one."""
    curve = {"times": when[::2], "values": [0.2, 0.3]}
    market = s.BlackScholes(
        spot=100,
        volatility=curve | {"kind": "average"},
        rate=curve,
        dividend_yield=curve,
        cash_dividends=[{"time": when[0], "amount": 2}],
        proportional_dividends=[{"time": when[1], "fraction": 0.1}],
    )
    average = s.Average(s.Put(100), fixings=when[1:])
    payoff = s.Coupons(s.Barrier(average, 130, "up_and_out", when[:3]), 1, when[::2])
    return s.Problem(market, payoff, s.Exercise(times=when[2:], **calendar))


def rewards(problem):
    return plain(problem).paths(Stream(0, "test"), 0, 30).rewards


@given(st.sets(st.integers(1, 900), min_size=4, max_size=4), st.sampled_from(SPELLINGS))
def test_giving_dates_for_years_leaves_the_problem_unchanged(days, spell):
    dates = [spell(TODAY + dt.timedelta(day)) for day in sorted(days)]
    dated = everything(dates, valuation_date=spell(TODAY))
    expected = rewards(everything([day / 365 for day in sorted(days)]))
    assert torch.equal(rewards(dated), expected)
    assert torch.equal(rewards(build_problem(describe(dated, {}), False)), expected)


def test_dates_in_an_index_and_in_other_processes():
    days = pd.date_range("2027-02-01", periods=2, freq="MS")
    paid = [{"time": days[0], "amount": 1}]
    market = s.Heston(100, 0.04, 1, 0.04, 0.3, 0, cash_dividends=paid)
    for times in (days, days.to_numpy(), pd.Series(days)):
        payoff = s.Lookback(s.Put(100), monitoring=times)
        problem = s.Problem(market, payoff, s.Exercise(times=times, valuation_date=TODAY))
        stored = build_problem(describe(problem, {}), False)
        assert stored.payoff.dates.tolist() == [28 / 365, 56 / 365]
        assert stored.process.carry.cash.times.tolist() == [28 / 365]


def test_a_day_and_a_month_that_could_be_swapped_are_refused():
    with pytest.raises(s.InputError, match="03/04/2027 is ambiguous"):
        read_time("time", "03/04/2027")
    assert read_time("", "19/03/2027") == read_time("", "03/19/2027") == dt.date(2027, 3, 19)
    with pytest.raises(s.InputError, match="neither a number nor a date"):
        read_time("time", 20271340)


def test_a_live_trade_keeps_its_schedule(command, tmp_path):
    market = s.BlackScholes(
        spot={"AAA": 114.895, "BBB": 45},
        volatility={"BBB": "17%", "AAA": "18%"},
        rate="5%",
        correlation=0.7,
    )
    times = ["2024-07-25", "2025-01-22", "2025-07-25", "2026-01-22", "2026-07-27"]
    dates = s.Exercise(times=times, valuation_date="2025-02-10", at_start=False)
    with pytest.warns(StoppingWarning, match="2024-07-25, 2025-01-22 are in the past"):
        problem = s.Problem(market, s.Put(1, "min", {"AAA": 0.005, "BBB": 0.02}), dates)
    result = quick(problem, out="run")
    assert_near((result.price, result.std_error), 0.40318, 1e-4)  # a closed form
    assert result.exercise_dates == times[2:]
    assert "in the past" in result.notes[0]
    with pytest.raises(s.InputError, match="the nearest is 2025-07-25"):
        result.policy.decide("2025-07-20", [[100, 45]])
    (tmp_path / "states.csv").write_text("date,BBB,AAA\n25-Jul-2025,45,100\n")
    assert command("decide", "run", "states.csv").out.endswith(",0.5,exercise\n")
    assert command("report", "run").code == 0
    assert "On 2025-07-25, 2026-01-22, 2026-07-27" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(("time", "value"), [("2025-04-03", 5.2409), (0.25, 3.656)])
@pytest.mark.filterwarnings("ignore:The dividend")
def test_a_dividend_on_the_day_of_expiry_counts_and_a_later_one_draws_a_note(time, value):
    market = s.BlackScholes(
        spot=100, volatility=0.2, rate=0.03, cash_dividends=[{"time": time, "amount": 3}]
    )
    dates = s.Exercise("2025-04-03", 13, valuation_date="2025-01-02")
    problem = s.Problem(market, s.Put(100), dates)
    assert s.lattice(problem) == pytest.approx(value, abs=1e-3)  # QuantLib's finite differences
    assert any("after maturity" in note for note in problem.notes) == (time == 0.25)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"cash_dividends": [{"time": 0, "amount": 3}]}, "already out of the spot"),
        ({"rate": {"times": [0, 1], "values": [0.5, 0.06]}}, "first value of rate has no effect"),
    ],
)
def test_what_lies_at_time_zero_has_no_effect_and_says_so(changes, note):
    with pytest.warns(StoppingWarning, match=note):
        assert s.lattice(put(**changes)) == pytest.approx(s.lattice(put()))


def test_years_that_look_like_a_date_draw_a_note():
    with pytest.warns(StoppingWarning, match="looks like a spreadsheet's date"):
        s.Problem(put().process, s.Put(1), s.Exercise(46391, 4))


@pytest.mark.filterwarnings("ignore:The fixing")
def test_past_fixings_need_their_average_and_todays_counts():
    def problem(**past):
        payoff = s.Average(s.Forward(0), ["2026-12-01", "2026-12-15", TODAY, "2027-02-01"], **past)
        market = s.BlackScholes(spot=100, volatility=0)
        return s.Problem(market, payoff, s.Exercise("2027-02-01", 1, valuation_date=TODAY))

    with pytest.raises(s.InputError, match="past_average: is required, since 2 fixings"):
        problem()
    assert rewards(problem(past_average=70))[:, 0].tolist() == pytest.approx([80, 85])


@pytest.mark.parametrize(("spot", "value"), [(36, 4), (44, 0)])
def test_an_option_that_expires_today_is_worth_its_payoff(spot, value, tmp_path):
    dates = s.Exercise(times=[TODAY], valuation_date=TODAY, at_start=False)
    problem, quiet = s.Problem(put(spot).process, s.Put(40), dates), {"enable_progress_bar": False}
    result = s.solve(problem, greeks=True, trainer=quiet, evaluation={"paths": 100}, out=tmp_path)
    assert (result.price, result.std_error, result.exercise_times) == (value, 0, [0])
    assert result.greeks["delta"][0].value == -value / 4
    assert result.policy.decide(TODAY, [39, 41]).tolist() == [True, False]
    with pytest.raises(s.InputError, match="expired on 2027-01-01"):
        s.Exercise("2027-01-01", 1, valuation_date=TODAY)


def test_exercise_at_once_that_was_not_listed_names_at_start():
    result = quick(s.Problem(put(20).process, s.Put(40), s.Exercise(times=[0.5, 1])), 20, 1000)
    assert result.price == 20
    assert "at_start" in result.notes[0]


def test_the_premium_has_the_error_of_the_paired_difference():
    result = quick(put(rate=0, dividend_yield=0.1))
    assert abs(result.premium.value) <= 4 * result.premium.std_error < 0.01
