import math
import statistics

import pytest
import torch
from helpers import assert_near, european_max_call, max_call, put, quick, untrained
from hypothesis import given, settings
from hypothesis import strategies as st

import stopping as s
from stopping.kernels.streams import Stream
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Moments, Sample
from stopping.pricing.price import price
from stopping.pricing.settings import Evaluation
from stopping.simulation.fastest import simulator
from stopping.simulation.fused import FusedSimulator

QUIET = {"enable_progress_bar": False}


def test_the_max_call_meets_the_published_price():
    """26.156 and 26.162 are the bounds of Becker, Cheridito and Jentzen (2019)."""
    result = quick(max_call(5), steps=300, paths=2**17)
    assert_near((result.price, result.std_error), 26.159, 2e-4)
    assert_near(result.european, european_max_call(5))
    assert result.std_error < 0.01
    assert result.exercise_times == pytest.approx([n / 3 for n in range(10)])
    assert result.exercise_probability[0] == 0
    assert 0.5 < sum(result.exercise_probability) < 0.95


def test_one_seed_gives_one_result():
    before = torch.get_rng_state()
    first, again, other = (quick(max_call(3), 20, 2000, seed) for seed in (1, 1, 2))
    assert (first.price, first.std_error) == (again.price, again.std_error)
    assert first.price != other.price
    assert torch.equal(before, torch.get_rng_state())


def test_evaluation_paths_are_disjoint_from_all_others(monkeypatch):
    drawn, simulate = {}, FusedSimulator.paths

    def recording(self, stream, *args):
        paths = simulate(self, stream, *args)
        drawn.setdefault(stream.purpose, []).extend(map(tuple, paths.shocks[..., 0].T.tolist()))
        return paths

    monkeypatch.setattr(FusedSimulator, "paths", recording)
    quick(put(), steps=20, paths=20_000)
    priced = drawn.pop("evaluation")
    assert len(set(priced)) == 20_000
    # The 20 steps take two blocks of 16 batches.
    assert len(set(drawn["training"])) == len(drawn["training"]) == 2 * 16 * 512
    assert not any(set(priced) & set(paths) for paths in drawn.values())


def test_the_streamed_price_is_the_naive_one(put_run):
    policy = put_run[1].policy
    found = price(policy, Evaluation(10_001, variance_reduction=False), 7, Loop())
    features, rewards, *_ = simulator(policy.view).paths(Stream(7, "evaluation"), 0, 10_001)
    stops = (policy(features[:-1]) >= 0).T.tolist()
    dates = [[*row, True].index(True) for row in stops]
    earned = [rewards[date, path].item() for path, date in enumerate(dates)]
    assert found.waiting == pytest.approx(
        (statistics.mean(earned), statistics.stdev(earned) / 10_001**0.5)
    )
    assert sum(found.exercised) == pytest.approx(sum(amount > 0 for amount in earned) / 10_001)


def test_sums_are_in_float64():
    moments = Moments(1)
    for _ in range(100):
        moments.update(moments.reduce(Sample(torch.tensor([[1e4], [1e4 + 1]]), torch.empty(0))))
    assert moments.compute()[0] == pytest.approx((10000.5, 0.5 / math.sqrt(199)), rel=1e-6)


def test_variance_reduction_is_unbiased_and_can_be_switched_off(put_run):
    policy = put_run[1].policy
    on, off = (
        s.price(policy, paths=2**17, variance_reduction=v, trainer=QUIET) for v in (True, False)
    )
    assert on.std_error < off.std_error / 10
    assert_near((on.price, off.std_error), off.price)
    assert_near((on.price, on.std_error), s.lattice(put()), 1e-4)


def test_pricing_goes_on_until_the_target_is_met(put_run):
    loose, tight = (
        s.price(put_run[1].policy, target_std_error=t, trainer=QUIET) for t in (1e-3, 3e-4)
    )
    assert 2.5e-4 < tight.std_error <= 3e-4
    assert loose.paths < tight.paths
    short = s.price(put_run[1].policy, target_std_error=1e-6, paths=100, trainer=QUIET)
    assert short.paths == 100
    assert "ran out" in short.notes[0]


def test_a_policy_worse_than_holding_is_flagged():
    policy = untrained(max_call(2, dividend_yield=0))
    policy.networks.layers[-1].bias.data += 100
    assert "worse than holding" in s.price(policy, paths=10_000, trainer=QUIET).notes[0]


@settings(max_examples=4)
@given(st.integers(-20, 20))
def test_the_price_scales_with_the_currency_unit(power):
    # SOAP's first eigenvectors are degenerate, so rounding alone would send it another way.
    unit, adam = 1.7**power, {"optimiser": {"name": "adam"}}
    one, other = (quick(put(36 * u, strike=40 * u), 30, 4000, model=adam) for u in (1, unit))
    assert other.price / unit == pytest.approx(one.price, abs=one.std_error / 2)


@settings(max_examples=3)
@given(st.permutations(range(3)))
def test_the_order_of_the_assets_does_not_matter(order):
    def priced(order):
        spot, volatility = ([row[i] for i in order] for row in ([90, 100, 115], [0.3, 0.2, 0.1]))
        return quick(max_call(3, dates=3, spot=spot, volatility=volatility), 80)

    one, other = priced([2, 0, 1]), priced(order)
    assert_near((one.price, math.hypot(one.std_error, other.std_error)), other.price)


@settings(max_examples=3)
@given(st.floats(0.01, 1.5))
def test_dividends_of_zero_change_nothing(time):
    nothing = {"cash_dividends": [{"time": time, "amount": 0}]}
    nothing["proportional_dividends"] = [{"time": time, "fraction": 0}]
    result = quick(put(**nothing), 100)
    assert s.lattice(put(**nothing)) == pytest.approx(s.lattice(put()), rel=1e-5)
    assert_near((result.price, result.std_error), s.lattice(put()), 1e-3)


def test_torchs_default_dtype_does_not_matter():
    usual = quick(max_call(3, 2), 10, 1000)
    torch.set_default_dtype(torch.float64)
    try:
        assert quick(max_call(3, 2), 10, 1000).price == pytest.approx(usual.price, rel=1e-6)
    finally:
        torch.set_default_dtype(torch.float32)
