"""Structured notes against grids and formulas, and their terms as they are read."""

import math
from statistics import NormalDist

import numpy as np
import pytest
import torch
from helpers import assert_near, held_to_maturity, mean_and_error, quick

import stopping as s
from benchmarks.note_cases import NOTES, QUARTERS, market, note
from benchmarks.note_grid import Grid, ssvi
from stopping.kernels.streams import Stream
from stopping.policy.settings import Inputs
from stopping.policy.value import basis, plain_basis
from stopping.problem import leaps
from stopping.problem.smiles import black
from stopping.simulation.choice import choose_view
from stopping.simulation.plain import Simulator

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
NEVER = {"call": "none", "first_call": None}
STILL = s.BlackScholes(spot=100, volatility=0)
TODAY = s.Exercise(valuation_date="2027-01-04")


def listed(dates, **changes):
    return note(**{"end": None, "observations": dates, "first_call": None} | changes)


@pytest.mark.parametrize(
    ("name", "assets", "smile"),
    [
        ("issuer's call", 1, True),
        ("issuer's call, memory", 3, False),
        ("autocall, memory", 1, True),
        ("spread of 80bp", 1, False),
        ("paid 5 days later", 1, False),
        ("daily knock-in", 1, False),
    ],
)
def test_notes_are_the_grids(name, assets, smile):
    changes, *values = NOTES[name]
    found = quick(s.Problem(market(assets, smile), note(**changes)), 200, 2**14)
    assert_near((found.price, found.std_error), values[smile][assets], slack=2e-4)
    assert found.exercise_times == pytest.approx(QUARTERS) and found.exercise_probability[0] == 0


def test_the_bound_leaves_out_dates_without_a_call():
    """With so high a coupon, the issuer would call at the first observation if it could."""
    problem = s.Problem(market(1, False), listed([0.5, 1, 1.5], coupon=20, calls=[1]))
    found, exact = quick(problem, upper_bound=True), Grid(ssvi(0.2)).note([0.5, 1, 1.5], [1], 20)
    assert found.bounds[0] - 0.01 < exact < found.bounds[1] + 0.01 and np.ptp(found.bounds) < 0.1
    assert found.policy.decide(0.5, [100]).tolist() == [False]
    assert found.policy.continuation(0.5, [100]) > 110
    assert_near(s.longstaff_schwartz(problem, 5000, 20_000), exact, slack=1e-3)


def test_an_autocalls_chances_are_the_formulas():
    problem = s.Problem(market(1, False), listed([1, 2], call="auto", autocall_level=1.05))
    found = quick(problem, 50, 2**16, upper_bound=True)
    called = NormalDist(0.005, 0.2).cdf(math.log(1.05))
    z = np.linspace(-8, (math.log(1.05) - 0.005) / 0.2, 2001)
    below = [NormalDist(0.01 + 0.2 * each, 0.2).cdf(math.log(0.6)) for each in z]
    lost = np.trapezoid(below * np.exp(-z * z / 2), z) / math.sqrt(2 * math.pi)
    assert found.exercise_probability[0] == pytest.approx(1 - called, abs=4 * 0.5 / 256)
    assert found.expected_life == pytest.approx(1 + called, abs=4 * 0.5 / 256)
    assert found.loss_probability == pytest.approx(lost, abs=4 * lost**0.5 / 256)
    assert found.bounds == pytest.approx(found.interval)
    assert found.policy.decide(1, [104.9, 105, 130]).tolist() == [False, True, True]
    assert not any(each.requires_grad for each in found.policy.networks.parameters())
    assert_near(s.longstaff_schwartz(problem, 100, 50_000), found.price)


@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        ({"initial": 125, "call": "auto", "autocall_level": [1, 0.8, 0.7]}, 100 + 2 * 2.25),
        ({"initial": 200, "call": "auto", "autocall_level": [1, 1, 1, 0.5]}, 100),
        ({"initial": 200, "call": "auto"}, 50),
        ({"initial": 200, "strike": 0.8}, 62.5),
        ({"initial": 125, "knock_in": None, "strike": 1}, 80 + 4 * 2.25),
        ({"initial": 200, "knock_in": None}, 100),
        ({"initial": 125, "monitoring": 8, "knocked_in": True}, 80 + 4 * 2.25),
        ({"initial": 125, "monitoring": 8}, 100 + 4 * 2.25),
        ({"memory": True, "coupon_barrier": [2, 2, 1, 2], "unpaid_coupons": 2}, 100 + 5 * 2.25),
        ({"coupon": [1, 2, 3, 4]}, 110),
    ],
)
def test_what_it_pays_if_nothing_moves(terms, paid):
    problem = s.Problem(STILL, listed([1, 2, 3, 4], **NEVER | terms))
    assert quick(problem, 0, 64).price == pytest.approx(paid)


