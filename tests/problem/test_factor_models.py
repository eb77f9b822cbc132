"""Correlation as loadings on common factors, and baskets of performances."""

import math
from statistics import NormalDist

import numpy as np
import pytest
import torch
from helpers import assert_near, held_to_maturity, quick, states

import stopping as s
from stopping.errors import StoppingWarning

LOADINGS = np.array([[0.8, 0.1], [0.5, -0.6], [-0.2, 0.7]])
MATRIX = np.where(np.eye(3), 1, LOADINGS @ LOADINGS.T)
SPOT, SIGMA = np.array([30.0, 40, 50]), np.array([0.2, 0.3, 0.4])


def basket(correlation, spot=SPOT, sigma=SIGMA):
    market = s.BlackScholes(spot=spot, volatility=sigma, rate=0.06, correlation=correlation)
    return s.Problem(market, s.Put(40, "geometric"), s.Exercise(1, 3))


@pytest.mark.parametrize("given", [{"loadings": LOADINGS}, MATRIX, 0.3])
def test_every_form_of_a_correlation_agrees_with_its_matrix(given):
    correlation, unit = basket(given).process.correlation, torch.eye(3)
    matrix = torch.tensor(np.where(unit, 1, 0.3) if isinstance(given, float) else MATRIX).float()
    root = correlation.mix(torch.eye(correlation.factors))
    torch.testing.assert_close(root.T @ root, matrix)
    torch.testing.assert_close(correlation.times(unit), matrix)
    torch.testing.assert_close(correlation.solve(matrix), unit)
    first, second = torch.tensor([0, 2]), torch.tensor([1, 1])
    torch.testing.assert_close(correlation.between(first, second, unit), matrix[first, second])
    assert correlation.smallest <= torch.linalg.eigvalsh(matrix)[0] + 1e-6


def test_paths_have_the_correlation_of_the_loadings():
    logs = states(basket({"loadings": LOADINGS}))[-1, :, :3].log()
    np.testing.assert_allclose(np.corrcoef(logs.T), MATRIX, atol=4 / math.sqrt(len(logs)))


def test_price_bound_and_greeks_match_the_lattice_of_the_full_matrix(monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1e9)
    result = quick(basket({"loadings": LOADINGS}), upper_bound=True, greeks=True)
    centre = s.lattice(basket(MATRIX))
    assert_near((result.price, result.std_error), centre, 1e-3)
    assert result.bounds[1] + 2 * result.std_error > centre
    for i, unit in enumerate(np.eye(3)):
        up, down = (s.lattice(basket(MATRIX, SPOT + h * unit)) for h in (0.3, -0.3))
        assert_near(result.greeks["delta"][i], (up - down) / 0.6, 0.01)
        assert_near(result.greeks["gamma"][i], (up - 2 * centre + down) / 0.09, 0.02)
        up, down = (s.lattice(basket(MATRIX, sigma=SIGMA + h * unit)) for h in (0.002, -0.002))
        assert_near(result.greeks["vega"][i], (up - down) / 0.004, 0.01)


def test_loadings_come_from_a_file_and_are_stored_with_the_run(tmp_path):
    loadings = np.random.default_rng(0).uniform(-0.4, 0.4, (150, 3)).round(3)
    np.savetxt(tmp_path / "loadings.csv", loadings, "%.3f", ",")
    correlation = {"loadings": tmp_path / "loadings.csv"}
    market = s.BlackScholes(spot=100, volatility=0.2, correlation=correlation)
    quick(s.Problem(market, s.Put(100, "mean"), s.Exercise(1, 2)), 1, 100, out=tmp_path / "run")
    (tmp_path / "loadings.csv").unlink()
    stored = s.load(tmp_path / "run").problem.process.correlation
    np.testing.assert_allclose(stored.common.array, loadings)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"loadings": [[0.9, 0.9]] * 3}, "row 1 add up to 1.62"),
        ({"loadings": LOADINGS[:2]}, "has 2 entries"),
        ({"loading": LOADINGS}, "did you mean loadings"),
        ({"loadings": 0.5}, "one row per asset"),
    ],
)
def test_bad_loadings_are_refused(given, message):
    with pytest.raises(s.InputError, match=message):
        basket(given)


def test_a_large_dense_matrix_points_to_loadings(monkeypatch):
    monkeypatch.setattr("stopping.problem.processes.correlation_input.SLOW_MATRIX", 2)
    with pytest.warns(StoppingWarning, match="loadings"):
        basket(MATRIX)


@pytest.mark.parametrize(("kind", "side"), [("max", 1), ("min", -1)])
def test_a_basket_of_performances_has_margrabes_value(kind, side):
    market = s.BlackScholes(spot=[200, 50], volatility=[0.2, 0.3], correlation=0.5)
    problem = s.Problem(market, s.Forward(0, kind, weights=[1 / 200, 1 / 50]), s.Exercise(1, 1))
    exact = 1 + side * (2 * NormalDist().cdf(math.sqrt(0.07) / 2) - 1)
    assert_near(held_to_maturity(problem), exact)
    assert_near(quick(problem, steps=0).european, exact)


def test_weights_that_cannot_scale_a_price_are_refused():
    with pytest.raises(s.InputError, match="above 0"):
        s.Call(1, "max", weights=[1, -1])
    with pytest.raises(s.InputError, match="go with basket max or min"):
        s.Call(1, "mean", weights=[1, 1])
