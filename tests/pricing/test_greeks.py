import math
from statistics import NormalDist

import numpy as np
import pytest
import torch
from helpers import assert_near, put, quick

import stopping as s
from configs.house_sale import Offers, Sale
from stopping.pricing.loop import Loop

QUIET = {"enable_progress_bar": False}


@pytest.fixture(autouse=True)
def _less_work(monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1e9)


def differences(build, at, step):
    down, centre, up = (s.lattice(build(at + side * step)) for side in (-1, 0, 1))
    return (up - down) / (2 * step), (up - 2 * centre + down) / step**2


@pytest.mark.parametrize("pathwise", [True, False])
def test_a_put_matches_differences_of_the_lattice(put_run, monkeypatch, pathwise):
    monkeypatch.setattr("stopping.pricing.greeks.has_pathwise_greeks", lambda _: pathwise)
    greeks = s.price(put_run[1].policy, paths=1000, greeks=True, trainer=QUIET).greeks
    delta, gamma = differences(put, 36, 0.1)
    assert (delta, gamma) == pytest.approx((-0.6747, 0.0749), abs=2e-4)  # QuantLib's
    assert_near(greeks["delta"][0], delta, 0.005)
    assert_near(greeks["gamma"][0], gamma, 0.02)
    assert_near(greeks["vega"][0], differences(lambda v: put(volatility=v), 0.2, 1e-3)[0], 0.005)
    assert_near(greeks["rho"], differences(lambda r: put(rate=r), 0.06, 1e-3)[0], 0.005)


@pytest.mark.parametrize("correlation", [0.4, [[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]]])
def test_a_geometric_basket_matches_its_reduction_to_one_asset(correlation):
    spot, sigma, unit = np.array([30.0, 40, 50]), np.array([0.2, 0.3, 0.4]), np.eye(3)

    def basket(spot=spot, sigma=sigma):
        market = s.BlackScholes(spot=spot, volatility=sigma, rate=0.06, correlation=correlation)
        return s.Problem(market, s.Put(40, "geometric"), s.Exercise(1, 3))

    greeks = quick(basket(), greeks=True).greeks
    for i in range(3):
        delta, gamma = differences(lambda h, i=i: basket(spot + h * unit[i]), 0, 0.3)
        vega, _ = differences(lambda h, i=i: basket(sigma=sigma + h * unit[i]), 0, 0.002)
        assert_near(greeks["delta"][i], delta, 0.01)
        assert_near(greeks["gamma"][i], gamma, 0.02)
        assert_near(greeks["vega"][i], vega, 0.01)


class Digital(s.Payoff):
    def value(self, time, prices, memory):
        return (prices[:, 0] > 36).to(prices.dtype)


def test_a_jump_in_the_payoff_is_not_differentiated_along_the_path():
    problem = s.Problem(put().process, Digital(), s.Exercise(1, 1, at_start=False))
    (delta,) = quick(problem, steps=0, greeks=True).greeks["delta"]
    assert_near(delta, math.exp(-0.06) * NormalDist().pdf(0.2) / (36 * 0.2))
    assert delta.std_error < delta.value / 50


def test_exercise_at_once_has_the_payoffs_own_greeks():
    greeks = quick(put(20), steps=30, greeks=True).greeks
    values = [*(greeks[name][0].value for name in ("delta", "gamma", "vega")), greeks["rho"].value]
    torch.testing.assert_close(values, [-1.0, 0.0, 0.0, 0.0], atol=1e-3, rtol=0)


def test_what_cannot_be_had_is_refused_by_name():
    result = quick(s.Problem(Offers(300, 30), Sale(1), s.Exercise(2, 2)), steps=1, greeks=True)
    assert result.greeks["vega"] is None
    assert any(note.startswith("No vega") for note in result.notes)
    many = s.BlackScholes(assets=50, spot=1, volatility=0.1)
    with pytest.raises(s.InputError, match="pathwise delta"):
        quick(s.Problem(many, Digital(), s.Exercise(1, 2)), greeks=True)


def test_a_mean_reverting_price_has_a_risk_to_each_forward_and_few_paths_bound_its_greeks(
    monkeypatch,
):
    counted, run = {}, Loop.run

    def counting(self, name, *rest):
        counted[name] = run(self, name, *rest)
        return counted[name]

    monkeypatch.setattr(Loop, "run", counting)
    gas = s.MeanReverting({"times": [0.25, 1], "values": [22, 22]}, 4, 0.7)
    forced = s.Exercise(1, 12, at_start=False, rights=12, min_rights=12)
    found = quick(s.Problem(gas, s.Forward(20), forced), 100, 2000, greeks=True)
    for risk, deliveries in zip(found.greeks["forward_risk"], (3, 9), strict=True):
        assert_near(risk, deliveries, 1e-3)
    assert_near(found.greeks["delta"][0], sum(math.exp(-n / 3) for n in range(1, 13)), 2e-3)
    assert "spot that decays" in str(found) and not found.notes
    assert max(counted.values()) < 25_000
