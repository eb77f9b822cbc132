"""Several exercise rights, against converged grids and strips of Europeans."""

import itertools
import math

import numpy as np
import pytest
import torch
from helpers import assert_near, mean_and_error, quick, states, untrained
from hypothesis import given
from hypothesis import strategies as st

import stopping as s
from benchmarks.cases import SWING, monthly_swing
from stopping.kernels.streams import Stream
from stopping.pricing import rollout
from stopping.pricing.rollout import exercises
from stopping.simulation.fastest import simulator

MARKET = s.BlackScholes(spot=36, volatility=0.3, rate=0.06)


def puts(dates=6, **rights):
    return s.Problem(MARKET, s.Put(40), s.Exercise(1, dates, at_start=False, **rights))


@pytest.mark.parametrize(
    "name",
    ["Monthly, 3 to 6 rights", "Gas, 30 days, 20 to 25 rights", "Max-call, 2 assets, rights: 2"],
)
def test_the_bounds_hold_the_grids_value(name):
    build, value = SWING[name]
    found = quick(build(), 200, upper_bound=True)
    assert_near((found.price, found.std_error), value, 2e-3)
    assert value - 3 * found.upper_bound.std_error < found.upper_bound.value < 1.01 * value


def test_a_refraction_as_long_as_the_contract_leaves_one_right():
    with pytest.warns(UserWarning, match="room for 1 of the 3 rights"):
        found = quick(puts(rights=3, refraction=1))
    assert_near((found.price, found.std_error), s.lattice(puts()), 3e-4)


def test_a_right_for_every_date_is_a_strip_of_europeans():
    strip = [s.Problem(MARKET, s.Put(40), s.Exercise(n / 6, 1)) for n in range(1, 7)]
    found = quick(puts(rights=6), 60, greeks=True)
    assert_near((found.price, found.std_error), sum(map(s.black_scholes, strip)))
    assert found.premium.value == pytest.approx(0, abs=1e-5)

    def at(spot):
        market = s.BlackScholes(spot=spot, volatility=0.3, rate=0.06)
        return sum(s.black_scholes(s.Problem(market, each.payoff, each.exercise)) for each in strip)

    assert_near(found.greeks["delta"][0], (at(36.01) - at(35.99)) / 0.02)
    assert_near(found.greeks["gamma"][0], (at(36.1) - 2 * at(36) + at(35.9)) / 0.01)


def test_the_value_never_falls_with_more_rights_nor_rises_with_more_duties():
    terms = (0, 1), (0, 2), (0, 5), (2, 5), (5, 5)
    one, two, five, some, forced = (quick(monthly_swing(*each), 40, 4000).price for each in terms)
    assert one < two < five > some > forced


@given(st.integers(2, 9), st.integers(0, 9), st.sampled_from([0, 0.1, 0.25]), st.booleans())
@pytest.mark.filterwarnings("ignore:The dates leave room", "ignore:The refraction has no effect")
def test_no_holder_breaks_a_term(most, least, refraction, at_start):
    times = [0.05, 0.1, 0.2, 0.25, 0.4, 0.45, 0.5, 0.7, 0.75, 1]
    room = {0: 10, 0.1: 6, 0.25: 4}[refraction]
    least = min(least, most, room)
    terms = {"rights": most, "min_rights": least, "refraction": refraction, "at_start": at_start}
    policy = untrained(s.Problem(MARKET, s.Forward(36), s.Exercise(times=times, **terms)))
    generator = torch.Generator().manual_seed(most)
    for weight in policy.parameters():
        weight.data.normal_(0, 0.5, generator=generator)
    taken = exercises(policy, simulator(policy.view).paths(Stream(0, "test"), 0, 100)).numpy()
    assert least <= taken.sum(0).min() and taken.sum(0).max() <= most
    assert at_start or not taken[0].any()
    for path in taken.T:
        assert (np.diff(policy.problem.times[path]) >= refraction - 1e-6).all()


def test_the_recursion_over_rights_finds_the_best_of_all_schedules():
    problem = s.Problem(
        MARKET,
        s.Forward(36),
        s.Exercise(1, 7, at_start=False, rights=3, min_rights=2, refraction=0.2),
    )
    rights, rewards = untrained(problem).rights, torch.randn(8, 50, generator=torch.Generator())
    schedules = [
        list(dates)
        for count in (2, 3)
        for dates in itertools.combinations(range(1, 8), count)
        if np.diff(dates).min() > 1
    ]
    best = torch.stack([rewards[dates].sum(0) for dates in schedules]).amax(0)
    torch.testing.assert_close(rights.sweep(rewards, lambda _, values: values, rights.best), best)