def test_a_note_on_a_file_of_paths():
    paths = s.Scenarios(np.tile([100.0, 65, 110, 50], (100, 1)), times=[0, 1, 2, 3])
    payoff = listed([1, 2, 3], call="auto", memory=True)
    assert s.solve(s.Problem(paths, payoff), trainer={"max_steps": 5}).price == 104.5


def test_an_observation_today_counts():
    dates = ["2026-10-05", "2027-01-04", "2027-04-05"]
    owed = {"memory": True, "unpaid_coupons": 1, "call": "auto"}
    called = quick(s.Problem(STILL, listed(dates, **owed), TODAY), 0, 64, upper_bound=True)
    assert (called.price, called.expected_life) == (104.5, 0) and called.bounds == [104.5] * 2
    goes_on = quick(s.Problem(STILL, listed(dates, **owed, initial=110), TODAY), 0, 64)
    assert goes_on.price == pytest.approx(106.75) and goes_on.exercise_probability == [0, 1]


def test_a_first_call_may_be_given_by_its_payment_date():
    dates = {"payments": ["2027-04-09", "2027-07-09", "2027-10-08"], "end": "2027-10-08"}
    observed = ["2027-04-05", "2027-07-06", "2027-10-04"]
    for call in ({"first_call": "2027-07-09"}, {"calls": ["2027-07-09"]}, {"calls": observed[1:]}):
        events = s.Problem(STILL, listed(observed, **dates, **call), TODAY).terms().events
        assert [e["date"] for e in events if e["event"] == "call"] == ["2027-07-06"]


def test_a_count_of_observations_follows_the_calendar():
    problem = s.Problem(STILL, note(end="2028-01-04", observations=4), TODAY)
    assert list(map(str, problem.timeline.dates()[1:3])) == ["2027-04-04", "2027-07-04"]


def test_a_moved_market_keeps_the_initial_levels(command):
    found = quick(s.Problem(market(1, False), note(initial=None)), 20, 2000, out="run")
    assert command("evaluate", "run", "--problem.process.spot=70", "--json").json["price"] < 90
    with pytest.warns(UserWarning, match="initial levels have changed"):
        s.price(
            found.policy, problem=s.Problem(market(1, False, spot=70), note(initial=None)), paths=64
        )


@pytest.mark.parametrize("smile", [False, True])
def test_a_leap_is_its_steps(smile, monkeypatch):
    problem = s.Problem(
        market(2, smile), note(**NEVER, end=1, observations=2, monitoring=40, knock_in=0.8)
    )
    assert problem.can_leap
    leaping, error = held_to_maturity(problem, 50_000)
    monkeypatch.setattr("stopping.problem.leaps.can_leap", lambda *_: False)
    assert_near((leaping, error * 2**0.5), held_to_maturity(problem, 50_000)[0])


def test_the_compiled_mixing_is_that_of_torch():
    process = market(3, correlation={"loadings": [[0.9], [0.5], [-0.3]]})
    noise = torch.randn(300, 5 * 4, generator=torch.Generator().manual_seed(0))
    given = process.correlation, noise, np.linspace(0.1, 0.5, 5)
    torch.testing.assert_close(leaps.mixed(*given), leaps.plain_mixed(*given))


@pytest.mark.parametrize("correlation", [0.7, 0, -0.4, 1])
def test_every_bet_is_fair(correlation):
    problem = s.Problem(market(3, correlation=correlation), note(observations=3, call="auto"))
    view = choose_view(problem, Inputs())
    shocks = Simulator(view).paths(Stream(0, "test"), 0, 50_000).shocks
    terms = basis(shocks, 1, view.hedge.bets)
    torch.testing.assert_close(terms, plain_basis(shocks, 1, view.hedge.bets), atol=1e-4, rtol=1e-5)
    assert terms[2, :, -view.hedge.bets :].std(0).min() > 0.1
    for term in terms[2].T[1:]:
        assert_near(mean_and_error(term), 0)


def test_greeks_are_steady_beside_a_barrier():
    def grid(spot=61.0, volatility=0.2):
        return Grid(ssvi(volatility, -0.7, 1.1), spot).note([0.05, 0.3], [0.05], 2.25)

    found = quick(
        s.Problem(market(1, spot=61), listed([0.05, 0.3])), 200, 2**14, greeks=True
    ).greeks
    up, down = grid(61.25), grid(60.75)
    assert_near(found["delta"][0], 2 * (up - down), slack=0.005)
    assert_near(found["gamma"][0], 16 * (up + down - 2 * grid()), slack=0.01)
    assert_near(found["vega"][0], 250 * (grid(61, 0.202) - grid(61, 0.198)), slack=0.005)
    assert found["gamma"][0].std_error < 0.03 * abs(found["gamma"][0].value)


