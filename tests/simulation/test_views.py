"""The inputs and hedges that are chosen for a problem."""

import json
import math
from statistics import NormalDist

import numpy as np
import pytest
import torch
from helpers import assert_near, max_call, mean_and_error, quick

import stopping as s
from benchmarks import own_payoffs
from benchmarks.markets import different
from stopping.kernels.streams import StratifiedStream, Stream
from stopping.policy.value import basis
from stopping.simulation import blocks
from stopping.simulation.choice import choose_view
from stopping.simulation.dynamics import dynamics_of
from stopping.simulation.fastest import simulator
from stopping.simulation.settings import Inputs
from stopping.simulation.view import View

DATES = s.Exercise(2, 4)
SPOTS = np.linspace(20, 400, 20)


def market(assets=20, dense=False, **changes):
    given = different(assets, 3, seed=0) | changes
    if dense:
        loadings = given["correlation"]["loadings"]
        given["correlation"] = np.where(np.eye(assets), 1, loadings @ loadings.T)
    return s.BlackScholes(**given)


def view_of(process, payoff):
    return choose_view(s.Problem(process, payoff, DATES), Inputs())


def block(view, kind):
    return next((each for each in view.blocks if isinstance(each, kind)), None)


class Hidden(s.Process):
    """A market that does not state its law."""

    def __init__(self):
        self.inner = market(6)
        self.assets = 6

    factors = 9

    def initial(self, noise):
        return self.inner.initial(noise)

    def step(self, state, start, end, noise):
        return self.inner.step(state, start, end, noise)


class InNumPy(s.Payoff):
    def value(self, time, prices, memory):
        return torch.from_numpy(np.maximum(prices.numpy().max(axis=1) - 100, 0))


class WorstPerformance(own_payoffs.OwnCall):
    strike = -1.0

    def level(self, prices):
        return -(prices / prices.new_tensor(SPOTS)).amin(1)


class LongShort(own_payoffs.OwnCall):
    strike = 0.0

    def level(self, prices):
        return prices[:, :10].mean(1) - prices[:, 10:].mean(1)


