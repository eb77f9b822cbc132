import pytest
import QuantLib as ql
from helpers import assert_near, max_call, put

import stopping as s
from benchmarks import common, paper_rows

EXACT = [row for row in paper_rows.rows() if row.exact and row.table in (1, 4, 5, 7, 8)]


@pytest.mark.parametrize("row", EXACT[::2], ids=lambda row: f"{row.problem} {row.case}")
def test_the_lattice_gives_the_exact_values_of_the_papers_rows(row):
    problem, _ = common.load(paper_rows.config_file(row, "default"), paper_rows.problem_flags(row))
    assert s.lattice(problem, 4001) == pytest.approx(row.exact, rel=2e-5)
    if row.table == 8:
        assert s.black_scholes(problem) == pytest.approx(row.exact, abs=6e-5)


def test_the_lattice_nears_the_published_american_price():
    """5.318 is the paper's, from a binomial tree of 20,000 steps."""
    assert s.lattice(put(40, 1000, volatility=0.4), 4001) == pytest.approx(5.318, abs=6e-4)


@pytest.mark.parametrize(
    ("kind", "rate", "dividend"), [("Put", 0.06, 0), ("Call", -0.02, 0), ("Call", 0.03, 4)]
)
def test_against_quantlib(kind, rate, dividend):
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, count)) for r in (0.01, rate)]
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, count)
    )
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100), *curves, volatility)
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind), 98)
    bermudan = ql.VanillaOption(payoff, ql.BermudanExercise([today + 73 * n for n in range(1, 6)]))
    dividends = ql.DividendVector([today + 100], [dividend])
    bermudan.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 1460, 1500))
    paid = [{"time": 100 / 365, "amount": dividend}] if dividend else []
    market = s.BlackScholes(
        spot=100, volatility=0.25, rate=rate, dividend_yield=0.01, cash_dividends=paid
    )
    problem = s.Problem(market, getattr(s, kind)(98), s.Exercise(1, 5))
    assert s.lattice(problem) == pytest.approx(bermudan.NPV(), rel=5e-5)
    if not dividend:
        european = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        european.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        assert s.black_scholes(problem) == pytest.approx(european.NPV())


def test_the_lattice_refuses_what_is_not_one_asset():
    with pytest.raises(s.InputError, match="one Black-Scholes asset"):
        s.lattice(max_call(2))


@pytest.mark.parametrize(
    ("problem", "slack"),
    [(put(dates=10), 1e-3), (put(100, 12, 60), 0.02), (put(100, 3, 1), 0), (put(volatility=0), 0)],
    ids=["usual", "few in the money", "none in the money", "no volatility"],
)
def test_longstaff_schwartz_matches_the_lattice(problem, slack):
    assert_near(s.longstaff_schwartz(problem, 20_000, 200_000), round(s.lattice(problem), 6), slack)


def test_longstaff_schwartz_on_the_max_call():
    assert_near(s.longstaff_schwartz(max_call(5), paths=200_000), 26.156, 1e-3)
