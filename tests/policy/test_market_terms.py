"""Decisions from curves and as rates, and a stored policy on later days and in another order."""

import re

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import assert_near, on_grid, quick

import stopping as s
from benchmarks import quote_cases as cases
from stopping.policy.exercise_rates import exercise_rates

QUIET = {"enable_progress_bar": False}


@pytest.fixture(scope="module")
def payer(tmp_path_factory):
    out = tmp_path_factory.mktemp("payer") / "run"
    return out, quick(cases.yearly(0.008), 400, out=out).policy


def zero_rates(problem, time, states, years):
    bonds = problem.process.bonds(time, states, time + np.array(years, float)).double().numpy()
    return {f"{n}Y": -np.log(bonds[:, i]) / n for i, n in enumerate(years)}


def test_exercise_begins_at_the_rates_of_a_grid(payer):
    found = [each.edge for each in exercise_rates(payer[1])]
    assert found == pytest.approx(cases.exercise_rates("payer"), abs=3e-4)


def test_the_report_shows_those_rates_and_the_dearest_european(payer, command):
    assert command("report", payer[0]).code == 0
    page = (payer[0] / "report.html").read_text()
    shown = [float(rate) / 100 for rate in re.findall(r"<td>above ([\d.]+)%", page)]
    assert shown == pytest.approx(cases.exercise_rates("payer"), abs=4e-4)
    assert "Dearest European" in page and "<td></td>" not in page.partition("<h2>Terms")[0]


@pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
@pytest.mark.parametrize(
    "model",
    [
        s.HullWhite(cases.CURVE, 0.03, 0.008),
        s.HullWhite(cases.CURVE, [0.03, 0.5], [0.008, 0.006], -0.5),
        s.LiborMarketModel(
            rate=cases.CURVE, period=1, end=6, volatility=0.2, correlation={"decay": 0.1}
        ),
    ],
    ids=["one factor", "two", "libor"],
)
@pytest.mark.parametrize(
    "deal",
    [
        s.Swaption("receiver", 0.035, 100, 1, 6, 1),
        s.CallableBond(100, 0.045, 6, 1, 100, spread=0.01),
    ],
    ids=type,
)
def test_a_curve_of_the_model_gets_the_answer_of_its_state(model, deal):
    policy = quick(s.Problem(model, deal), 60, 64, evaluation={"self_check": False}).policy
    states = list(policy.problem.pilot(200))[2][0].market
    curves = zero_rates(policy.problem, 2, states, [1, 2, 3, 4])
    by_state, by_curve = policy.decide(2, states.numpy()), policy.decide(2, curves)
    assert 0.05 < by_state.mean() < 0.95 and (by_state != by_curve).mean() < 0.03
    waiting = [policy.continuation(2, each) for each in (states.numpy(), curves)]
    assert np.median(abs(np.subtract(*waiting))) < 0.03


@pytest.mark.parametrize(
    ("zero_rates", "exercise"),
    [([0.03, 0.045, 0.05], False), ([0.07, 0.06, 0.05], True), ([0.02, 0.03, 0.06], False)],
    ids=["rising", "inverted", "steep"],
)
def test_a_curve_of_another_shape_is_decided_as_a_grid_on_it_would(payer, zero_rates, exercise):
    curve = {"times": [1, 3, 7], "values": zero_rates, "kind": "zero"}
    later = s.Problem(s.HullWhite(curve, 0.03, 0.008), s.Swaption("payer", 0.04, 100, 1, 7, 1))
    assert payer[1].continuation(3, curve)[0] == pytest.approx(on_grid(later), abs=0.03)
    assert payer[1].decide(3, curve).tolist() == [exercise]


def test_a_bond_on_an_inverted_curve_is_worth_what_a_grid_on_it_gives():
    def bond(curve, end):
        deal = s.CallableBond(100, 0.05, end, 1, 100, spread=0.01)
        return s.Problem(s.HullWhite(curve, 0.03, 0.008), deal)

    curve = {"times": [1, 3, 6], "values": [0.05, 0.04, 0.033], "kind": "zero"}
    policy = quick(bond(cases.CURVE, 8), 300, 64).policy
    assert policy.continuation(2, curve)[0] == pytest.approx(on_grid(bond(curve, 6)), abs=0.03)