TWINS = np.kron([[1, 0.3], [0.3, 1]], np.ones((2, 2)))
KINDS = {
    "best-of": lambda: view_of(market(dense=True), s.Call(100, "max")),
    "worst-of": lambda: view_of(market(spot=SPOTS), s.Put(1, "min", weights=1 / SPOTS)),
    "twins": lambda: view_of(market(4, correlation=TWINS), s.Call(100, "max")),
    "sum": lambda: view_of(market(dense=True), s.Call(0, weights=np.linspace(-1, 1, 20))),
    "barrier": lambda: view_of(market(), s.Barrier(s.Call(100, "max"), 200, "up_and_out")),
    "dividends": lambda: view_of(
        market(cash_dividends=[{"time": 0.7, "amount": 60}]), s.Put(100, "min")
    ),
    "brownian": lambda: view_of(s.BrownianMotion(assets=3), s.Call(0, "max", weights=[1, 2, 3])),
    "own process": lambda: view_of(Hidden(), s.Call(100, "max")),
    "own payoff": lambda: view_of(market(), own_payoffs.BestThree()),
    "own sum": lambda: view_of(market(), own_payoffs.BetterIndex()),
    "numpy": lambda: view_of(market(), InNumPy()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_hedge_term_has_mean_zero_given_the_past(kind):
    view = KINDS[kind]()
    paths = simulator(view).paths(Stream(0, "test"), 0, 40_000)
    assert paths.features.isfinite().all()
    assert len(view.names()) == paths.features.shape[2]
    assert paths.shocks[2].std(0).max() > 0.9
    above = paths.features[2, :, 0] > paths.features[2, :, 0].median()
    for term in basis(paths.shocks, 1, view.hedge.bets)[2].T[1:]:
        assert_near(mean_and_error(term[above]), 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_view_gives_the_same_paths(kind):
    view = KINDS[kind]()
    again = View.from_dict(view.problem, json.loads(json.dumps(view.to_dict())))
    ours, theirs = (simulator(each).paths(Stream(0, "test"), 0, 50) for each in (view, again))
    assert all(map(torch.equal, ours[:3], theirs[:3]))


@pytest.mark.parametrize("kind", ["best-of", "worst-of", "sum", "twins", "brownian"])
def test_the_compiled_outlook_is_that_of_torch(kind, monkeypatch):
    view = KINDS[kind]()
    *_, (state, _), _ = view.problem.pilot(300)
    compiled = view.observe(3, state)
    monkeypatch.setattr("stopping.simulation.exposures.FEW_ROWS", math.inf)
    plain = view.observe(3, state)
    torch.testing.assert_close(compiled.outlook, plain.outlook, rtol=1e-3, atol=1e-3)
    torch.testing.assert_close(compiled.direction, plain.direction, rtol=1e-3, atol=1e-3)


def test_the_moments_of_a_sum_are_those_of_its_next_step():
    view = KINDS["sum"]()
    features = simulator(view).paths(Stream(0, "test"), 0, 200_000).features.double()
    level, (drift, to_maturity, volatility) = features[..., 0], features[0, 0, 1:4]
    assert_near(mean_and_error(level[1] - level[0]), float(drift))
    assert_near(mean_and_error(level[-1] - level[0]), float(to_maturity))
    assert float(level[1].std()) == pytest.approx(float(volatility), rel=0.05)


def test_the_exchange_option_is_near_margrabes():
    process = s.BlackScholes(spot=[100, 90], volatility=[0.2, 0.3], correlation=0.4)
    view, spread = view_of(process, s.Call(100, "max")), math.sqrt((0.13 - 0.048) * 2)
    d1, cdf = math.log(0.9) / spread + spread / 2, NormalDist().cdf
    margrabe = 90 * cdf(d1) - 100 * cdf(d1 - spread)
    total = view.observe(0, view.problem.probe).outlook[0, 4]
    assert float(total) * math.sqrt(100 * 90) == pytest.approx(margrabe, rel=0.02)


def test_dynamics_are_estimated_for_a_process_of_ones_own():
    estimated, exact = (
        dynamics_of(s.Problem(process, s.Call(100, "max"), DATES))
        for process in (Hidden(), market(6))
    )
    np.testing.assert_allclose(estimated.outlook.array, exact.outlook.array, rtol=0.06, atol=0.01)
    ours, theirs = (each.correlation.times(torch.eye(6)) for each in (estimated, exact))
    torch.testing.assert_close(ours, theirs, atol=0.01, rtol=0)


def test_the_structure_of_a_users_payoff_is_found():
    ranking = view_of(market(spot=SPOTS), WorstPerformance()).ranking
    assert ranking.sign == -1
    assert np.ptp(ranking.weights * SPOTS) < 1e-3 * ranking.weights[0] * SPOTS[0]
    weights = block(view_of(market(), LongShort()), blocks.Level).weights
    np.testing.assert_allclose(weights, np.repeat([0.05, -0.05], 10), atol=1e-6)
    sums = np.array(block(KINDS["own sum"](), blocks.Sums).weights)
    first_index = np.repeat([1.0, 0], 10)
    fitted = sums.T @ np.linalg.lstsq(sums.T, first_index)[0]
    np.testing.assert_allclose(fitted, first_index, atol=1e-6)
    assert block(KINDS["numpy"](), blocks.Rivals) is not None


@pytest.mark.parametrize("payoff", [s.Call(100, "max"), s.Put(100, "mean")])
def test_the_inputs_do_not_change_with_the_number_of_assets(payoff):
    assert len({view_of(market(assets), payoff).describe() for assets in (20, 32, 33, 400)}) == 1


def test_a_stratified_group_is_unbiased_and_even():
    z = StratifiedStream(0, "test", antithetic=True, group=16).normals(1, 0, 16 * 20_000, 3)
    z = z.view(-1, 16, 3)
    assert_near(mean_and_error(z[:, 4, 0] ** 2), 1)
    assert_near(mean_and_error(z[:, 4, 0] * z[:, 4, 1]), 0)
    beyond, chance = (z[..., 2] > 0.5).double().mean(1), 1 - NormalDist().cdf(0.5)
    assert_near(mean_and_error(beyond), chance)
    assert beyond.var() < chance * (1 - chance) / 16 / 3


@pytest.mark.parametrize("kind", ["worst-of", "barrier", "own payoff", "own process"])
def test_new_inputs_work_with_everything_else(kind, command, tmp_path, monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.MOST_OUTER", 64)
    monkeypatch.setattr("stopping.effort.pricing.FEWEST_OUTER", 64)
    problem = KINDS[kind]().problem
    problem = s.Problem(problem.process, problem.payoff, s.Exercise(1, 2))
    greeks = kind == "worst-of"
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1)
    result = quick(problem, 30, 512, upper_bound=True, greeks=greeks, out="run")
    assert result.bounds[0] < result.price < result.bounds[1]
    stored = s.load("run", problem=problem)
    *_, (state, _), _ = problem.pilot(100)
    states = torch.cat(state[:2], dim=1)
    decisions = result.policy.decide(0.5, states)
    assert torch.equal(stored.decide(0.5, states), decisions)
    assert torch.equal(stored.export().module()(torch.tensor(1), states), decisions)
    if kind != "own process":
        assert command("report", "run", "--allow-import").code == 0


def test_like_assets_keep_their_plain_inputs():
    assert choose_view(max_call(100), Inputs()).describe() == "12 largest prices, payoff"


def test_thousands_of_different_assets_need_no_exchange_options(monkeypatch):
    problem = s.Problem(
        s.BlackScholes(**different(2000, 2, 3)), s.Call(100, "max"), s.Exercise(3, 4)
    )
    brief = quick(problem, 100, 2**13, evaluation={"self_check": False})
    monkeypatch.setattr("stopping.simulation.choice.CROWD", 10**6)
    whole = quick(problem, 100, 2**13, evaluation={"self_check": False})
    assert ["exchange" in each.policy.view.describe() for each in (brief, whole)] == [False, True]
    assert_near((brief.price, brief.std_error), whole.price)
