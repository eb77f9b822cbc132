"""Continuous exercise, against QuantLib's values and the lattice."""

import pytest
import QuantLib as ql
from helpers import assert_near, put, quick, untrained

import stopping as s
from benchmarks.cases import AMERICAN, american
from stopping.policy.settings import Objective
from stopping.terms.american import JUST_BEFORE

ONE_LEVEL = [name for name in AMERICAN if "Max-call" not in name]


@pytest.fixture(scope="module")
def result():
    return quick(AMERICAN["Put in the money"].build(), 200, upper_bound=True)


@pytest.mark.parametrize("name", ONE_LEVEL)
def test_the_lattice_gives_the_continuous_price(name):
    build, value = AMERICAN[name]
    assert s.lattice(build(), 4001) == pytest.approx(value, rel=1.5e-4)


def test_the_price_is_corrected_and_the_policys_own_value_is_below_it(result):
    assert_near((result.price, result.std_error), 4.48667, 3e-4)
    assert result.policy_value.value + result.correction.value == pytest.approx(result.price)
    assert result.correction.value > 4 * result.correction.std_error
    on_grid = s.Exercise(times=result.exercise_times)
    exact = s.lattice(s.Problem(result.policy.problem.process, s.Put(40), on_grid))
    assert result.grid_bounds[0] < exact < result.grid_bounds[1]


@pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
@pytest.mark.parametrize("seed", [6, 7])
def test_poorly_trained_rules_give_no_negative_correction(seed):
    """With these seeds the coarser grid's rule earns far more than the finer one's."""
    market = s.BlackScholes(spot=100, volatility=0.2, rate=0.05)
    problem = s.Problem(market, s.Put(80), s.Exercise(1, style="american"))
    found = quick(problem, 3, 512, seed, evaluation={"self_check": False})
    assert found.price == found.policy_value.value > 0


def test_the_greeks_are_the_lattices(monkeypatch):
    def exact(spot=100, years=1):
        return s.lattice(american(s.Put(100), years, spot, 0.3, 0.05), 2001)

    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 4e9)
    greeks = quick(AMERICAN["Put at the money"].build(), 200, 4096, greeks=True).greeks
    down, centre, up = exact(98), exact(), exact(102)
    assert_near(greeks["delta"][0], (up - down) / 4, 0.005)
    assert_near(greeks["gamma"][0], (up - 2 * centre + down) / 4, 0.01)
    assert_near(greeks["theta"], (exact(years=0.98) - exact(years=1.02)) / 0.04, 0.01)
    assert greeks["gamma"][0].std_error < 0.03 * greeks["gamma"][0].value


def test_a_bound_on_the_grid_is_not_offered_as_one_on_the_option(result):
    assert result.bounds is None and result.upper_bound is None
    assert "True price" not in repr(result)


def test_decide_takes_any_time(result):
    for time in (0, 0.0001, 0.3141, 0.77):
        assert result.policy.decide(time, [31, 37]).tolist() == [True, False]
    assert result.policy.decide(1, [39, 41]).tolist() == [True, False]
    with pytest.raises(s.InputError, match="time"):
        result.policy.decide(1.2, [30])


def test_a_call_is_exercised_just_before_its_dividend():
    build, value = AMERICAN["Call with a dividend"]
    found = quick(build(), 200)
    assert_near((found.price, found.std_error), value, 1e-3)
    assert 182 / 365 - JUST_BEFORE in found.exercise_times
    assert found.policy.decide(181 / 365, [125, 95]).tolist() == [True, False]


def test_a_lockout_forbids_early_exercise():
    market = s.BlackScholes(spot=30, volatility=0.2, rate=0.06)
    problem = s.Problem(market, s.Put(40), s.Exercise(1, style="american", first=0.5))
    assert problem.times[1] == 0.5
    assert s.black_scholes(problem) < s.lattice(problem, 2001) < 10
    with pytest.raises(s.InputError, match="outside the exercise period"):
        untrained(problem).decide(0.25, [30])


def test_deep_in_the_money_it_is_worth_its_payoff():
    found = quick(american(s.Put(40), 1, 25, 0.2, 0.06), 30, 4000)
    assert (found.price, found.correction.value) == (15, 0)


def test_heston_agrees_with_finite_differences():
    today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
    rate, nothing = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed()))
        for each in (0.08, 0.0)
    )
    terms = 0.06, 2.0, 0.05, 0.4, -0.6
    model = ql.HestonModel(ql.HestonProcess(rate, nothing, ql.makeQuoteHandle(100), *terms))
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 105), ql.AmericanExercise(today, today + 365)
    )
    option.setPricingEngine(ql.FdHestonVanillaEngine(model, 300, 150, 40))
    problem = s.Problem(
        s.Heston(100, *terms, rate=0.08), s.Put(105), s.Exercise(1, style="american")
    )
    found = quick(problem, 200)
    assert_near((found.price, found.std_error), option.NPV(), 1.5e-3)


def test_many_dates_share_weights_unless_the_recipe_is_the_papers():
    shared = untrained(put(dates=252))
    own = untrained(put(dates=252), objective=Objective(value_network=False))
    assert len(shared.networks.layers[0].weight) == 10
    assert len(own.networks.layers[0].weight) == 251
    found = quick(put(dates=252), 200, 2**14)
    assert_near((found.price, found.std_error), s.lattice(put(dates=252)), 4e-4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"dates": 10}, "dates: do not go with style american"),
        ({"rights": 2}, "rights: above 1 do not go with style american"),
        ({"at_start": False}, "set first"),
    ],
)
def test_terms_that_contradict_continuous_exercise_are_refused(terms, message):
    with pytest.raises(s.InputError, match=message):
        s.Exercise(1, style="american", **terms)


def test_a_process_with_fixed_steps_is_refused():
    with pytest.raises(s.InputError, match="unlike RollingWindow"):
        s.Problem(s.RollingWindow(9, 0.02), s.Forward(1), s.Exercise(4, style="american"))
