import math

import numpy as np
import pytest
import QuantLib as ql
import torch
from helpers import assert_near, held_to_maturity, mean_and_error, states

import stopping as s
from stopping.errors import StoppingWarning

MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
SINGULAR = [[1, 1, -1], [1, 1, -1], [-1, -1, 1]]


def paths_of(process, exercise=None, count=100_000):
    problem = s.Problem(process, s.Forward(0, "mean"), exercise or s.Exercise(2, 4))
    return states(problem, count)[..., :-1]


def assert_covariance(x, expected):
    x = x - x.mean(0)
    for i, j in zip(*np.triu_indices(x.shape[1]), strict=True):
        assert_near(mean_and_error(x[:, i] * x[:, j]), expected[i][j], 1e-4)


@pytest.mark.parametrize("correlation", [0, 0.6, -0.5, 1, MATRIX, SINGULAR])
def test_black_scholes_has_the_right_forwards_and_covariance(correlation):
    spot, sigma, yields = [50, 100, 150], np.array([0.1, 0.2, 0.4]), [0, 0.03, -0.02]
    process = s.BlackScholes(
        spot=spot, volatility=sigma, rate=0.05, dividend_yield=yields, correlation=correlation
    )
    final = paths_of(process)[-1]
    for i in range(3):
        assert_near(mean_and_error(final[:, i]), spot[i] * math.exp(2 * (0.05 - yields[i])))
    matrix = np.where(np.eye(3), 1, correlation)
    assert_covariance(final.log(), 2 * matrix * np.outer(sigma, sigma))


def test_volatility_matrix_and_drift():
    loadings = np.array([[0.2, 0.1, 0.0], [0.05, -0.3, 0.1]])
    final = paths_of(s.BlackScholes(spot=1, volatility_matrix=loadings, drift=[0.1, 0], rate=0.5))[
        -1
    ]
    assert_covariance(final.log(), 2 * loadings @ loadings.T)
    assert_near(mean_and_error(final[:, 0]), math.exp(0.2))


def test_term_structures_are_integrated_exactly_between_dates():
    process = s.BlackScholes(
        spot=1,
        volatility={"times": [0.3, 2], "values": [[0.4, 0.1], [0.1, 0.3]]},
        rate={"times": [0.7, 1], "values": [0.1, -0.02]},
        dividend_yield={"times": [1, 2], "values": [0.01, 0.03], "kind": "average"},
        correlation=0.8,
    )
    final = paths_of(process, s.Exercise(2, 1))[-1]
    interest, cross = 0.07 - 1.3 * 0.02, 0.8 * (0.3 * 0.04 + 1.7 * 0.03)
    assert process.discount(2) == pytest.approx(math.exp(-interest))
    assert_near(mean_and_error(final[:, 1]), math.exp(interest - 0.06))
    assert_covariance(final.log(), [[0.048 + 0.017, cross], [cross, 0.003 + 0.153]])


def test_implied_volatilities_are_met_at_their_times():
    curve = {"times": [1, 2], "values": [0.3, 0.25], "kind": "average"}
    logs = paths_of(s.BlackScholes(spot=1, volatility=curve), s.Exercise(2, 2))[1:, :, 0].log()
    assert_covariance(logs.T, [[0.09, 0.09], [0.09, 0.125]])


def test_dividends_fall_at_their_own_times():
    process = s.BlackScholes(
        spot=100,
        volatility=0,
        rate=0.1,
        cash_dividends=[{"time": 0.7, "amount": 5}, {"time": 1.9, "amount": 500}],
        proportional_dividends=[{"time": 1, "fraction": 0.1}],
    )
    at_one = (100 * math.exp(0.1) - 5 * math.exp(0.03)) * 0.9
    expected = [100, 100 * math.exp(0.05), at_one, at_one * math.exp(0.05), 0]
    np.testing.assert_allclose(paths_of(process, count=2)[:, 0, 0], expected, rtol=1e-6)


def test_brownian_motion():
    process = s.BrownianMotion(
        start=[1, -1], drift=0.5, volatility=[1, 2], correlation=0.3, rate=0.2
    )
    final = paths_of(process)[-1]
    assert_near(mean_and_error(final[:, 1]), 0)
    assert_covariance(final, [[2, 1.2], [1.2, 8]])