def test_decide_takes_the_rights_left_and_the_rest(command, tmp_path):
    found = quick(puts(12, rights=3, refraction=0.2), out="run")
    policy = found.policy
    assert found.expected_exercises == pytest.approx(sum(found.exercise_probability))
    assert policy.decide(0.5, [22, 22, 22, 45], [2, 2, 0, 2], [0.25, 0.1, 1, 1]).tolist() == [
        *(True, False, False, False)
    ]
    few, many = policy.continuation(0.5, [33, 33], [1, 3], 1)
    assert few > many
    with pytest.raises(s.InputError, match="rights_left: is required"):
        policy.decide(0.5, [30])
    with pytest.raises(s.InputError, match="since_exercise: is required"):
        policy.decide(0.5, [30], 2)
    (tmp_path / "s.csv").write_text(
        "time,asset_1,rights_left,since_exercise\n.5,22,3,\n.5,22,2,.1\n"
    )
    lines = command("decide", "run", "s.csv").out.splitlines()
    assert [line.rpartition(",")[2] for line in lines] == ["decision", "exercise", "hold"]


def test_rights_on_a_file_of_paths():
    paths = states(puts(), 40_000)[..., 0].T.numpy()
    scenarios = s.Scenarios(paths, rate=0.06, times=np.arange(7) / 6)
    problem = s.Problem(scenarios, s.Put(40), s.Exercise(at_start=False, rights=2))
    found, simulated = quick(problem, paths=None), quick(puts(rights=2))
    assert_near((found.price, found.std_error), simulated.price, 2e-3)


def test_a_mean_reverting_price_has_its_forward_and_its_variance():
    forward = {"times": [0.25, 1], "values": [20, 26]}
    prices = states(s.Problem(s.MeanReverting(forward, 4, 0.7), s.Put(20), s.Exercise(1, 4)))[
        ..., 0
    ]
    assert_near(mean_and_error(prices[1]), 20)
    assert_near(mean_and_error(prices[2]), 26)
    variance = 0.49 * (1 - math.exp(-8 * 0.5)) / 8
    assert_near(mean_and_error((prices[2].log() - math.log(26) + variance / 2) ** 2), variance)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: puts(rights=2, min_rights=3), "min_rights: exceeds rights"),
        (lambda: puts(rights=4, min_rights=4, refraction=0.3), "room for 3 exercises"),
        (lambda: puts(refraction=0.1), "no effect with one right"),
        (lambda: s.lattice(puts(rights=2)), "only solve"),
        (lambda: s.longstaff_schwartz(puts(rights=2)), "only solve"),
        (lambda: untrained(puts(rights=2)).export(), "several rights"),
        (
            lambda: s.Problem(MARKET, s.Coupons(s.Put(40), 1), s.Exercise(1, 4, rights=2)),
            "do not go with a Coupons",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(build, message):
    with pytest.raises(s.InputError, match=message):
        build()


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize(
    "terms",
    [
        {"rights": 3},
        {"rights": 20, "min_rights": 14, "at_start": False},
        {"rights": 4, "min_rights": 2, "refraction": 0.1},
    ],
    ids=["few", "many", "refraction"],
)
def test_the_fast_ways_agree_with_the_plain_recursion(terms):
    market = s.BlackScholes(spot=[20, 1], volatility=0.4)
    problem = s.Problem(market, s.Forward(19, weights=[1, -1]), s.Exercise(1, 25, **terms))
    policy = quick(problem, 20, 64, evaluation={"self_check": False}).policy.requires_grad_(False)
    rights, paths = policy.rights, simulator(policy.view).paths(Stream(1, "test"), 0, 70)
    taken = rollout.exercises_by_count(policy, paths)
    assert torch.equal(rollout.exercises_by_count_compiled(policy, paths), taken)
    ways = torch.stack((taken, rollout.latest_exercises(policy, paths)))
    gains = rollout.gains_compiled(policy, paths, ways), rollout.gains_by_date(policy, paths, ways)
    torch.testing.assert_close(*gains, rtol=1e-3, atol=1e-4)

    inputs = policy.standardise(paths.features[:-1])
    hedged = policy.value.gains(inputs, policy.value.terms(paths.shocks))
    given = paths.rewards, paths.features[..., -1], policy.scores(inputs), hedged
    swept = rights.by_hard_rule(*given), rights._by_hard_rule_plainly(*given)
    torch.testing.assert_close(*swept, rtol=1e-3, atol=1e-3)

    for date in (1, 12, 24):
        now = date, paths.features[date], paths.rewards[date], None
        each = rights.step_back(date, now[2], policy.waiting_value(*now), rights.best)
        series = policy.waiting_series(*now).unflatten(0, (7, 10))
        mean = rights.expected_best(date, series, now[2].view(7, 10))
        torch.testing.assert_close(mean, each.unflatten(0, (7, 10)).mean(1), rtol=1e-3, atol=1e-3)
