"""Labelled values are matched by name, and a part is a value."""

import math
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import put, quick, states, untrained
from hypothesis import given
from hypothesis import strategies as st

import stopping as s
from stopping.errors import StoppingWarning
from stopping.runs.schema import build_problem, describe

NAMES = ["AAA", "ON", "0700"]
MATRIX = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
LOADINGS = np.array([[0.8, 0.1], [0.5, -0.6], [-0.2, 0.7]])
VALUES = {
    "spot": [100.0, 50, 20],
    "volatility": [0.1, 0.2, 0.3],
    "yield": [0.01, 0.02, 0.03],
    "dividend": [3.0, 2, 1],
    "weights": [1.0, -1, -2],
}


def spread(label, correlation):
    market = s.BlackScholes(
        spot=label("spot"),
        volatility={"times": [0.5, 1], "values": [label("volatility"), label("volatility")]},
        dividend_yield=label("yield"),
        cash_dividends=[{"time": 0.4, "amount": label("dividend")}],
        correlation=correlation,
        names=NAMES,
    )
    return s.Problem(market, s.Put(10, weights=label("weights")), s.Exercise(1, 2))


@given(st.data(), st.sampled_from(["mapping", "series", "frame"]), st.booleans())
def test_permuting_labelled_inputs_leaves_the_problem_unchanged(data, form, factors):
    def order():
        return data.draw(st.permutations(NAMES))

    def label(key):
        series = pd.Series(VALUES[key], NAMES)[order()]
        return {"mapping": series.to_dict(), "series": series, "frame": series.to_frame()}[form]

    frame = pd.DataFrame(MATRIX, NAMES, NAMES).loc[order(), order()]
    if factors:
        frame = pd.DataFrame(LOADINGS, NAMES).loc[order()]
    matrix = frame.to_dict("index") if form == "mapping" else frame
    labelled = spread(label, {"loadings": matrix} if factors else matrix)
    expected = states(spread(VALUES.get, {"loadings": LOADINGS} if factors else MATRIX), 20)
    assert torch.equal(states(labelled, 20), expected)
    assert torch.equal(states(build_problem(describe(labelled, {}), False), 20), expected)


def test_the_first_labelled_argument_gives_the_order_and_any_case_matches():
    market = s.BlackScholes(spot={"B": 1, "A": 2}, volatility={"a": "10%", "b": "30%"})
    assert (market.names, market.volatility.values.tolist()) == (("B", "A"), [[0.3, 0.1]])
    matrix = pd.DataFrame([[0.1, 0], [0, 0.3]], ["A", "B"])
    again = s.BlackScholes(spot={"B": 1, "A": 2}, volatility_matrix=matrix)
    assert again.volatility.values.tolist() == [[0.3, 0.1]]


def test_labels_that_disagree_are_refused_with_the_names():
    with pytest.raises(s.InputError, match=r"volatility: .* lacks B and has the unknown C"):
        s.BlackScholes(spot={"A": 1, "B": 2}, volatility={"A": 0.1, "C": 0.2})
    market = s.BlackScholes(spot={"A": 1, "B": 2}, volatility=0.2)
    payoff = s.Barrier(s.Put(1, weights={"A": 1, "Z": 1}), 9, "up_and_out")
    with pytest.raises(s.InputError, match=r"weights: .* lacks B and has the unknown Z"):
        s.Problem(market, payoff, s.Exercise(1, 1))


def test_an_order_that_is_a_guess_draws_a_warning():
    with pytest.warns(StoppingWarning, match="dividend_yield has no labels"):
        s.BlackScholes(spot={"A": 1, "B": 2}, volatility={"B": 1, "A": 2}, dividend_yield=[0, 0.1])
    market = s.BlackScholes(spot=[1, 2], volatility=0.2)
    with pytest.warns(StoppingWarning, match="the assets have no names"):
        s.Problem(market, s.Put(1, weights={"B": 1, "A": 2}), s.Exercise(1, 1))


def test_decide_matches_columns_by_name():
    problem = spread(VALUES.get, MATRIX)
    policy, raw = quick(problem, 30, 100).policy, states(problem, 300)[1, :, :3].numpy()
    expected, frame = policy.decide(0.5, raw), pd.DataFrame(raw, columns=NAMES).assign(desk="x")
    assert 0 < expected.mean() < 1
    for table in (frame.iloc[:, ::-1], frame[NAMES[::-1]].to_dict("list"), pd.DataFrame(raw)):
        assert (policy.decide(0.5, table) == expected).all()
    assert policy.decide(0.5, frame.iloc[7][NAMES[::-1]]).tolist() == [expected[7]]
    with pytest.raises(s.InputError, match="no columns named ON"):
        policy.decide(0.5, frame.drop(columns="ON"))


