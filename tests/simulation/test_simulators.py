import numpy as np
import pytest
import torch
from helpers import assert_near, european_max_call, max_call, put, quick, untrained

import stopping as s
from stopping.kernels.streams import Stream
from stopping.policy.objectives import joint_loss
from stopping.policy.settings import Inputs, Network
from stopping.pricing import rollout
from stopping.pricing.loop import Loop
from stopping.pricing.price import price
from stopping.pricing.rollout import roll_out
from stopping.pricing.settings import Evaluation
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.fused import FusedSimulator
from stopping.simulation.plain import Simulator
from stopping.simulation.series import SeriesSimulator

pytestmark = pytest.mark.usefixtures("two_threads")

UNEVEN = {"spot": np.linspace(80, 120, 70), "volatility": np.linspace(0.1, 0.5, 70), "rate": 0.03}
FACTORS = {"loadings": np.random.default_rng(0).uniform(-0.5, 0.5, (70, 3))}
CASH = [{"time": 0.3, "amount": 2}, {"time": 0.5, "amount": 1}]
CURVE = {"times": [0.4, 1], "values": [0.1, 0.3]}


def decaying(assets):
    return 0.8 ** abs(np.arange(assets)[:, None] - np.arange(assets))


FUSED = [
    max_call(5, correlation=decaying(5)),
    max_call(130, dates=3, correlation=decaying(130)),
    max_call(5000, dates=3),
    max_call(5, correlation=-0.2),
    max_call(1, volatility=CURVE, proportional_dividends=[{"time": 1.5, "fraction": 0.1}]),
    *(
        s.Problem(process, payoff, s.Exercise(times=[0.1, 0.5, 2]))
        for process, payoff in [
            (s.BlackScholes(**UNEVEN, correlation=0.4), s.Put(80, "min")),
            (s.BlackScholes(**UNEVEN), s.Call(100, "geometric")),
            (s.BlackScholes(**UNEVEN, correlation=decaying(70)), s.Call(100, "mean")),
            (s.BlackScholes(spot=[9, 8, 7], volatility=0.2), s.Put(8, "mean")),
            (s.BlackScholes(assets=20, spot=9, volatility=0.2), s.Put(8, "mean")),
            (s.BrownianMotion(correlation=decaying(4)), s.Put(0, "min")),
            (s.BlackScholes(**UNEVEN), s.Call(-50, weights=np.linspace(-0.1, 0.1, 70))),
            (s.BrownianMotion(assets=9, drift=0.1), s.Put(2, "exponential", exponent=0.2)),
            (s.BrownianMotion(assets=9, correlation=0.2), s.Forward(0, "mean")),
            (s.BlackScholes(**UNEVEN, correlation=FACTORS), s.Call(100, "max")),
            (s.BlackScholes(**UNEVEN, correlation=FACTORS), s.Put(100, "mean")),
            (s.BlackScholes(**UNEVEN, correlation=FACTORS), s.Call(100, "geometric")),
            (s.BlackScholes(**UNEVEN), s.Put(1, "min", weights=1 / UNEVEN["spot"])),
            (s.BrownianMotion(assets=3), s.Call(0, "max", weights=[1, 2, 3])),
            (s.BrownianMotion(start=np.arange(9) / 9, rate=0.1), s.Call(0, "max")),
            (s.BlackScholes(**UNEVEN, cash_dividends=CASH), s.Call(100, "max")),
            (s.BlackScholes(**UNEVEN, cash_dividends=CASH), s.Put(100, "mean")),
            (s.BlackScholes(**UNEVEN, cash_dividends=CASH), s.Put(1, "min", 1 / UNEVEN["spot"])),
            (s.BlackScholes(spot=3, volatility=0.4, cash_dividends=CASH), s.Put(3)),
            (max_call(20).process, s.Barrier(s.Call(100, "max"), 150, "up_and_out", rebate=2)),
            (s.BlackScholes(**UNEVEN), s.Barrier(s.Put(90, "min"), 40, "down_and_in", 7)),
            (s.BlackScholes(**UNEVEN, correlation=FACTORS), s.Average(s.Put(100, "mean"), 5)),
            (s.BlackScholes(spot=9, volatility=0.3), s.Lookback(s.Call(9), monitoring=6)),
            (max_call(4).process, s.Coupons(s.ReverseConvertible(100, 100, 70, 9), 1)),
        ]
    ),
]


