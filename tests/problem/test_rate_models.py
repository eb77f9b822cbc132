"""Hull-White and the LIBOR market model, against today's curve and closed forms."""

import math
from statistics import NormalDist

import numpy as np
import pytest
import torch
from helpers import assert_near, held_to_maturity

import stopping as s
from benchmarks.cases import GAUSSIAN, NEGATIVE, UP
from stopping.problem.processes import libor_scheme


class ZeroBond(s.CurvePayoff):
    """Pays the price of a bond that matures in year 8."""

    horizon = 8.0

    def value(self, time, prices, memory):
        return self.bonds(time, prices, [8.0])[:, 0]


def libor(**changes):
    return s.LiborMarketModel(**{"period": 0.5, "end": 8, "volatility": 0.2} | changes)


STEPPED = {"times": [1, 3], "values": [0.02, 0.008]}
MODELS = {
    "one factor": (s.HullWhite(UP, 0.1, 0.015), UP),
    "no reversion": (s.HullWhite(UP, 0, STEPPED), UP),
    "three factors": (s.HullWhite(NEGATIVE, [0.5, 0.05, 0], [0.015, 0.01, 0.004], -0.3), NEGATIVE),
    "libor": (libor(rate=UP, correlation={"decay": 0.1}, factors=3), UP),
    "shifted libor": (
        libor(rate=NEGATIVE, shift=0.03, volatility={"abcd": [0, 0.3, 1, 0.1]}),
        NEGATIVE,
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("time", [0.7, 5, 8])
def test_simulated_bonds_return_todays_curve(name, time):
    model, zero = MODELS[name]
    exact = math.exp(-np.interp(8, zero["times"], np.multiply(zero["times"], zero["values"])))
    problem = s.Problem(model, ZeroBond(), s.Exercise(time, 3))
    assert_near(held_to_maturity(problem, 100_000), exact, 1e-6)


EUROPEAN = [1.57857, 1.05692, 4.06446, 1.26135, 1.58217, 2.98149]


@pytest.mark.parametrize(("name", "exact"), [*zip(GAUSSIAN, EUROPEAN, strict=False)])
def test_one_date_gives_the_european_swaption(name, exact):
    whole = GAUSSIAN[name].build()
    problem = s.Problem(whole.process, whole.payoff, s.Exercise(times=whole.times[1:2]))
    assert_near(held_to_maturity(problem, 1_000_000), exact)


def test_a_caplet_in_the_libor_model_is_blacks():
    problem = s.Problem(libor(forwards=0.05), s.Swaption("payer", 0.05, 100, 4, 4.5, 0.5))
    black = 0.05 * (2 * NormalDist().cdf(0.2 * math.sqrt(4) / 2) - 1)
    assert_near(held_to_maturity(problem, 400_000), 100 * 0.5 * black / 1.025**9)


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize(("live", "factors", "paths"), [(7, 1, 5), (12, 12, 100), (1, 3, 33)])
@pytest.mark.parametrize("running", [False, True])
def test_the_compiled_step_is_the_plain_one(live, factors, paths, running):
    generator = torch.Generator().manual_seed(0)
    rates = torch.rand(paths, 12, generator=generator) / 10 - 0.01
    noise, loadings = (torch.randn(n, factors, generator=generator) for n in (paths, live))
    given = rates, noise, loadings / 20, 0.25, 0.02, running
    torch.testing.assert_close(libor_scheme.step(*given), libor_scheme.plain_step(*given))


def test_the_state_has_the_correlation_and_volatilities_asked_for():
    volatility = np.linspace(0.1, 0.3, 16)
    model = libor(forwards=0.03, volatility=volatility, correlation={"decay": 0.2})
    _, (state, _) = s.Problem(model, ZeroBond(), s.Exercise(0.5, 1)).pilot(100_000)
    logs = state.market[:, [1, 9]].log().numpy()
    assert logs.std(0) == pytest.approx(volatility[[1, 9]] * math.sqrt(0.5), rel=0.02)
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(math.exp(-0.2 * 4), abs=0.015)


def test_amortising_notionals_scale_each_period():
    def swap(notional, start, end):
        payoff = s.Swaption("payer", -0.5, notional, start, end, 1)
        problem = s.Problem(s.HullWhite(UP, 0.1, 0.01), payoff, s.Exercise(times=[1]))
        return float(problem.value(1, problem.probe)[0])

    assert swap([100, 60], 1, 3) == pytest.approx(swap(100, 1, 2) + swap(60, 2, 3))


PAYER = s.Swaption("payer", 0.05, 100, 1, 6, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: s.Problem(s.BlackScholes(spot=1, volatility=0.1), PAYER), "not BlackScholes"),
        (lambda: s.Problem(s.HullWhite(0.05, 0, 0.01), s.Put(1), s.Exercise(1, 2)), "a Put needs"),
        (lambda: s.Problem(libor(forwards=0.05, end=4), PAYER), "after the end of the model"),
        (lambda: s.Problem(libor(forwards=0.05), PAYER, s.Exercise(style="american")), "any time"),
        (lambda: s.Problem(libor(forwards=0.05), PAYER, s.Exercise(rights=2)), "entered once"),
        (lambda: s.Problem(libor(forwards=0.05), PAYER, s.Exercise(7, 7)), "no period is left"),
        (lambda: libor(forwards=-0.01), "needs a larger shift"),
        (lambda: libor(forwards=[0.01, 0.02]), "2 entries for 16 periods"),
        (lambda: libor(forwards=0.05, factors=2), "exceeds the 1 that the correlation has"),
        (lambda: s.CallableBond(100, 4, 10, 0.5, 100), "write 0.04"),
        (lambda: s.CallableBond(100, 0.04, 10, 0.5, 1), "in the unit of the face"),
        (lambda: s.CallableBond(100, 0.04, 10, 0.5, 100, 100), "only one of the two"),
    ],
)
def test_parts_that_do_not_fit_are_refused_by_name(build, message):
    with pytest.raises(s.InputError, match=message):
        build()