def test_names_stay_text_in_a_config_and_in_a_flag(command, tmp_path):
    (tmp_path / "c.yaml").write_text("""
problem:
  process:
    class_path: blackscholes
    init_args: {names: [ON, 0700, NO], spot: {NO: 3, ON: 1, 0700: 2}, volatility: 20%}
  payoff: {class_path: put, init_args: {strike: 2, basket: Min}}
  exercise: {valuation_date: 4 Jan 2027, dates: [19-Mar-2027], day_count: Act/365}
model: {network: {activation: ReLU}, objective: {warm_start: 50%}}
trainer: {max_steps: 1}
evaluation: {paths: 100}
""")
    assert command("fit", "--config", "c.yaml", "--out", "a").code == 0
    process = s.load("a").problem.process
    assert (process.names, process.origin.array.tolist()) == (("ON", "0700", "NO"), [1, 2, 3])
    flag = "--problem.process.names=[NO, ON, 0700]"
    assert command("fit", "--config", "c.yaml", "--out", "b", flag).code == 0
    assert s.load("b").problem.process.origin.array.tolist() == [3, 1, 2]


@pytest.mark.parametrize("strike", ["4000%", torch.tensor(40), np.float32(40), Decimal(40)])
def test_a_number_of_any_kind(strike, tmp_path):
    quick(put(strike=strike), 0, 100, out=tmp_path / "run")
    assert s.load(tmp_path / "run").problem.payoff.strike == 40


class Weighted(s.Payoff):
    def __init__(self, weights, shape=abs):
        self.weights, self.shape = weights, shape

    def value(self, time, prices, memory):
        return self.shape(prices @ prices.new_tensor(self.weights))


def test_a_part_keeps_the_values_that_it_was_built_with():
    spot, weights = [36.0, 30.0], [1.0, -1.0]
    market, payoff = s.BlackScholes(spot=spot, volatility=0.2), Weighted(weights)
    spot[0] = weights[0] = math.nan
    market.arguments()["spot"][1] = math.nan
    assert market.arguments()["spot"] == [36, 30]
    assert payoff.weights == payoff.arguments()["weights"] == [1, -1]
    problem = pickle.loads(pickle.dumps(s.Problem(market, s.Put(1, "min"), s.Exercise(1, 1))))
    for part, name in (market, "spot"), (problem.payoff, "strike"), (problem, "process"):
        with pytest.raises(s.InputError, match=f"{name}: cannot be changed"):
            setattr(part, name, 30)
    payoff.weights = [2.0, 0.0]
    assert payoff.arguments()["weights"] == [2, 0]


@pytest.mark.parametrize("matrix", [torch.tensor(MATRIX), pd.DataFrame(MATRIX)])
def test_what_works_without_out_works_with_it(matrix, tmp_path):
    market = s.BlackScholes(spot=torch.ones(3), volatility=0.2, correlation=matrix)
    problem = s.Problem(market, Weighted([1, -1, 0], lambda x: x.relu()), s.Exercise(1, 2))
    stored = quick(problem, 2, 100, out=tmp_path / "run")
    assert stored.price == quick(problem, 2, 100).price
    assert s.load(tmp_path / "run", problem=problem).unit == stored.policy.unit


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda: s.solve("put"), "problem"),
        (lambda: s.solve(put(), out=3), "out"),
        (lambda: s.solve(put(), seed="one"), "seed"),
        (lambda: s.solve(put(), evaluation=3), "evaluation"),
        (lambda: s.solve(put(), model=3), "model"),
        (lambda: s.price(put()), "policy"),
        (lambda: s.load(None), "directory"),
        (lambda: s.lattice(3), "problem"),
        (lambda: s.black_scholes(3), "problem"),
        (lambda: s.longstaff_schwartz(3), "problem"),
        (lambda: s.Problem(s.Put(1), s.Put(1), s.Exercise(1, 1)), "process"),
        (lambda: s.Problem(put().process, s.Put(1), 3), "exercise"),
        (lambda: s.BlackScholes(spot=1, volatility=0.1, correlation=None), "correlation"),
        (lambda: s.BlackScholes(spot=1, volatility=0.1, names="AB"), "names"),
        (lambda: s.Scenarios(3), "path"),
        (lambda: untrained(put()).decide(None, [1]), "time"),
        (lambda: untrained(put()).decide(0.2, "high"), "states"),
    ],
)
def test_a_wrong_type_names_its_argument(call, key):
    with pytest.raises(s.InputError, match=f"^{key}:"):
        call()


def test_price_takes_a_result(put_run):
    options = {"paths": 100, "self_check": False, "trainer": {"enable_progress_bar": False}}
    assert s.price(put_run[1], **options).price == s.price(put_run[1].policy, **options).price
