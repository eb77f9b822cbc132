import numpy as np
import pytest
import torch
from helpers import plain, states

import stopping as s
from stopping.kernels.streams import Stream

PRICES = torch.tensor([[80.0, 125.0]])
ONE = s.BlackScholes(spot=100, volatility=0.3, rate=0.05)


def legs(*triples):
    return s.Legs(
        [dict(zip(("kind", "strike", "quantity"), leg, strict=True)) for leg in triples], "mean"
    )


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        (s.Call(100, "max"), 25),
        (s.Put(100, "min"), 20),
        (s.Put(100, "max"), 0),
        (s.Call(100, "mean"), 2.5),
        (s.Call(90, "geometric"), 10),
        (s.Call(0, "geometric", exponent=1), 10_000),
        (s.Call(0, "exponential", exponent=0.01), np.exp(2.05)),
        (s.Call(-50, weights=[1, -1]), 5),
        (s.Forward(0, weights=[1, -1]), -45),
        (legs(("call", 100, 2), ("call", 102, -1), ("put", 110, 1)), 12),
    ],
)
def test_vanilla_values(payoff, expected):
    assert payoff.value(0, PRICES, PRICES[:, :0]).item() == pytest.approx(expected, rel=1e-5)


def test_legs_know_whether_they_can_be_negative():
    assert legs(("call", 100, 1), ("call", 110, -1)).nonnegative
    assert not legs(("call", 100, 1), ("call", 110, -2)).nonnegative
    assert not legs(("put", 100, 1), ("put", 110, -1)).nonnegative


def simulated(payoff, exercise, steps, process=ONE):
    """A contract's rewards, and the same paths' prices [step, path, asset] on a fine grid."""
    problem = s.Problem(process, payoff, exercise)
    fine = s.Problem(process, s.Forward(0, "mean"), s.Exercise(exercise.times[-1], steps))
    np.testing.assert_allclose(problem.grid, fine.grid)
    rewards = plain(problem).paths(Stream(0, "test"), 0, 500).rewards * problem.sign
    growth = torch.tensor([1 / process.discount(time) for time in problem.times])
    return (rewards * growth[:, None]).numpy(), states(fine, 500)[..., :-1].numpy()


def test_continuous_average_with_a_past():
    payoff = s.Average(s.Call(95), past_average=90, past_length=0.25)
    paid, prices = simulated(payoff, s.Exercise(1, 2), 100)
    average = (0.25 * 90 + np.trapezoid(prices[:51, :, 0], dx=0.01, axis=0)) / 0.75
    np.testing.assert_allclose(paid[1], (average - 95).clip(0), atol=1e-3)


def test_average_of_fixings():
    paid, prices = simulated(s.Average(s.Put(105), fixings=12), s.Exercise(1, 3), 12)
    np.testing.assert_allclose(paid[2], (105 - prices[1:9, :, 0].mean(0)).clip(0), atol=1e-3)


@pytest.mark.parametrize(
    ("payoff", "floating", "formula"),
    [
        (s.Call(110), False, lambda x: x.max(0) - 110),
        (s.Put(95), False, lambda x: 95 - x.min(0)),
        (s.Call(0), True, lambda x: x[-1] - x.min(0)),
        (s.Put(0), True, lambda x: x.max(0) - x[-1]),
    ],
)
def test_lookbacks(payoff, floating, formula):
    paid, prices = simulated(s.Lookback(payoff, floating, monitoring=20), s.Exercise(1, 2), 20)
    np.testing.assert_allclose(paid[2], formula(prices[..., 0]).clip(0), atol=1e-3)


@pytest.mark.parametrize("kind", s.Barrier.KINDS)
def test_barriers_are_watched_on_their_own_grid_only(kind):
    level = 120 if kind.startswith("up") else 85
    paid, prices = simulated(
        s.Barrier(s.Put(110), level, kind, monitoring=4), s.Exercise(1, 12), 12
    )
    watched = prices[::3, :, 0]
    breached = (watched >= level if level > 100 else watched <= level).any(0)
    alive = breached == kind.endswith("in")
    np.testing.assert_allclose(paid[-1], alive * (110 - watched[-1]).clip(0), atol=1e-3)


def test_reverse_convertible_with_coupons():
    market = s.BlackScholes(assets=3, spot=100, volatility=0.3, correlation=0.5)
    note = s.Coupons(s.ReverseConvertible(100, 100, 70, monitoring=24), amount=2)
    paid, prices = simulated(note, s.Exercise(1, 4, at_start=False), 24, market)
    worst = prices.min(2)
    converted = (worst <= 70).any(0) & (worst[-1] <= 100)
    np.testing.assert_allclose(paid[2], 104)
    np.testing.assert_allclose(paid[4], 8 + np.where(converted, worst[-1], 100), atol=1e-3)
