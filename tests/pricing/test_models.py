"""Heston on many shares, jumps and spikes, against formulas and published values."""

import math

import numpy as np
import pytest
import torch
from helpers import assert_near, held_to_maturity, mean_and_error, quick, states

import stopping as s
from benchmarks import model_cases as cases
from configs.rough_bergomi import RoughBergomi
from stopping.runs.words import market_terms

SPIKES = {"intensity": 20, "mean": 0.3, "volatility": 0.2, "mean_reversion": 30}
YEAR = s.Exercise(1, 1, at_start=False)


@pytest.mark.parametrize("spot", [90, 100])
def test_mertons_european_put_is_exact_in_one_step(spot):
    problem = cases.quarter_put(cases.merton(spot), 1)
    assert_near(held_to_maturity(problem, 10**6), cases.MERTON_PUTS[spot][1])


def test_many_jumps_in_one_step_have_the_right_law():
    jumps = {"intensity": [40, 2], "mean": [-0.02, 0.1], "volatility": 0.05}
    process = s.BlackScholes(spot=1, volatility=0.1, rate=0.03, jumps=jumps)
    prices = states(s.Problem(process, s.Call(1, "max"), YEAR))[-1, :, :2]
    for asset, (rate, mean) in enumerate([(40, -0.02), (2, 0.1)]):
        logs = prices[:, asset].log()
        assert_near(mean_and_error(prices[:, asset]), math.exp(0.03))
        assert_near(mean_and_error((logs - logs.mean()) ** 2), 0.01 + rate * (mean**2 + 0.0025))


@pytest.mark.parametrize("jumps", [cases.JUMPS, cases.CRASHES])
@pytest.mark.parametrize("assets", [1, 3])
def test_each_bates_share_has_quantlibs_european_price(assets, jumps):
    linked = {"correlation": 0.6} if assets > 1 else {}
    process = cases.heston(assets, dividend_yield=0, jumps=jumps, **linked)
    last = s.Put(100, weights=[0] * (assets - 1) + [1])
    found = held_to_maturity(s.Problem(process, last, YEAR))
    assert_near(found, cases.bates_put(100, 1, jumps))


def test_heston_shares_take_their_terms_by_name_and_have_the_correlation_given():
    spot, v0, rho = {"A": 100, "B": 50}, {"B": 0.09, "A": 0.01}, {"A": -0.8, "B": 0.3}
    process = s.Heston(spot, v0, 0, 0.04, 0.01, rho, correlation=0.6)
    problem = s.Problem(process, s.Call(1, "max"), s.Exercise(0.25, 1))
    assert problem.columns() == ["A", "B", "A_variance", "B_variance"]
    final = states(problem)[-1, :, :4]
    logs = torch.cat((final[:, :2].log(), final[:, 2:]), dim=1).numpy()
    assert np.allclose(logs[:, :2].std(0), [0.05, 0.15], rtol=0.01)
    found = np.corrcoef(logs.T)
    assert np.allclose([found[0, 1], found[0, 2], found[1, 3]], [0.6, -0.8, 0.3], atol=0.01)


def test_long_steps_keep_the_covariance_of_heston_shares():
    """It is the correlation times the integral of the squared mean of a volatility, if rho is 0.
    Steps that ignore how a volatility wanders within them make it 6% too large."""
    process = cases.heston(2, vol_of_vol=0.57, rho=0, correlation=0.8)
    logs = states(s.Problem(process, s.Call(1, "max"), YEAR), 400_000)[-1, :, :2].log()
    times, draws = (np.arange(50) + 0.5) / 50, np.random.default_rng(0).noncentral_chisquare
    scale = 0.57**2 * -np.expm1(-times) / 4
    variances = scale * draws(0.16 / 0.57**2, 0.04 * np.exp(-times) / scale, (40_000, 50))
    exact = 0.8 * (np.sqrt(variances).mean(0) ** 2).mean()
    assert_near(mean_and_error((logs - logs.mean(0)).prod(1)), exact, 0.01)


@pytest.mark.parametrize(("kind", "forwards"), [("normal", [-3, 4]), ("lognormal", [20, 30])])
def test_the_forward_is_the_expected_price_with_spikes(kind, forwards):
    curve = {"times": [0.5, 1], "values": forwards}
    process = s.MeanReverting(curve, 3, 0.6, kind=kind, spikes=SPIKES)
    found = states(s.Problem(process, s.Call(1), s.Exercise(1, 2)))
    for date, forward in enumerate(forwards, start=1):
        assert_near(mean_and_error(found[date, :, 0]), forward)
    spike = found[2, :, 1]
    assert_near(mean_and_error((spike - 0.2) ** 2), 20 * (0.3**2 + 0.2**2) / 60)