@pytest.mark.parametrize(
    "parameters",
    [(0.04, 2.5, 0.04, 0.66, -0.8), (0.01, 0.5, 0.04, 1.0, -0.9), (0.09, 1, 0.02, 1e-3, 0.5)],
)
def test_heston_matches_the_closed_form_even_when_the_variance_dies(parameters):
    today = ql.Settings.instance().evaluationDate
    rate, none = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed()))
        for r in (0.05, 0.0)
    )
    model = ql.HestonModel(ql.HestonProcess(rate, none, ql.makeQuoteHandle(100), *parameters))
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    )
    option.setPricingEngine(ql.AnalyticHestonEngine(model))
    problem = s.Problem(s.Heston(100, *parameters, rate=0.05), s.Call(100), s.Exercise(1, 2))
    assert_near(held_to_maturity(problem), option.NPV())


def test_heston_without_variance_of_variance_is_black_scholes():
    problems = [
        s.Problem(process, s.Put(100), s.Exercise(1, 1))
        for process in (
            s.Heston(100, 0.04, 0, 0, 0, -0.5),
            s.BlackScholes(spot=100, volatility=0.2),
        )
    ]
    assert_near(held_to_maturity(problems[0]), s.black_scholes(problems[1]))


class Reverting(s.SDE):
    def drift(self, time, state):
        return -state

    def diffusion(self, time, state):
        return torch.tensor([[1.0, 0, 0], [0.6, 0.8, 1]]).expand(len(state), 2, 3)


def test_euler_scheme_matches_the_ornstein_uhlenbeck_law():
    final = paths_of(Reverting([1, 2], max_step=0.005, factors=3), s.Exercise(1, 1), 40_000)[-1]
    assert_near(mean_and_error(final[:, 1]), 2 / math.e)
    assert_covariance(final, np.array([[1, 0.6], [0.6, 2]]) * (1 - math.exp(-2)) / 2)


@pytest.mark.parametrize(("dividend", "dates", "published"), [(0, 5, 1.741), (0.1, 50, 6.304)])
def test_local_volatility_matches_the_papers_european_prices(dividend, dates, published):
    process = s.LocalVolatility(
        assets=5, spot=100, rate=0.05, dividend_yield=dividend, max_step=0.1, interpolate=dates > 10
    )
    problem = s.Problem(process, s.Put(100, "mean"), s.Exercise(1, dates))
    assert_near(held_to_maturity(problem), published)


def test_rolling_window_rolls_and_keeps_its_law():
    windows = paths_of(s.RollingWindow(10, 0.02, 0.001, noise_variance=2), s.Exercise(6, 6))
    torch.testing.assert_close(
        windows[1, :, 1:], windows[0, :, :-1] / windows[0, :, -1:], rtol=1e-5, atol=0
    )
    for date in (0, 6):
        logs = windows[date, :, :1].log()
        assert_near(mean_and_error(logs), 10 * (0.001 - 0.0002))
        assert_covariance(logs, [[10 * 2 * 0.02**2]])


@pytest.mark.parametrize("hurst", [0.1, 0.7, 1])
def test_fractional_brownian_motion_has_its_covariance(hurst):
    t = np.array([0.1, 0.25, 0.3, 0.8, 1])
    values = paths_of(s.FractionalBrownianMotion(hurst), s.Exercise(times=t))[1:, :, 0]
    power = 2 * hurst
    assert_covariance(values.T, (t[:, None] ** power + t**power - abs(t[:, None] - t) ** power) / 2)


def test_a_matrix_indefinite_through_rounding_is_repaired_with_a_note():
    angles = np.array([0, 0.5, 1.3, 2.0])
    rounded = np.cos(angles[:, None] - angles).round(2)
    assert np.linalg.eigvalsh(rounded)[0] < 0
    with pytest.warns(StoppingWarning, match="repaired"):
        root = s.BlackScholes(spot=1, volatility=0.2, correlation=rounded).correlation.root.array
    np.testing.assert_allclose(root.T @ root, rounded, atol=0.01)
    np.testing.assert_allclose(np.diag(root.T @ root), 1)


def test_a_percentage_draws_a_warning():
    with pytest.warns(StoppingWarning, match=r"for 20% write 0\.2"):
        s.BlackScholes(spot=100, volatility=20)