def test_theta_earns_the_spread():
    problem = s.Problem(market(1, False), s.StructuredNote(100, 1, 1, spread=0.02))
    found = quick(problem, 0, 64, greeks=True)
    assert found.greeks["theta"].value == pytest.approx(0.06 * found.price, rel=1e-3)


def test_a_digitals_theta_is_its_smiles():
    def digital(years):
        k = math.log(75 / 92) - 0.025 * years + np.array([-1e-4, 1e-4])
        puts = black.time_value(k, np.sqrt(ssvi(0.2, -0.7, 1.1)(years, k)))
        return math.exp(-0.04 * years) * (
            100 + 100 * (1 - np.diff(puts)[0] / np.diff(np.exp(k))[0])
        )

    payoff = s.StructuredNote(100, 0.5, 1, coupon=100, coupon_barrier=0.75, initial=100)
    found = quick(s.Problem(market(1, spot=92), payoff), 200, 2**14, greeks=True)
    assert_near(found.greeks["theta"], (digital(0.499) - digital(0.501)) / 0.002, slack=0.02)


def test_a_state_may_say_true_and_a_daily_knock_in_takes_two_rows(command, tmp_path):
    problem = s.Problem(market(1, False), listed([0.5, 1], monitoring="daily"))
    assert sum("knock-in" in row["event"] for row in problem.terms().events) == 2
    quick(problem, 0, 64, out="run")
    (tmp_path / "states.csv").write_text("time,asset_1,knocked_in\n1,80,TRUE\n1,80,false\n")
    lines = command("decide", "run", "states.csv").out.split()[1:]
    assert [line.split(",")[3] for line in lines] == ["80", "100"]


def test_correlation_risk_is_the_grids():
    found = quick(s.Problem(market(2, False, correlation=0.75), note()), 200, 2**11, greeks=True)
    assert_near(found.greeks["correlation_risk"], (99.2647 - 98.9900) / 0.1, slack=0.03)


def test_an_exported_rule_decides_alike():
    policy = quick(s.Problem(market(2), listed([0.5, 1], coupon=5)), 30, 64).policy
    states = torch.tensor([[130.0, 140], [65, 90], [100, 100]])
    assert policy.export().module()(torch.tensor(0), states).tolist() == [True, False, True]
    assert policy.decide(0.5, states).tolist() == [True, False, True]


PAST = ["2026-10-05", "2027-04-05"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"coupon": "9%"}, "not a rate"),
        ({"knock_in": 60}, "for 60% write 0.6"),
        ({"autocall_level": 1}, "needs call: auto"),
        ({"call": "auto", "autocall_level": [1, 0.9]}, "2 entries for 10 call dates"),
        ({"first_call": 4}, "not an observation's number"),
        ({"first_call": None, "calls": [0.6]}, "neither an observation nor a payment date"),
        ({"observations": [1, 2]}, "end: is neither the last observation"),
        ({"payments": [1, 2]}, "2 dates for 12 observations"),
        ({"payments": 5}, "a lag such as 5 days"),
        ({"unpaid_coupons": 2}, "without memory"),
        ({"knocked_in": True}, "needs monitoring"),
        ({"monitoring": "continuous"}, "a count, a list of times or daily"),
        ({"initial": [100, 100]}, "2 entries"),
        (
            {"observations": PAST, "end": None, "first_call": None, "initial": None},
            "initial: is req",
        ),
        ({"observations": PAST[:1], "end": None}, "nothing is left to price"),
    ],
)
def test_terms_that_cannot_be_meant_are_refused(terms, message):
    with pytest.raises(s.InputError, match=message):
        s.Problem(STILL, note(**terms), TODAY)


@pytest.mark.parametrize(
    ("terms", "remark"),
    [
        ({"coupon": 0.002}, "read as 0.00% a year"),
        ({"initial": 1}, "initial is in the unit of the prices"),
        ({"memory": True}, "set unpaid_coupons"),
        ({"monitoring": "daily"}, "set knocked_in"),
        ({"observations": ["2027-01-01", "2027-04-05"], "payments": "5 days"}, "not in the price"),
    ],
)
def test_what_may_be_misread_is_said(terms, remark):
    assert any(remark in each for each in s.Problem(STILL, listed(PAST, **terms), TODAY).notes)


def test_a_note_takes_no_other_terms():
    for exercise in (s.Exercise(3, 12), s.Exercise(style="american"), s.Exercise(rights=2)):
        with pytest.raises(s.InputError, match="exercise"):
            s.Problem(STILL, note(), exercise)
    with pytest.raises(s.InputError, match="takes no further terms"):
        s.Coupons(note(), 1)
