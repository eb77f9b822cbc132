import math

import pytest
import torch
from helpers import put, quick

import stopping as s

INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


def market(**changes):
    return s.BlackScholes(**{"spot": 100, "volatility": 0.2} | changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: market(volatility=-0.2), "volatility: must be at least 0"),
        (lambda: market(spot=[1, math.nan]), r"spot\[1\]: must be a finite"),
        (lambda: market(spot=0), "spot: must be above 0"),
        (lambda: market(rate="five"), "rate: must be a number"),
        (lambda: market(assets=3, spot=[1, 2]), "spot: has 2 entries, but assets gives 3"),
        (lambda: market(assets=10**7), "assets: must be at most 100,000"),
        (lambda: market(assets=3, correlation=-0.6), "least possible is -0.5"),
        (lambda: market(correlation=INDEFINITE), "smallest eigenvalue is -0.8"),
        (lambda: market(correlation=[[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: market(correlation=[[1, 0], [0, 2]]), "diagonal"),
        (lambda: market(correlation=0.5), "no effect on one asset"),
        (lambda: market(drift=0.1, dividend_yield=0.1), "drift: replaces"),
        (lambda: market(volatility_matrix=[[0.2]]), "volatility_matrix: replaces"),
        (lambda: market(cash_dividends=[{"time": 1}]), "list of {time, amount}"),
        (lambda: market(rate={"times": [1, 2], "values": [0.1]}), "rate.values"),
        (lambda: s.Call(100, "mean", weights=[1]), "weights: go with basket max or min"),
        (lambda: s.Call(100, "mean", exponent=2), "exponent: applies only"),
        (lambda: s.Exercise(times=[1, 0.5]), "must increase"),
        (lambda: s.Exercise(1, 10**9), "dates: must be at most"),
        (lambda: s.Exercise(1, 2, times=[1]), "one or the other"),
        (lambda: s.Exercise(1, 2, first=0.5, at_start=True), "at_start"),
        (lambda: s.Exercise(1, 2, day_count="ACT/360"), "no effect"),
        (lambda: s.Exercise("2027-01-01", 2), "valuation_date is required"),
        (lambda: s.Exercise("01/02/2027", 2), "a date like 2027-03-19"),
        (lambda: s.Problem(market(assets=2), s.Call(1), s.Exercise(1, 2)), "basket: is required"),
        (lambda: s.Problem(market(), s.Call(1, weights=[1, 2]), s.Exercise(1, 2)), "2 entries"),
        (lambda: s.Problem(market(), s.Call(1)), "exercise: is required"),
    ],
)
def test_the_key_and_the_cause_are_named(build, message):
    with pytest.raises(s.InputError, match=message):
        build()


class Flat(s.BlackScholes):
    def step(self, state, start, end, noise):
        return state[:, 0]


class InPlace(s.BlackScholes):
    def step(self, state, start, end, noise):
        return noise.mul_(0.1).add_(state)


class LateNaN(s.Payoff):
    def value(self, time, prices, memory):
        return torch.sqrt(prices[:, 0] * (0.5 - time))


def test_a_users_class_is_blamed_for_its_shape_and_its_nan():
    with pytest.raises(s.InputError, match=r"InPlace\.step: changed an argument in place"):
        quick(s.Problem(InPlace(spot=1, volatility=0.1), s.Put(1), s.Exercise(1, 5)))
    with pytest.raises(s.InputError, match=r"Flat\.step: returned shape \[64\], not \[64, 1\]"):
        quick(s.Problem(Flat(spot=1, volatility=0.1), s.Put(1), s.Exercise(1, 5)))
    with pytest.raises(
        s.InputError, match=r"LateNaN\.value: returned NaN or infinity at time 0\.6"
    ):
        quick(s.Problem(market(), LateNaN(), s.Exercise(1, 5)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": {"inputs": {"largest": 1}}}, "largest: applies only to ranked"),
        ({"model": {"network": {"hidden_layers": 0, "width": 8}}}, "width: has no effect"),
        ({"model": {"optimiser": {"name": "sgd", "epsilon": 0.1}}}, "only to adam"),
        ({"model": {"network": {"width": 10**6}}}, "model.network: a step needs about"),
        ({"data": {"batch_size": 10**12}}, "data.batch_size: a step needs about"),
        ({"trainer": {"max_epochs": 3}}, "trainer.max_epochs: does not apply"),
        ({"trainer": {"logger": True}}, "pass out"),
        ({"evaluation": {"paths": None, "target_std_error": 1e-12}}, "would take"),
    ],
)
def test_no_setting_is_accepted_and_ignored(settings, message):
    with pytest.raises(s.InputError, match=message):
        quick(put(), steps=0, **settings)
