"""The bias of a time step is measured, and then removed or stated."""

import math
from statistics import NormalDist

import pytest
import torch
from helpers import assert_near, held_to_maturity, quick

import stopping as s

pytestmark = pytest.mark.filterwarnings("ignore:The time steps")


class Growth(s.SDE):
    """Euler's scheme compounds its drift once a step, so its bias is known."""

    def drift(self, time, state):
        return state

    def diffusion(self, time, state):
        return 0.2 * state


def growth(**step):
    return quick(s.Problem(Growth(1, **step), s.Forward(0), s.Exercise(1, 1, at_start=False)), 60)


def test_by_default_the_bias_is_removed():
    found = growth()
    assert_near((found.price, found.std_error), math.e, 5e-5)
    assert_near(found.step_correction, math.e - 1.01**100, 0.02)
    assert_near(found.european, math.e, 5e-5)
    assert abs(found.step_bias.value) < 5e-4 * found.price and not found.notes


def test_with_the_users_own_step_it_is_stated_and_the_intervals_hold_it():
    found = s.price(growth(max_step=0.02), paths=2**14, upper_bound=True)
    assert_near((found.price, found.std_error), 1.02**50)
    assert_near(found.step_bias, 1.02**50 - math.e, 0.04)
    for low, high in found.interval, found.bounds:
        assert low < 1.02**50 and high > math.e - 1e-3
    assert "too low" in found.notes[0] and found.step_correction is None


class Skew(s.LocalVolatility):
    """The price plus 100 is lognormal, so puts have Black's prices."""

    def volatility(self, time, prices):
        return 0.15 * (prices + 100) / prices.clamp_min(10)


def test_a_local_volatility_with_a_skew_meets_its_formula():
    found = quick(s.Problem(Skew(spot=100), s.Put(100), s.Exercise(0.1, 1)), 100, 2**17)
    exact = 200 * (2 * NormalDist().cdf(0.15 * math.sqrt(0.1) / 2) - 1)
    assert_near((found.price, found.std_error), exact, 3e-4)
    assert found.interval[0] < exact < found.interval[1]


class IndexSkew(s.LocalVolatility):
    """Dupire's volatility for an SSVI surface with a volatility of 20%, rho -0.7 and eta 1.1."""

    def volatility(self, time, prices):
        k, theta, rho = (prices / 100).log() - 0.025 * time, 0.04 * max(time, 1e-4), -0.7
        phi = 1.1 / math.sqrt(theta * (1 + theta))
        root = ((phi * k + rho) ** 2 + 1 - rho**2).sqrt()
        w = theta / 2 * (1 + rho * phi * k + root)
        slope = theta * phi / 2 * (rho + (phi * k + rho) / root)
        bend = theta * phi**2 / 2 * (1 - rho**2) / root**3
        growth = 0.04 * (w - k * slope * (1 + 2 * theta) / (2 + 2 * theta)) / theta
        density = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2
        return (growth / density).sqrt()


@pytest.mark.parametrize("step", [{}, {"max_step": 0.01}], ids=["removed", "stated"])
def test_with_an_indexs_skew_the_interval_holds_the_quoted_price(step):
    """6.95552 is Black's price at the surface's volatility."""
    market = IndexSkew(spot=100, rate=0.04, dividend_yield=0.015, **step)
    found = quick(s.Problem(market, s.Put(100), s.Exercise(1, 1)), 200, 2**18)
    assert found.interval[0] < 6.95552 < found.interval[1]
    if step:
        assert found.price > 6.95552 + 3 * found.std_error and "too high" in found.notes[0]
    else:
        assert found.step_correction.value < -3 * found.step_correction.std_error


def test_the_papers_interpolated_paths_and_exact_steps_have_none():
    interpolated = s.LocalVolatility(spot=100, max_step=0.25, interpolate=True)
    for process in interpolated, s.BlackScholes(spot=100, volatility=0.2):
        assert quick(s.Problem(process, s.Put(100), s.Exercise(1, 4)), 2, 100).step_bias is None


def test_halving_keeps_the_brownian_motion_and_the_payoffs_times():
    class Counted(s.Payoff):
        def initial(self, prices):
            return torch.zeros_like(prices)

        def update(self, start, end, prices, memory):
            return memory + 1

        def value(self, time, prices, memory):
            return prices[:, 0] + memory[:, 0]

    problem = s.Problem(s.BrownianMotion(), Counted(), s.Exercise(1, 3))
    (whole, _), (halved, _) = (list(problem.with_halvings(n).pilot(64))[-1] for n in (0, 2))
    torch.testing.assert_close(halved.market, whole.market)
    assert halved.memory.unique().tolist() == [3]


def test_an_american_put_far_from_fellers_condition():
    """4.088 is from QuantLib's finite differences, extrapolated."""
    market = s.Heston(100, 0.04, 0.5, 0.04, 1, -0.7, rate=0.05)
    problem = s.Problem(market, s.Put(100), s.Exercise(1, style="american"))
    found = quick(problem, 300, 2**16, evaluation={"self_check": False})
    assert_near((found.price, found.std_error), 4.088, 1e-3)


def libor(forwards, end, volatility, **more):
    return s.LiborMarketModel(forwards=forwards, period=1, end=end, volatility=volatility, **more)


def black(forward, spread):
    return forward * (2 * NormalDist().cdf(spread / 2) - 1)


def test_a_long_volatile_libor_model_prices():
    found = quick(
        s.Problem(libor(0.04, 30, 0.25), s.Swaption("payer", 0.04, 100, 1, 30, 1)), 100, 8192
    )
    assert found.gap.value < 3e-3 * found.price
    whole = s.Problem(
        libor(0.04, 30, 0.3), s.Swaption("payer", 0, 100, 10, 30, 1), s.Exercise(times=[10])
    )
    found = quick(whole, 100)
    assert_near((found.price, found.std_error), 100 * (1.04**-10 - 1.04**-30))


@pytest.mark.parametrize("volatility", [0.2, [0, 0.2, 0.2, 0.2]])
@pytest.mark.parametrize("start", [0.5, 2.3])
def test_a_caplet_between_the_models_dates_keeps_its_volatility(start, volatility):
    problem = s.Problem(
        libor(0.04, 4, volatility), s.Swaption("payer", 0.04, 100, start, start + 1, 1)
    )
    exact = 100 * black(0.04, 0.2 * math.sqrt(start)) / 1.04 ** (start + 1)
    assert_near(held_to_maturity(problem, 400_000), exact, 2e-3)


def test_volatile_libor_steps_meet_blacks_formula_and_short_steps():
    caplet = quick(
        s.Problem(libor(0.05, 11, 0.4), s.Swaption("payer", 0.05, 100, 10, 11, 1)), 60, 2**19
    )
    assert_near((caplet.price, caplet.std_error), 100 * black(0.05, 0.4 * math.sqrt(10)) / 1.05**11)
    payer = s.Swaption("payer", 0.05, 100, 1, 10, 1)
    usual, fine = (
        quick(s.Problem(libor(0.05, 10, 0.4, max_step=step), payer)) for step in (None, 0.1)
    )
    assert_near((usual.price, math.hypot(usual.std_error, fine.std_error)), fine.price)
