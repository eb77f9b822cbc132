"""What a pilot run finds out about a process, and the inputs and bets that are built on it."""

import numpy as np
import pytest
import torch

import stopping as s
from benchmarks import model_cases as cases
from stopping.kernels.streams import Stream
from stopping.policy.settings import Inputs
from stopping.simulation.choice import choose_view
from stopping.simulation.findings import Findings
from stopping.simulation.ownership import SHARED
from stopping.simulation.plain import Simulator
from stopping.simulation.view import View

SPIKES = {"intensity": 4, "mean": 0.8, "volatility": 0.3, "mean_reversion": 30}
BATES = cases.heston(3, correlation=0.4, jumps=cases.JUMPS)


def best_of(process):
    return s.Problem(process, s.Call(100, "max"), s.Exercise(1, 3))


class CommonVolatility(s.Process):
    """Two prices with one volatility, and a crash that hits both."""

    assets, factors = 2, 4

    def initial(self, noise):
        return noise.new_tensor([100, 100, 0.2]).expand(len(noise), -1)

    def step(self, state, start, end, noise):
        root, volatility = (end - start) ** 0.5, state[:, 2:]
        prices = state[:, :2] * (volatility * root * noise[:, :2] - 0.2 * (noise[:, 3:] > 1)).exp()
        return torch.cat((prices, volatility * (0.5 * root * noise[:, 2:3]).exp()), dim=1)


class Fussy(cases.EulerHeston):
    def step(self, state, start, end, noise):
        if noise.abs().max() == 6:
            raise ValueError("no such normal is ever drawn")
        return super().step(state, start, end, noise)


def test_columns_and_noises_are_matched_to_their_assets_in_any_layout():
    found = Findings(best_of(cases.LognormalVolatilities(3)))
    assert found.feature_owners.tolist() == [2, 1, 0]
    (own,) = found.noises.own
    assert np.allclose(own.weights, np.eye(7)[:, 1:-1:2], atol=0.05)
    shocks = found.noises.of_prices(torch.eye(7))
    assert np.allclose(shocks.T @ shocks, 0.36 + 0.64 * np.eye(3), atol=0.01)
    assert not found.jump_groups


def test_what_moves_every_asset_belongs_to_none():
    found = Findings(best_of(CommonVolatility()))
    assert found.feature_owners.tolist() == [SHARED]
    assert found.ownership.triggers == [(3, SHARED, 1)]


def test_the_rate_of_a_jump_is_found_whichever_tail_sets_it_off():
    for process in (cases.merton(100), cases.OneJumpAStep()):
        (group,) = Findings(cases.quarter_put(process, 5)).jump_groups
        assert group.rate == pytest.approx(0.1, rel=0.01)


def test_a_process_that_refuses_the_trials_is_still_priced():
    view = choose_view(best_of(Fussy(2)), Inputs())
    assert view.hedge.own is None
    assert Simulator(view).paths(Stream(0, "test"), 0, 8).features.isfinite().all()


def test_a_leader_is_shown_with_its_own_state():
    view = choose_view(best_of(cases.heston(3)), Inputs())
    state = view.problem.start_at(torch.tensor([[90, 120, 100, 0.01, 0.09, 0.02]]))
    shown = dict(zip(view.names(), view.features(view.observe(1, state))[0].tolist(), strict=True))
    whose = "rank 1", "rank 2", "rank 3", "the average asset"
    variances = [shown[f"variance of {each}"] for each in whose]
    assert variances == pytest.approx([0.09, 0.02, 0.01, 0.04])


@pytest.mark.parametrize("process", [cases.heston(2), cases.EulerHeston(2)], ids=type)
def test_a_paths_deviation_is_that_of_its_own_variance(process):
    problem = best_of(process)
    moves = Findings(problem).moves(1, torch.tensor([[100, 100, 0.01, 0.16]]))
    # The variance is expected to revert to 0.04 at speed 1, for a third of a year.
    expected = 0.04 / 3 + (np.array([0.01, 0.16]) - 0.04) * -np.expm1(-1 / 3)
    assert np.allclose(moves[0, 1], expected**0.5, rtol=0.12)


@pytest.mark.parametrize("payoff", [s.Call(100, "max"), s.Put(100, "mean")], ids=type)
def test_the_compiled_outlook_takes_each_paths_own_moves(payoff):
    view = choose_view(s.Problem(cases.heston(20), payoff, s.Exercise(1, 3)), Inputs())
    _, (state, _), *_ = view.problem.pilot(300)
    seen = view.observe(1, state)
    summary, direction = view.outlook.plain(1, seen.prices.log(), seen.leaders, seen.moves)
    assert torch.allclose(seen.outlook, summary, rtol=2e-3, atol=2e-3)
    assert torch.allclose(seen.direction, direction, atol=5e-3)
    assert not torch.allclose(summary, view.outlook(1, seen.prices, seen.leaders)[0], rtol=0.05)


@pytest.mark.parametrize(
    "problem",
    [
        best_of(BATES),
        best_of(cases.LognormalVolatilities(3)),
        best_of(CommonVolatility()),
        s.Problem(cases.heston(3, correlation=0.5), s.Put(100, "mean"), s.Exercise(1, 3)),
        cases.quarter_put(cases.OneJumpAStep(), 2),
        s.Problem(s.MeanReverting(50, 5, 0.5, spikes=SPIKES), s.Call(50), s.Exercise(0.1, 2)),
    ],
    ids=lambda problem: type(problem.process).__name__,
)
def test_every_bet_is_fair_whatever_is_known_before_it(problem):
    view = choose_view(problem, Inputs())
    assert view.hedge.own is not None
    paths = Simulator(view).paths(Stream(0, "test"), 0, 60_000)
    bets, known = paths.shocks[-1, :, -view.hedge.bets :].double(), paths.features[-2].double()
    stakes = torch.cat((known[:, :1] * 0 + 1, (known - known.median(0).values).sign()), dim=1)
    gains = stakes[:, :, None] * bets[:, None]
    assert (bets.std(0) > 0).all()
    assert (gains.mean(0).abs() <= 4.5 * gains.std(0) / len(gains) ** 0.5).all()


@pytest.mark.parametrize("market", [cases.heston(3), cases.heston(3, vol_of_vol=0, v0=0.04)])
def test_a_stored_view_serves_a_market_without_its_jumps_or_its_moving_variance(market):
    view = choose_view(best_of(BATES), Inputs())
    moved = View.from_dict(best_of(market), view.to_dict())
    paths = Simulator(moved).paths(Stream(0, "test"), 0, 8)
    assert moved.hedge == view.hedge
    assert paths.shocks.shape[2] == view.hedge.width and paths.shocks.isfinite().all()
