"""Solving for one input."""

import csv
import json
import math

import pytest
from helpers import assert_near, on_grid, put

import stopping as s
from stopping.pricing import search
from stopping.problem.rebuilding import Input

QUICK = {
    "trainer": {"max_steps": 150, "enable_progress_bar": False},
    "evaluation": {"paths": 2**15},
}
BOND = """\
problem:
  process: {class_path: HullWhite, init_args: {rate: 3%, mean_reversion: 0.05, volatility: 1%}}
  payoff:
    class_path: CallableBond
    init_args: {face: 100, coupon: 5%, end: 3.5, period: 1, call_price: 100}
trainer: {max_steps: 90, enable_progress_bar: false}
evaluation: {paths: 8192}
"""


def bond(spread):
    return s.Problem(
        s.HullWhite(0.03, 0.05, 0.01), s.CallableBond(100, 0.05, 3.5, 1, 100, spread=spread)
    )


def test_the_volatility_behind_a_lattices_price_is_found_from_far_away():
    found = s.implied(put(), "process.volatility", s.lattice(put(volatility=0.55)), **QUICK)
    assert_near(found, 0.55, 5e-4)
    assert found.std_error < 0.001


def test_fit_finds_a_spread_from_a_clean_price_and_stores_it(command, tmp_path):
    (tmp_path / "bond.yaml").write_text(BOND)
    clean = on_grid(bond(0.017)) - 2.5
    words = "fit", "--config", "bond.yaml", "--solve-for", "payoff.spread", "--target", clean
    found = command(*words, "--clean", "--out", "run", "--greeks", "--json").json
    assert_near(found["implied"]["answer"].values(), 0.017, 1e-3)
    assert json.loads((tmp_path / "run/result.json").read_text())["implied"] == found["implied"]
    assert s.load("run").problem.payoff.discount_spread == found["implied"]["priced_at"]
    again = command(*words, "--clean", "--out", "run")
    assert "is the payoff.spread for a clean price" in again.out
    assert command("report", "run").code == 0


def test_a_book_takes_its_targets_from_a_column(command, tmp_path):
    (tmp_path / "bond.yaml").write_text(BOND)
    (tmp_path / "bonds.csv").write_text(f"id,Mid\nA,{on_grid(bond(0.005))}\nB,\n")
    done = command(
        "book", "--config", "bond.yaml", "bonds.csv", "--solve-for=payoff.spread", "--target=mid"
    )
    first, second = csv.DictReader(done.out.splitlines())
    assert_near((float(first["implied"]), float(first["implied_std_error"])), 0.005, 5e-3)
    assert done.code == 2 and "implied.target: is required" in second["error"]


@pytest.mark.parametrize(
    ("key", "target", "message"),
    [
        ("process.volatility", 4, "a range of values meets 4"),
        ("process.volatility", 3.5, "cannot be reached, since stopping today pays 4"),
        ("process.volatility", 45, "cannot be reached: the price comes no closer than about"),
        ("process.volatilty", 5, "names no input of the problem; there are .*volatility"),
        ("exercise.maturity", 5, "must be a key such as process.volatility"),
        ("payoff.basket", 5, "cannot be varied"),
    ],
)
def test_what_has_no_one_answer_is_refused_with_the_reason(key, target, message):
    with pytest.raises(s.InputError, match=message):
        s.implied(put(), key, target, trainer={"max_steps": 30, "enable_progress_bar": False})


def test_a_target_on_a_flat_stretch_is_refused():
    """The option is knocked out already, whatever its strike."""
    payoff = s.Barrier(s.Put(40), 50, "down_and_out")
    problem = s.Problem(put().process, payoff, s.Exercise(1, 2, at_start=False))
    with pytest.raises(s.InputError, match="a range of values meets 0"):
        s.implied(problem, "payoff.strike", 0, trainer={"max_steps": 6}, evaluation={"paths": 64})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"clean_price": 5}, "applies only to a bond"),
        ({"price": 5, "greeks": True}, "pass out to store the run"),
        ({"price": 5, "trainer": {"devices": 2}}, "on one device"),
        ({}, "or else clean_price"),
    ],
)
def test_no_setting_is_ignored(given, message):
    with pytest.raises(s.InputError, match=message):
        s.implied(put(), "process.volatility", **given)


def test_a_key_reaches_one_asset_a_nested_term_and_a_wrapped_payoff():
    jumps = {"intensity": 1, "mean": -0.1, "volatility": 0.1}
    process = s.BlackScholes(spot={"A.N": 90, "B": 80}, volatility=["20%", "30%"], jumps=jumps)
    problem = s.Problem(process, s.Barrier(s.Put(100, "min"), 50, "down_and_in"), s.Exercise(1, 2))
    keys = {"process.volatility.A.N": 0.2, "process.jumps.mean": -0.1, "payoff.strike": 100}
    for key, value in keys.items():
        assert Input(problem, key).value == value
        moved = Input(problem, f"problem.{key}").set_to(0.25)
        assert {each: Input(moved, each).value for each in keys} == keys | {key: 0.25}
    with pytest.raises(s.InputError, match=r"such as process\.spot\.A\.N"):
        Input(problem, "process.spot")


@pytest.mark.parametrize(
    ("miss", "root"),
    [
        (lambda x: math.exp(x) - 3, math.log(3)),
        (lambda x: max(x, 1.3) - 1.4, 1.4),
        (lambda x: None if x > 1.12 else x**8 - 2.3, 2.3**0.125),
    ],
    ids=["smooth", "flat at the start", "close to what is not allowed"],
)
def test_the_search_finds_a_root(miss, root):
    at = 1.0
    for _ in range(4):
        at, _ = search.nearest(miss, at, miss(at), 1e-6)
    assert at == pytest.approx(root, abs=1e-5)
