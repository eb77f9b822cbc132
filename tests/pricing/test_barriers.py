"""Rebates, continuous monitoring, and Greeks close to a barrier or to expiry."""

import math
from statistics import NormalDist

import pytest
import QuantLib as ql
from helpers import assert_near, held_to_maturity, put, quick

import stopping as s

KINDS = {"down_and_out": 90, "down_and_in": 90, "up_and_out": 125, "up_and_in": 125}


@pytest.fixture(autouse=True)
def _less_work(monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 2e9)


def barrier(spot, kind, monitoring="continuous", rebate=None, dates=1):
    market = s.BlackScholes(spot=spot, volatility=0.25, rate=0.05)
    payoff = s.Barrier(s.Call(100), KINDS[kind], kind, monitoring, rebate)
    return s.Problem(market, payoff, s.Exercise(1, dates, at_start=False))


def formula(spot, kind, rebate=0.0):
    """Reiner and Rubinstein's, by QuantLib."""
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, count)),
    )
    side = getattr(ql.Barrier, kind.title().replace("_And_", ""))
    payoff, expiry = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    option = ql.BarrierOption(side, KINDS[kind], rebate, payoff, expiry)
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rebate", [0, 5])
def test_continuous_monitoring_matches_the_formula(kind, rebate):
    assert formula(100, "down_and_out") == pytest.approx(9.111, abs=1e-3)
    problem = barrier(100, kind, rebate=rebate, dates=3)
    assert_near(held_to_maturity(problem), formula(100, kind, rebate))


def test_a_rebate_is_paid_once_on_the_day_of_the_breach():
    market = s.BlackScholes(spot=100, volatility=0, rate=0.2)
    payoff = s.Barrier(s.Call(0), 108, "Up-and-out", 4, rebate=7)
    value, _ = held_to_maturity(s.Problem(market, payoff, s.Exercise(1, 1)), 4)
    assert value == pytest.approx(7 * math.exp(-0.2 * 0.5))


@pytest.mark.parametrize(
    "process",
    [
        s.BlackScholes(assets=2, spot=100, volatility=0.2),
        s.Heston(100, 0.04, 1, 0.04, 0.3, 0),
        put(cash_dividends=[{"time": 0.5, "amount": 1}]).process,
    ],
)
def test_continuous_monitoring_is_refused_elsewhere(process):
    payoff = s.Barrier(s.Call(100, "max"), 10, "down_and_out", "continuous")
    with pytest.raises(s.InputError, match="monitoring: continuous"):
        s.Problem(process, payoff, s.Exercise(1, 2))


def test_no_bump_crosses_a_discrete_barrier():
    greeks = quick(barrier(90.5, "down_and_out", None, dates=4), greeks=True).greeks
    assert_near(greeks["delta"][0], 0.526, 0.005)  # a quadrature
    assert_near(greeks["gamma"][0], 0.023, 0.03)


@pytest.mark.parametrize(("spot", "kind"), [(90.2, "down_and_out"), (124.7, "up_and_in")])
def test_no_bump_crosses_a_continuous_barrier(spot, kind):
    (delta,) = quick(barrier(spot, kind), 0, greeks=True).greeks["delta"]
    assert_near(delta, (formula(spot + 0.01, kind) - formula(spot - 0.01, kind)) / 0.02, 0.005)
    assert delta.std_error < 0.02


def test_greeks_when_almost_nothing_is_random():
    market = s.BlackScholes(spot=111.205, volatility=0.00001)
    greeks = quick(s.Problem(market, s.Call(111), s.Exercise(0.00137, 4)), 20, greeks=True).greeks
    assert greeks["delta"][0].value == pytest.approx(1, abs=2e-3)
    assert greeks["gamma"][0].value == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("pathwise", [True, False])
@pytest.mark.parametrize("years", [1 / 8760, 30])
def test_every_greek_of_a_european_put_from_an_hour_to_thirty_years(years, pathwise, monkeypatch):
    monkeypatch.setattr("stopping.pricing.greeks.has_pathwise_greeks", lambda _: pathwise)
    problem = s.Problem(put(40).process, s.Put(40), s.Exercise(years, 1, at_start=False))
    result, normal, spread = quick(problem, 0, greeks=True), NormalDist(), 0.2 * math.sqrt(years)
    d1 = 0.08 * years / spread
    owed = 40 * math.exp(-0.06 * years) * normal.cdf(spread - d1)
    exact = {
        "delta": -normal.cdf(-d1),
        "gamma": normal.pdf(d1) / (40 * spread),
        "vega": 40 * normal.pdf(d1) * math.sqrt(years),
        "rho": -years * owed,
        "theta": 0.06 * owed - 40 * normal.pdf(d1) * spread / (2 * years),
    }
    for name, greek in result.greeks.items():
        assert_near(greek[0] if isinstance(greek, list) else greek, exact[name], 0.005)
    assert not result.notes
    assert "(per year)" in str(result)


class OwnBarrier(s.Payoff):
    """Its jump at time 0 is declared nowhere."""

    def initial(self, prices):
        return (prices > 35.9).float()

    def value(self, time, prices, memory):
        return prices[:, 0] * memory[:, 0]


def test_a_jump_that_a_bump_does_cross_draws_a_note():
    problem = s.Problem(put().process, OwnBarrier(), s.Exercise(1, 1, at_start=False))
    assert "Do not rely on delta" in quick(problem, 0, greeks=True).notes[-1]


def test_the_kink_of_exercise_at_once_draws_a_note():
    spots = [33 + step / 50 for step in range(150)]
    edge = next(spot for spot in spots[::3] if s.lattice(put(spot), 1001) > 40 - spot + 1e-4)
    assert "worth nearly the same" in quick(put(edge - 0.02), greeks=True).notes[-1]


def test_bets_on_the_leaders_breaches_take_most_of_the_noise(monkeypatch):
    shares = s.BlackScholes(assets=4, spot=100, volatility=0.2, rate=0.05)
    problem = s.Problem(shares, s.Barrier(s.Call(100, "max"), 150, "up_and_out"), s.Exercise(2, 6))
    hedged = quick(problem, 200)
    monkeypatch.setattr("stopping.simulation.choice.with_breaches", lambda hedge, *_: hedge)
    plain = quick(problem, 200)
    assert hedged.std_error < 0.7 * plain.std_error
    assert_near((hedged.price, plain.std_error), plain.price, 2e-3)
