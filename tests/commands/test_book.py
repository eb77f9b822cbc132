"""Many trades in one table."""

import csv
import io

import pytest
from helpers import ROOT, assert_near, put

import stopping as s
from stopping.book import workers
from stopping.book.chains import chains, likeness
from stopping.jobs import fit

BASE = ROOT / "configs/put.yaml"
SMALL = "--problem.exercise.dates=3", "--trainer.max_steps=40", "--evaluation.paths=4000"
TRADES = """\
id,problem.payoff.strike,problem.process.volatility,desk
a,40,20%,=cmd()
b,42,,London
c,oops,,
d,41,20%,Paris
"""


@pytest.fixture
def book(command, tmp_path):
    def run(*flags, trades=TRADES):
        (tmp_path / "trades.csv").write_text(trades)
        code, out, errors = command("book", "--config", BASE, "trades.csv", *SMALL, *flags)
        return code, list(csv.DictReader(io.StringIO(out))), errors

    return run


@pytest.mark.parametrize("cores", [1, 2])
def test_a_bad_row_gets_its_message_and_loses_no_other(book, monkeypatch, cores):
    monkeypatch.setattr(workers, "_cores", lambda: cores)
    code, table, errors = book()
    assert code == 2 and "line 4: 1 of 4 trades have no price" in errors
    assert [row["desk"] for row in table] == ["'=cmd()", "London", "", "Paris"]
    assert "strike" in table[2]["error"] and not table[2]["price"]
    for row, strike, volatility in (table[0], 40, 0.2), (table[1], 42, 0.4), (table[3], 41, 0.2):
        exact = s.lattice(put(40, 3, strike, volatility=volatility))
        assert_near((float(row["price"]), float(row["std_error"])), exact, 3e-3)


@pytest.mark.parametrize(("line", "cause"), [("Total,40", "totals"), ("```", "ruled line")])
def test_a_row_that_is_no_trade_is_not_priced(book, line, cause):
    code, (trade, other), _ = book(trades=f"id,problem.payoff.strike\na,40\n{line}\n")
    assert code == 2 and trade["price"] and cause in other["error"]


def test_an_interrupted_book_continues_to_the_same_table(book, monkeypatch):
    monkeypatch.setattr(workers, "_cores", lambda: 1)
    whole, begin, calls = book()[1], fit.hardware, []

    def interrupted(*args):
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return begin(*args)

    monkeypatch.setattr(fit, "hardware", interrupted)
    assert book("--out", "kept")[0] == 130
    assert book("--out", "kept")[1] == whole
    calls.clear()
    assert book("--out", "kept")[1] == whole and not calls


def test_greeks_and_bounds_add_columns(book, monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1)
    code, (row,), _ = book("--greeks", "--upper-bound", trades="problem.payoff.strike\n40\n")
    assert code == 0
    assert float(row["low"]) < float(row["price"]) < float(row["high"])
    assert -1 < float(row["delta"]) < 0 < float(row["vega"])


@pytest.mark.parametrize(
    ("trades", "message"),
    [
        ("id,strike\na,40\n", "no column named like a config key"),
        ("problem.payoff.strike,problem.payoff.init_args.strike\n1,1\n", "two columns"),
    ],
)
def test_a_table_that_is_no_book_is_refused(book, trades, message):
    code, table, errors = book(trades=trades)
    assert (code, table) == (2, []) and message in errors


def test_the_users_own_prices_keep_their_column(book):
    code, (row,), errors = book(trades="Price,problem.payoff.strike\n5.1,40\n")
    assert (code, row["Price"]) == (0, "5.1") and "our price is model_price" in errors
    assert row["model_price"] == book(trades="problem.payoff.strike\n40\n")[1][0]["price"]


def test_solve_many_returns_results_and_errors_in_order():
    problems = [put(strike=41), "no problem", put(strike=40)]
    settings = {"trainer": {"enable_progress_bar": False}, "evaluation": {"paths": 2**14}}
    high, error, low = s.solve_many(problems, **settings)
    assert isinstance(error, s.InputError) and "problems[1]" in str(error)
    for result, problem in (high, problems[0]), (low, problems[2]):
        assert_near((result.price, result.std_error), s.lattice(problem), 2e-4)
        assert result.policy.decide(0.4, [30, 39.5]).tolist() == [True, False]


def test_only_similar_rows_start_from_each_other():
    strikes, kinds = [100, 300, 105, 95, 100], ["Put"] * 4 + ["Call"]
    configs = [
        {"problem.payoff.class_path": kind, "problem.payoff.init_args.strike": strike}
        for strike, kind in zip(strikes, kinds, strict=True)
    ]
    assert chains({n: likeness(each, {}) for n, each in enumerate(configs)}) == [
        [3, 0, 2],
        [1],
        [4],
    ]