def test_curves_come_as_columns_of_a_file_or_of_a_frame(payer, command, tmp_path):
    (tmp_path / "curves.csv").write_text("time,desk,10Y,1Y\n3,A,7%,7%\n3,B,4.1%,4.1%\n9,C,5%,5%\n")
    lines = command("decide", payer[0], "curves.csv").out.splitlines()[1:]
    assert [line.rpartition(",")[2] for line in lines] == ["exercise", "hold", "exercise"]
    assert float(lines[2].split(",")[-2]) == pytest.approx(100 * (1 - 1.04 * np.exp(-0.05)), 1e-5)
    frame = pd.read_csv(tmp_path / "curves.csv")[:2]
    assert payer[1].decide(3, frame).tolist() == [True, False]


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ({"1Y": 3, "10Y": 4}, "write 0.03 or 3%"),
        ({"6M": 0.03, "2Y": 0.03}, "give a longer curve"),
        ({"swap_rate": 0.05}, "it needs zero rates under tenors"),
    ],
)
def test_a_curve_that_cannot_be_meant_is_refused(payer, curve, message):
    with pytest.raises(s.InputError, match=message):
        payer[1].decide(3, curve)


def test_a_curve_that_a_market_model_cannot_follow_draws_a_warning():
    model = s.LiborMarketModel(rate=cases.CURVE, period=1, end=10, volatility=0.2)
    policy = quick(s.Problem(model, s.Swaption("payer", 0.04, 100, 1, 10, 1)), 10, 64).policy
    with pytest.warns(UserWarning, match="the model misses by more than 20 basis points"):
        policy.decide(2, {"1Y": 0.02, "4Y": 0.02, "8Y": 0.06})


@pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
@pytest.mark.parametrize(("days", "rights", "owed"), [(8, 4, 2), (16, 14, 5)])
def test_a_swing_is_followed_to_its_end_with_one_policy(days, rights, owed):
    policy = quick(cases.swing_on_a_later_day(0, days, 20, rights, owed), 150, 64).policy
    for day, (state, _) in list(enumerate(policy.problem.pilot(2)))[1:]:
        spot = float(state.market[0, 0])
        today = cases.swing_on_a_later_day(day, days, spot, rights, owed)
        found = s.price(policy, problem=today, paths=2048, trainer=QUIET)
        takes = policy.decide(day / 365, [spot], rights_left=rights)[0]
        assert found.exercise_probability[0] == takes or day == days
        assert found.gap.value < 0.02 + 0.002 * abs(found.price)
        assert found.std_error < 0.03
        rights, owed = rights - takes, max(owed - takes, 0)
        if not rights:
            break
    assert owed == 0


def test_the_last_right_of_a_swing_is_worth_a_bermudan():
    market = s.BlackScholes(spot=36, volatility=0.2, rate=0.06)
    swing = quick(s.Problem(market, s.Put(40), s.Exercise(1, 5, rights=3)), 300, 64).policy
    rest = s.Problem(market, s.Put(40), s.Exercise(0.6, 3, at_start=False))
    found = s.price(swing, problem=rest, paths=2**14, trainer=QUIET)
    assert_near((found.price, found.std_error), s.lattice(rest), 1e-3)
    with pytest.raises(s.InputError, match="number of rights"):
        s.price(swing, problem=s.Problem(market, s.Put(40), s.Exercise(1, 5, rights=4)))


def test_assets_in_another_order_get_the_same_price():
    def listed(order):
        names, pick = np.array(["A", "B", "C"])[order].tolist(), lambda each: np.array(each)[order]
        market = s.BlackScholes(
            spot=dict(zip(names, pick([100, 90, 50]), strict=True)),
            volatility=pick([0.1, 0.2, 0.4]),
            correlation=np.array([[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]])[np.ix_(order, order)],
            cash_dividends=[{"time": 0.4, "amount": pick([5, 0, 1])}],
        )
        payoff = s.Average(s.Call(20, weights=pick([1, -0.5, -0.7])))
        return s.Problem(market, payoff, s.Exercise(1, 3))

    first = quick(listed([0, 1, 2]), 30, 2000)
    with pytest.warns(UserWarning, match="put in the policy's order: A, B, C"):
        moved = s.price(first, problem=listed([2, 0, 1]), paths=2000, trainer=QUIET)
    with pytest.warns(UserWarning, match="put in the policy's order"):
        started = quick(listed([1, 2, 0]), 0, 2000, start_from=first)
    assert [moved.price, started.price] == pytest.approx([first.price] * 2, rel=1e-5)
    assert torch.equal(started.policy.mean, first.policy.mean)
