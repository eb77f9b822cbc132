"""One curve in many forms."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest
from helpers import held_to_maturity

import stopping as s
from stopping.runs.schema import build_problem, describe

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
TODAY = dt.date(2027, 1, 4)
TENORS, DATES = ["6M", "2Y", "10Y"], ["2027-07-04", "2029-01-04", "2037-01-04"]
ZERO, YEARS = [0.02, 0.0235, 0.036], [181 / 365, 731 / 365, 3653 / 365]
FACTORS = [math.exp(-rate * time) for rate, time in zip(ZERO, YEARS, strict=True)]
FORWARDS = np.diff(-np.log([1, *FACTORS])) / np.diff([0, *YEARS])


def problem(rate, volatility=0.01):
    swap = s.Swaption("payer", 0.03, 100, "1Y", "8Y", "1Y")
    return s.Problem(s.HullWhite(rate, 0.03, volatility), swap, s.Exercise(valuation_date=TODAY))


def assert_is_the_curve(rate):
    read = problem(rate)
    for each in read, build_problem(describe(read, {}), False):
        assert [each.process.discount(time) for time in YEARS] == pytest.approx(FACTORS, rel=1e-9)
        assert all("Windows-1252" in note for note in each.notes)


@pytest.mark.parametrize(
    "rate",
    [
        {"times": TENORS, "values": ["2%", "235bp", 0.036], "kind": "zero"},
        {"times": DATES, "values": FACTORS, "kind": "discount"},
        {"times": [TODAY, *DATES], "values": [1, *FACTORS], "kind": "discount"},
        {"6M": "2%", "2Y": "2.35%", "10Y": "3.6%", "kind": "zero"},
        pd.Series(ZERO, TENORS, name="zero rate"),
        {"values": pd.Series(ZERO, pd.to_datetime(DATES)), "kind": "average"},
        {"values": pd.Series(ZERO, YEARS)[::-1], "kind": "zero"},
        {"values": pd.Series(ZERO, pd.to_timedelta([181, 731, 3653], "D")), "kind": "zero"},
        {"values": pd.Series([2, 2.35, 3.6], TENORS, name="Discount rate (%)"), "kind": "zero"},
        {"values": pd.Series([200, 235, 360], TENORS), "kind": "zero", "unit": "bp"},
        pd.DataFrame({"Start": [TODAY, *DATES[:2]], "End": DATES, "Forward rate": FORWARDS}),
        pd.DataFrame({"Start": [TODAY, *DATES[:2]], "End": DATES, "Zero": ZERO}),
        pd.DataFrame({"Start date": [TODAY, *DATES[:2]], "Fwd": FORWARDS, "End date": DATES}),
        pd.DataFrame({"DF": FACTORS, "Date": pd.to_datetime(DATES)}),
        pd.DataFrame({"zero_rate": ZERO}, pd.to_datetime(DATES)),
        {"values": pd.DataFrame([ZERO], columns=TENORS), "kind": "zero"},
        {"values": pd.DataFrame({"tenor": TENORS, "zero": ZERO, "df": 0.5}), "kind": "zero"},
        {
            "values": pd.DataFrame({"OIS": ZERO, "6M leg": 0.5}, TENORS),
            "kind": "zero",
            "column": "ois",
        },
    ],
)
def test_a_curve_in_python(rate):
    assert_is_the_curve(rate)


def test_one_row_under_the_years_from_1_is_a_curve():
    rate = {"values": pd.DataFrame([ZERO], columns=[1, 2, 3]), "kind": "zero"}
    market = s.BlackScholes(spot=100, volatility=0.2, rate=rate)
    assert market.discount(2.0) == pytest.approx(math.exp(-2 * ZERO[1]))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("tenor,zero\n6M,0.02\n2Y,0.0235\n10Y,0.036\n", "utf-8-sig"),
        ("Tenor;Zero rate (%)\r\n6 months;2,00\r\n2 yr;2,35\r\n10Y;3,60\r\n", "utf-16"),
        (
            "Euro curve\n\nÉchéance\tZero\n04.07.2027\t2%\n04.01.2029\t2.35%\n04.01.2037\t3.6%",
            "cp1252",
        ),
        ("zero (bp),maturity\n360,4-Jan-2037\n235,4-Jan-2029\n200,4-Jul-2027\n", "utf-8"),
        (",6M,2Y,10Y\nzero,200bp,235bp,360bp\n", "utf-8"),
        (",days,zero\n0,181,0.02\n1,731,0.0235\n2,3653,0.036\n", "utf-8"),
        ("# months zero\n6 0.02\n24 0.0235\n120 0.036\n", "utf-8"),
        (
            "as of date,term,spot\n2027-01-04,6M,2%\n2027-01-04,2Y,2.35%\n2027-01-04,10Y,3.6%",
            "utf-8",
        ),
    ],
)
def test_a_curve_in_a_file(text, encoding, tmp_path):
    (tmp_path / "curve.csv").write_bytes(text.encode(encoding))
    assert_is_the_curve(tmp_path / "curve.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,zero\n6M,2.0\n2Y,2.35\n", "line 2: 2 would be 200%; set unit: '%'"),
        ("6M,0.99\n2Y,0.95\n", "or kind: discount"),
        ("date,zero\n04/07/2027,0.02\n", "line 2: 04/07/2027 is ambiguous"),
        ("date,zero\n46572,0.02\n47122,0.03\n", "spreadsheet's date"),
        ("tenor,zero\n6M,0.02\n2Y,\n", "line 3, column 2: the cell is empty"),
        ("tenor,zero\n6M,0.02\n6M,0.03\n", "has the time 6M twice"),
        ("tenor,zero\n6M,0.02\nTotal,0.02\n", "line 3: 'Total' is neither"),
        ("tenor,zero\n6M,0,02\n2Y,0,03\n", "decimal comma"),
        ("tenor,OIS,Euribor\n6M,0.02,0.03\n", "several columns of values: OIS, Euribor"),
        ("tenor,par swap rate\n6M,0.02\n", "cannot use the rates"),
        ("date,6M,2Y\n2027-01-04,0.02,0.03\n2027-01-05,0.02,0.03\n", "keep one"),
        ("tenor,Zero rate (annual comp.) %\n6M,2\n", "cannot use the rates"),
        ("tenor,zero (s.a.)\n6M,0.02\n", "cannot use the rates"),
        ("tenor,zero ACT/360\n6M,0.02\n", "cannot use the rates"),
        ("zero\n0.02\n0.03\n", "needs a column of times"),
    ],
)
def test_a_file_in_doubt_is_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(s.InputError, match=f"^rate: .*{message}"):
        problem(str(tmp_path / "curve.csv"))


def test_a_run_keeps_its_curve_when_the_file_has_gone(command, config, tmp_path):
    (folder := tmp_path / "desk").mkdir()
    pd.DataFrame({"years": [1, 3], "zero": [0.04, 0.05]}).to_excel(
        folder / "euro.xlsx", index=False
    )
    (folder / "own.yaml").write_text(config.read_text().replace("rate: 0.05", "rate: euro.xlsx"))
    first = command("fit", "--config", folder / "own.yaml", "--out", "run", "--json").json
    (folder / "euro.xlsx").unlink()
    assert command("evaluate", "run", "--json").json["price"] == first["price"]
    assert s.load("run").problem.process.discount(3) == pytest.approx(math.exp(-0.15))


def test_rates_without_a_kind_are_forwards_and_terms_shows_both():
    read = problem({"times": [1, 2, 10], "values": [0.02, 0.03, 0.04]})
    rows = read.terms().to_frame("rate")
    assert rows["forward rate"].tolist() == [0.02, 0.03, 0.04]
    assert rows["zero rate"].tolist() == pytest.approx([0.02, 0.025, 0.037])
    assert "set kind: zero" in read.notes[0]
    assert "end at 2029-01-03" in problem({1: 0.02, 2: 0.03, "kind": "zero"}).notes[0]


@pytest.mark.parametrize("index", [["1Y", "2Y", "5Y"], [1, 2, 5], [1, 2, 3]])
def test_a_series_of_volatilities_by_time_is_a_curve_and_not_factors(index):
    volatilities = [0.008, 0.009, 0.01]
    model = problem(0.03, pd.Series(volatilities, index)).process
    assert (model.assets, model.volatility.values.tolist()) == (1, volatilities)
    assert problem(0.03, pd.Series(volatilities)).process.assets == 3


def test_labels_that_are_names_stay_names_and_a_frame_has_a_curve_for_each():
    assert s.BlackScholes(spot=1, volatility=pd.Series([0.2, 0.3], ["3M", "IBM"])).assets == 2
    assert s.BlackScholes(spot=1, volatility={7203: 0.2, 6758: 0.3}).assets == 2
    implied = pd.DataFrame({"B": [0.3, 0.3], "A": [0.1, 0.2]}, ["6M", "1Y"])
    market = s.BlackScholes(
        spot={"A": 1, "B": 2}, volatility={"values": implied, "kind": "average"}
    )
    assert np.sqrt(market.volatility.integral(0, 1)) == pytest.approx([0.2, 0.3])


MONTHS = pd.period_range("2027-02", periods=4, freq="M")
PRICES, FIRST_DAYS = [30, 20, 10, 5], MONTHS.to_timestamp()


@pytest.mark.parametrize(
    ("forward", "value"),
    [
        ({"times": FIRST_DAYS, "values": PRICES, "kind": "from"}, 65),
        (pd.Series(PRICES, MONTHS), 65),
        (pd.DataFrame({"Delivery start": FIRST_DAYS, "Price": PRICES}), 65),
        ({"times": MONTHS, "values": PRICES}, 65),
        (dict(zip(["Feb-27", "Mar 2027", "2027-04", "05/2027"], PRICES, strict=True)), 65),
        ({"times": FIRST_DAYS, "values": PRICES}, 40),
    ],
)
@pytest.mark.parametrize("day", [1, 15])
def test_a_delivery_month_holds_from_its_first_day(forward, value, day):
    days = [f"{month}-{day:02d}" for month in MONTHS]
    exercise = s.Exercise(times=days, valuation_date=TODAY, at_start=False)
    read = s.Problem(s.MeanReverting(forward, 4, 0), s.Forward(0), exercise)
    read = build_problem(describe(read, {}), False)
    paid = sum(float(state.market[0, 0]) for state, _ in list(read.pilot(2))[1:])
    assert paid == pytest.approx(65 if day == 1 else value)
    assert any("kind: from" in note for note in read.notes) == (value == 40)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ({"times": ["4D", "9Y"], "values": [1, 0.7], "kind": "discount"}, "still 1 at 2027-01-08"),
        ({"times": ["1Y", "9Y"], "values": [0.04, 0.04], "kind": "discount"}, "a rate of 322%"),
        ({"Jan-27": 0.02, "Mar-27": 0.03}, "no value for 2027-02"),
        ({"Q1-27": 0.02, "2027Q2": 0.03, "Q4 2027": 0.03}, "no value for 2027-07"),
        (pd.Series([4.4, 4.6], ["1Y", "9Y"], name="discount rate %"), "set kind: zero"),
    ],
)
def test_a_curve_that_may_be_misread_draws_a_note(rate, words):
    assert any(words in note for note in problem(rate).notes)


def test_a_tenor_is_a_date_if_today_is_one_and_else_years():
    def put(**today):
        market = s.BlackScholes(
            spot=100, volatility=0, cash_dividends=[{"time": "3M", "amount": 4}]
        )
        return s.Problem(market, s.Put(100), s.Exercise("6M", 1, **today))

    assert put().grid.tolist() == [0, 0.25, 0.5]
    assert put(valuation_date=TODAY).grid.tolist() == [0, 90 / 365, 181 / 365]
    assert held_to_maturity(put(), 2)[0] == pytest.approx(4)


def test_kind_from_takes_the_column_of_forward_rates(tmp_path):
    frame = pd.DataFrame({"time": [0, 1], "zero": [0.01, 0.02], "forward": [0.03, 0.04]})
    frame.to_csv(file := tmp_path / "curve.csv", index=False)
    market = s.BlackScholes(spot=1, volatility=0.2, rate={"file": file, "kind": "from"})
    assert market.discount(2) == pytest.approx(math.exp(-0.07))