def test_mertons_bermudan_put_is_found_with_little_noise():
    found = quick(cases.quarter_put(cases.merton(100), 10), 200)
    assert_near((found.price, found.std_error), cases.MERTON_PUTS[100][10], 5e-4)
    assert found.std_error * found.paths**0.5 < 1  # the payoff's own deviation is 9


def test_the_spiky_swing_has_its_published_value():
    found = quick(cases.spiky_swing(60), 100, 2**14, evaluation={"self_check": False})
    assert_near((found.price, found.std_error), cases.SPIKY_SWINGS[60], 1e-3)


def test_a_users_heston_shares_get_a_good_policy_without_a_hint():
    problem = s.Problem(cases.EulerHeston(4), s.Call(100, "max"), s.Exercise(1, 3))
    found = quick(problem, 200)
    assert found.gap.value < 0.004 * found.price


def test_the_rough_bergomi_example_has_its_kernel_and_its_mean_variance():
    process = RoughBergomi(100, 0.05, 0.09, 0.07, 1.0, -0.9)
    lags = np.geomspace(0.01, 2, 20)
    kernel = np.exp(-np.outer(lags, process.speeds)) @ process.weights
    assert np.allclose(kernel, math.sqrt(0.14) * lags**-0.43, rtol=0.01)
    final = states(s.Problem(process, s.Put(100), s.Exercise(0.25, 1)))[-1, :, :-1].float()
    assert_near(mean_and_error(final[:, 0]), 100 * math.exp(0.05 / 4))
    assert_near(mean_and_error(process.features(0.25, final)[:, 0] ** 2), 0.09)


def test_a_volatility_in_money_is_not_shown_as_a_percentage():
    rows = dict(market_terms(cases.spiky_swing(60)))
    assert (rows["Model"], rows["Volatility"]) == ("Mean-reverting price, normal", "11")


def test_hestons_vega_is_to_todays_volatility():
    problem = s.Problem(
        s.Heston(100, 0.04, 1.5, 0.04, 0.4, -0.6, 0.05, max_step="1M"), s.Put(100), YEAR
    )
    assert_near(quick(problem, 20, 8000, greeks=True).greeks["vega"][0], 18.63, 0.01)  # QuantLib's


def test_theta_leaves_a_forward_curve_with_spikes_where_it_is():
    spikes = {"intensity": 12, "mean": 80, "volatility": 40, "mean_reversion": 90}
    process = s.MeanReverting(60, 10, 70, 0.03, kind="normal", spikes=spikes)
    found = quick(
        s.Problem(process, s.Forward(50), s.Exercise(0.1, 1, at_start=False)), 5, 4000, greeks=True
    )
    assert_near(found.greeks["theta"], 0.03 * 10 * math.exp(-0.003), 0.2)
    assert found.greeks["theta"].std_error < 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cases.heston(1, v0=20), "for one of 20% write 0.04"),
        (lambda: cases.heston(1, theta="20%"), "for one of 20% write 0.04"),
        (lambda: cases.heston(1, vol_of_vol=40), "for 40% write 0.4"),
        (
            lambda: s.MeanReverting(60, 1, 20, kind="normal", spikes=SPIKES),
            "spikes: 0.3 is in money",
        ),
    ],
)
def test_a_likely_slip_of_units_draws_a_warning(build, message):
    with pytest.warns(UserWarning, match=message):
        build()


def with_jumps(**changes):
    return s.BlackScholes(spot=100, volatility=0.2, jumps=cases.JUMPS | changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: with_jumps(intensity=-1), "jumps.intensity"),
        (lambda: with_jumps(mean=-10), "for -10% write -0.1"),
        (lambda: with_jumps(intensity={"6M": 1, "1Y": 2}), "not a curve"),
        (lambda: cases.heston(2, jumps={"A": cases.JUMPS, "B": cases.JUMPS}), "within each term"),
        (lambda: with_jumps(size=1), "size"),
        (lambda: s.BlackScholes(spot=1, volatility=0.2, jumps={"intensity": 1}), "jumps.mean"),
        (lambda: cases.heston(2, jumps=cases.JUMPS | {"mean": [0.1] * 3}), "jumps.mean"),
        (lambda: cases.heston(2, rho=[0.1] * 3), "rho"),
        (lambda: s.MeanReverting(-5, 1, 0.3), "set kind to normal"),
        (lambda: s.MeanReverting(50, 1, 0.3, spikes=SPIKES | {"mean": 20}), "set kind to normal"),
        (lambda: s.lattice(s.Problem(with_jumps(), s.Put(100), YEAR)), "without jumps"),
        (
            lambda: s.Problem(
                with_jumps(), s.Barrier(s.Put(100), 80, "down_and_out", "continuous"), YEAR
            ),
            "does not go with jumps",
        ),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(s.InputError, match=message):
        build()