def assert_same_paths(ours, theirs):
    """Rounding may swap two assets that are all but tied, so a rare entry may differ."""
    for a, b in zip(ours[:3], theirs[:3], strict=True):
        assert a.shape == b.shape
        assert (~torch.isclose(a, b, rtol=1e-4, atol=2e-3)).float().mean() < 1e-3


@pytest.mark.parametrize("problem", FUSED)
@pytest.mark.parametrize("antithetic", [False, True])
def test_the_kernel_gives_the_paths_of_the_torch_simulator(problem, antithetic):
    view, stream = choose_view(problem, Inputs()), Stream(1, "test", antithetic=antithetic)
    fused, plain = simulator(view), Simulator(view)
    assert type(fused) is FusedSimulator
    assert_same_paths(fused.paths(stream, 33, 301), plain.paths(stream, 33, 301))
    *_, (origins, _) = problem.walk(plain.start(stream, 0, 5), range(2), stream, 0)
    assert_same_paths(
        *(each.onwards(origins, 6, range(1, 3), stream, 10) for each in (fused, plain))
    )


@pytest.mark.parametrize("correlation", [0, FACTORS])
def test_the_kernel_reuses_normals_as_the_stream_does(correlation):
    process = s.BlackScholes(**UNEVEN, correlation=correlation, cash_dividends=CASH)
    view = choose_view(s.Problem(process, s.Call(100, "max"), s.Exercise(1, 3)), Inputs())
    stream = Stream(1, "test", antithetic=True, reuse=4)
    assert_same_paths(*(way(view).paths(stream, 33, 301) for way in (simulator, Simulator)))


def test_reused_normals_give_the_exact_european_price_and_an_honest_error():
    policy, exact = untrained(max_call(1000, dates=3)), european_max_call(1000)
    assert simulator(policy.view).stream(0, "evaluation").copies == 8
    found = [price(policy, Evaluation(2048), seed, Loop()).european for seed in range(100)]
    scores = np.array([(value - exact) / error for value, error in found])
    assert abs(scores.mean()) < 4 / 10 and abs(scores.std() - 1) < 4 / 200**0.5


@pytest.mark.parametrize("paths", [8, 1028])
def test_a_count_of_paths_that_groups_would_not_suit_is_priced_in_pairs(paths):
    found = price(untrained(max_call(1000, dates=3)), Evaluation(paths), 0, Loop())
    assert found.paths == paths and found.european.std_error > 0


class Halved(s.Call):
    def value(self, time, prices, memory):
        return super().value(time, prices, memory) / 2


def test_a_subclass_is_not_given_to_the_kernel():
    problem = s.Problem(max_call(5).process, Halved(100, "max"), s.Exercise(3, 9))
    assert type(simulator(choose_view(problem, Inputs()))) is Simulator


def test_five_thousand_assets_have_the_exact_european_price():
    result = quick(max_call(5000, dates=1), steps=0, paths=2**16)
    assert european_max_call(5000) == pytest.approx(164.894, abs=1e-3)
    assert_near(result.european, european_max_call(5000))


PATHS = s.Barrier(s.Average(s.Put(100, "mean")), 130, "up_and_out")
ANY_DEVICE = [
    *FUSED[::3],
    max_call(
        3,
        correlation=[[1, 0.2, 0], [0.2, 1, 0], [0, 0, 1]],
        cash_dividends=[{"time": 1, "amount": 2}],
    ),
    s.Problem(s.Heston(100, 0.04, 2, 0.04, 0.5, -0.5), PATHS, s.Exercise(0.1, 2)),
    s.Problem(
        s.LocalVolatility(assets=2, spot=100, max_step=0.5), s.Put(100, "mean"), s.Exercise(1, 2)
    ),
    s.Problem(s.RollingWindow(9, 0.02), s.Forward(0), s.Exercise(3, 3)),
    s.Problem(s.FractionalBrownianMotion(0.3), s.Forward(0), s.Exercise(1, 3)),
]


