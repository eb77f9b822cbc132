"""American options that are exercised on a kink or at a barrier, and those exercised at once."""

import numpy as np
import pytest
import torch
from helpers import assert_near, quick

import stopping as s
from benchmarks.cases import KINKED, american, call_spread
from stopping.errors import StoppingWarning


class Capped(s.Payoff):
    def value(self, time, prices, memory):
        return (prices[:, 0] - 100).clamp(0, 10)


class Digital(s.Payoff):
    def value(self, time, prices, memory):
        return (prices[:, 0] > 110).float()


class Concave(s.Payoff):
    def value(self, time, prices, memory):
        return torch.log(prices[:, 0])


@pytest.mark.parametrize(
    ("payoff", "assets", "kinked"),
    [
        (Capped(), 1, True),
        (Digital(), 1, True),
        (s.Call(100, "min"), 2, True),
        (s.Put(130, "max"), 20, True),
        (Concave(), 1, False),
        (s.Call(100, "max"), 2, False),
        (s.Put(100, "min"), 20, False),
        (s.Put(100, "geometric"), 5, False),
        (s.Barrier(s.Put(100), 80, "down_and_out", 4), 1, False),
    ],
)
def test_a_kink_is_found_from_the_payoffs_values_alone(payoff, assets, kinked):
    problem = american(payoff, 1, 100, 0.2, 0.05, assets=assets)
    assert problem.timeline.american_grid.kinked == kinked


@pytest.mark.parametrize(("spot", "value"), [(100, 6.7983), (109.5, 9.847), (112, 10)])
def test_the_lattice_is_right_on_a_cap(spot, value):
    """The values are those of a knock-out at the cap with the spread as its rebate."""
    assert s.lattice(call_spread(spot), 4001) == pytest.approx(value, rel=5e-4)


@pytest.mark.parametrize("name", KINKED)
def test_the_price_is_corrected_by_the_root_of_the_step(name):
    build, value = KINKED[name]
    found = quick(build(), 250, evaluation={"self_check": False})
    assert_near((found.price, found.std_error), value, 1e-3)
    assert found.policy_value.value < 0.985 * value
    assert found.interval[1] - found.price > 1.96 * found.std_error


@pytest.mark.parametrize(
    "build", [lambda: american(s.Put(100), 1, 50, 0.2, 0.05), lambda: call_spread(130)]
)
def test_where_exercise_today_is_best_everything_is_the_payoffs(build):
    problem = build()
    found, spot = quick(problem, 100, 500, greeks=True), float(problem.probe.market[0, 0])
    payoff, delta = {50: (50, -1), 130: (10, 0)}[spot]
    assert (found.price, found.std_error, found.interval) == (payoff, 0, [payoff, payoff])
    assert found.policy.decide(0, [spot]).all()
    assert (found.greeks["delta"][0].value, found.greeks["theta"].value) == (delta, 0)
    assert not any("nearly the same" in note for note in found.notes)


def test_a_bond_that_is_best_called_now_is_worth_its_call_price():
    bond = s.CallableBond(100, 0.08, 5, 0.5, 100)
    found = quick(
        s.Problem(s.HullWhite(0.03, 0.03, 0.01), bond, s.Exercise(style="american")), 60, 4000
    )
    assert (found.price, found.exercise_probability[0]) == (100, 1)


def test_a_knock_out_that_is_exercised_at_its_barrier_has_the_right_figures():
    payoff = s.Barrier(s.Call(100), 130, "up_and_out", "continuous")
    found = quick(american(payoff, 1, 100, 0.3, 0.05), 150)
    assert_near((found.price, found.std_error), 12.85, 1e-3)
    assert_near(found.european, 1.5033)  # the formula
    assert found.premium.value == pytest.approx(found.price - found.european.value)
    assert sum(found.exercise_probability[:-1]) == pytest.approx(0.389, abs=0.012)
    states = [[129.99, 0], [110, 0], [129.99, 1]]
    assert found.policy.decide(0.5, states).tolist() == [True, False, False]
    alive = np.column_stack((np.linspace(120, 129.99, 50), np.zeros(50)))
    assert found.policy.continuation(0.5, alive).max() <= 30
    assert found.policy.continuation(0.5, states)[2] == 0
    with pytest.warns(StoppingWarning, match="1 of 2 states lie beyond the continuous barrier"):
        assert found.policy.continuation(0.5, [[131, 0], [130, 0]]).tolist() == [0, 30]
    with pytest.raises(s.InputError, match="the columns are asset_1, breached"):
        found.policy.decide(0.5, [[100]])


@pytest.mark.filterwarnings("ignore:The correction for")
def test_figures_that_the_grid_blurs_near_a_kink_say_so(monkeypatch):
    """With no dividend, whoever can act at any instant waits for the cap of 110."""
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1)
    monkeypatch.setattr("stopping.effort.pricing.FEWEST_BUMPED", 64)
    found = quick(call_spread(108), 250, 2000, greeks=True, evaluation={"self_check": False})
    assert any("close to a kink" in note for note in found.notes)
    with pytest.warns(StoppingWarning, match="1 of 4 states are exercised just short.* row 1"):
        assert found.policy.decide(0.5, [104, 109.8, 110, 115]).tolist() == [False, *[True] * 3]
    with pytest.warns(StoppingWarning, match="those of exercise on the policy's grid"):
        found.policy.continuation(0.5, [104])
    far = s.price(found, problem=call_spread(100), paths=200, greeks=True, self_check=False)
    assert not any("close to a kink" in note for note in far.notes)


def test_a_policy_keeps_its_grids_in_a_market_that_is_far_from_the_kink():
    near, far = call_spread(), call_spread(30)
    assert not far.timeline.american_grid.kinked
    policy = quick(near, 5, 100, evaluation={"self_check": False}).policy
    moved = s.price(policy, problem=far, paths=100, self_check=False)
    assert_near((moved.price, moved.std_error), 0)
    assert len(moved.exercise_times) == near.last + 1
