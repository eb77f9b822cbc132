"""A policy away from today's spot: its region, the value of waiting, and carrying it over."""

import json
import shutil

import numpy as np
import pytest
from helpers import assert_near, max_call, put, quick

import stopping as s
from stopping.errors import StoppingWarning
from stopping.pricing.lattice import backward_induction

QUIET = {"enable_progress_bar": False}


def test_waiting_is_worth_what_the_lattice_says_on_every_date(put_run):
    policy, spots, dates = put_run[1].policy, np.linspace(0.6, 1.4, 17) * 36, []

    def compare(date, x, _, waiting):
        exact = np.interp(np.log(spots), x, waiting) * np.exp(0.06 * date / 5)
        assert policy.continuation(date / 5, spots) == pytest.approx(exact, abs=0.0025 * 40)
        dates.append(date)

    backward_induction(put(), 4001, compare)
    assert dates == [4, 3, 2, 1, 0]


def test_today_is_decided_at_other_spots(put_run):
    policy = put_run[1].policy
    assert policy.decide(0, [20, 30, 36, 50]).tolist() == [True, True, False, False]
    with pytest.warns(StoppingWarning, match="far outside"):
        policy.decide(0, [3000])


def test_without_a_region_another_start_is_refused():
    policy = quick(put(), 5, 100, model={"region": False}).policy
    with pytest.raises(s.InputError, match="starting state"):
        policy.decide(0, [30])


def test_decide_prints_the_value_of_waiting(command, put_run, tmp_path):
    (tmp_path / "s.csv").write_text("time,asset_1\n0,30\n0,40\n")
    header, *rows = command("decide", put_run[0], "s.csv", "--values").out.splitlines()
    assert header == "time,asset_1,payoff,continuation,decision"
    assert float(rows[1].split(",")[3]) == pytest.approx(s.lattice(put(40)), abs=0.05)


@pytest.mark.parametrize("spot", [33, 39.6])
def test_the_stored_rule_prices_a_moved_spot(put_run, spot):
    policy = put_run[1].policy
    moved = s.price(policy, problem=put(spot), paths=2**16, trainer=QUIET)
    assert_near((moved.price, moved.std_error), s.lattice(put(spot)), 2e-4)
    assert policy.problem.process.origin.array == 36


def test_the_self_check_says_when_to_train_again(put_run):
    with pytest.warns(StoppingWarning, match="train again"):
        moved = s.price(put_run[1], problem=put(volatility=0.6), paths=2**14, trainer=QUIET)
    assert moved.price < s.lattice(put(volatility=0.6))


def test_evaluate_in_another_market_keeps_the_runs_own_result(command, put_run, tmp_path):
    run = shutil.copytree(put_run[0], tmp_path / "run")
    before = (run / "result.json").read_text()
    moved = command("evaluate", run, "--problem.process.spot=38", "--json").json
    assert_near((moved["price"], moved["std_error"]), s.lattice(put(38)), 2e-4)
    assert (run / "result.json").read_text() == before


@pytest.mark.parametrize(
    "problem",
    [
        put(volatility=0.25),
        s.Problem(put().process, s.Put(40), s.Exercise(times=[0.1, 0.3, 0.5, 0.7], at_start=False)),
    ],
    ids=["volatility", "a date gone"],
)
def test_a_short_training_starts_from_another_policy(put_run, problem):
    found = s.solve(problem, start_from=put_run[1], trainer=QUIET, evaluation={"paths": 2**16})
    assert_near((found.price, found.std_error), s.lattice(problem), 2e-4)


def test_fit_starts_from_a_stored_run(command, put_run, tmp_path):
    flags = "--problem.process.spot=37", "--start-from", put_run[0], "--trainer.max_steps=0"
    found = command("fit", "--config", put_run[0] / "config.yaml", "--out", "new", "--json", *flags)
    assert_near((found.json["price"], found.json["std_error"]), s.lattice(put(37)), 2e-4)
    assert json.loads((tmp_path / "new/run.json").read_text())["start_from"]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (max_call(2), "payoff is Put, and this problem's is Call"),
        (s.Problem(s.Heston(36, 0.04, 1, 0.04, 0.3, 0), s.Put(40), s.Exercise(1, 5)), "Heston"),
        (s.Problem(put().process, s.Put(40), s.Exercise(1, 5, rights=2)), "number of rights"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused_with_the_reason(put_run, problem, message):
    with pytest.raises(s.InputError, match=message):
        s.solve(problem, start_from=put_run[1])
    with pytest.raises(s.InputError, match=message):
        s.price(put_run[1], problem=problem)