@pytest.mark.parametrize("problem", ANY_DEVICE)
def test_a_step_stays_on_its_device_and_never_reads_it(problem):
    """Meta tensors have no numbers, so a host round trip or a stray CPU tensor is an error."""
    device = torch.device("meta")
    policy = untrained(problem, network=Network(batch_norm=True)).to(device).train()
    paths = simulator(policy.view, device).paths(Stream(0, "test", antithetic=True), 0, 8)
    for warm in (True, False):
        joint_loss(policy, paths, warm).loss.backward()
    outputs = [*paths[:3], *roll_out(policy, paths, True), *(p.grad for p in policy.parameters())]
    assert {tensor.device for tensor in outputs} == {device}


@pytest.mark.parametrize("way", ["compiled", "by_date"])
@pytest.mark.parametrize(
    "problem",
    [
        max_call(40),
        put(),
        put(dates=1),
        put(dates=40),
        s.Problem(s.HullWhite(0.05, 0.1, 0.01), s.Swaption("payer", 0.05, 100, 1, 6, 1)),
        s.Problem(s.RollingWindow(9, 0.02), s.Forward(1), s.Exercise(4, 4)),
    ],
)
def test_dropping_stopped_paths_changes_no_outcome(problem, way):
    policy = untrained(problem)
    generator = torch.Generator().manual_seed(0)
    for weight in policy.parameters():
        weight.data.normal_(0, 0.2, generator=generator)
    paths = simulator(policy.view).paths(Stream(0, "test"), 0, 501)
    if problem.last > 1:  # so that each date stops some of the paths
        logits = policy.networks(policy.standardise(paths.features[:-1])[policy.first :])
        cuts = logits.quantile(0.701, dim=1, keepdim=True)
        policy.networks.layers[-1].bias.data -= cuts.mean() if policy.model.network.knots else cuts
    dates = rollout.exercises_at_once(policy, paths, 0)
    assert len(dates.unique()) > min(2, problem.last - 1)
    assert torch.equal(getattr(rollout, f"exercises_{way}")(policy, paths, 0), dates)
    with torch.no_grad():
        gains = getattr(rollout, f"gains_{way}")(policy, paths, dates[None])
        expected = rollout.gains_at_once(policy, paths, dates[None])
    torch.testing.assert_close(gains, expected, atol=1e-3, rtol=1e-4)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_gpu_prices_the_max_call():
    result = quick(
        max_call(5), upper_bound=True, greeks=True, trainer={"accelerator": "cuda", "devices": 1}
    )
    assert_near((result.price, result.std_error), 26.156, 1e-3)


SERIES = [
    s.Problem(s.RollingWindow(window, 0.02, 0.0004), s.Forward(0), s.Exercise(12, dates))
    for window, dates in [(100, 12), (2, 12), (7, 3), (45, 4)]
] + [
    s.Problem(s.FractionalBrownianMotion(0.1, 0.05), s.Call(0.1), s.Exercise(1, 20)),
    s.Problem(s.FractionalBrownianMotion(0.9), s.Forward(0), s.Exercise(times=[0.1, 0.5, 2])),
    s.Problem(s.MeanReverting(CURVE, 4, 0.7, 0.03), s.Put(0.2), s.Exercise(1, 9, rights=3)),
    s.Problem(s.MeanReverting(5, 2, 4, kind="normal"), s.Call(5, weights=[2]), s.Exercise(1, 4)),
]


@pytest.mark.parametrize("problem", SERIES)
def test_all_steps_at_once_give_the_paths_of_single_steps(problem):
    view, stream = choose_view(problem, Inputs()), Stream(1, "test", antithetic=True)
    fast, plain = simulator(view), Simulator(view)
    assert isinstance(fast, SeriesSimulator)
    assert_same_paths(fast.paths(stream, 6, 200), plain.paths(stream, 6, 200))
    for date, (origins, _) in enumerate(list(problem.pilot(10))[:-1]):
        given = origins, 8, range(date, date + 2), stream, 16
        assert_same_paths(*(each.onwards(*given, with_start=False) for each in (fast, plain)))
