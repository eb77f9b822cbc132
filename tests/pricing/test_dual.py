from statistics import NormalDist

import pytest
import torch
from helpers import assert_near, put, quick, untrained

import stopping as s
from configs.house_sale import Offers, Sale
from stopping.policy.settings import Objective
from stopping.pricing.dual import duality_gap
from stopping.pricing.loop import Loop
from stopping.pricing.price import price
from stopping.pricing.settings import Evaluation
from stopping.pricing.valuation import value

QUIET = {"enable_progress_bar": False}


def test_a_trained_policy_brackets_the_lattice_tightly(put_run):
    result = s.price(put_run[1].policy, paths=2**16, upper_bound=True, trainer=QUIET)
    low, high = result.bounds
    assert low < s.lattice(put()) < high < low + 0.01
    assert str(result).startswith("True price")
    assert not result.notes


@pytest.mark.parametrize("network", ["none", "blank", "wild"])
def test_an_untrained_policy_still_brackets_it_and_asks_for_training(network):
    policy = untrained(put(38, dates=3), objective=Objective(value_network=network != "none"))
    if network == "wild":
        policy.value.networks.layers[-1].weight.data.normal_(
            generator=torch.Generator().manual_seed(0)
        )
    result = s.price(policy, paths=2**16, upper_bound=True, trainer=QUIET)
    assert result.bounds[0] < s.lattice(put(38, dates=3)) < result.bounds[1]
    assert "more training" in result.notes[-1]


def test_the_intervals_cover_at_their_stated_rate(monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.MOST_OUTER", 1024)
    problem, seeds = put(40, dates=2), 100
    policy, exact, covered = quick(problem, paths=4).policy, s.lattice(problem), [0, 0]
    for seed in range(seeds):
        found = price(policy, Evaluation(2000), seed, Loop())
        low, high = found.waiting.interval
        covered[0] += low < exact < high
        covered[1] += (
            low
            < exact
            < high + duality_gap(policy, found.waiting, found.paths, seed, Loop(), 16).value
        )
    assert 0.95 * seeds - 3 * (0.95 * 0.05 * seeds) ** 0.5 <= covered[0] <= covered[1]
    assert covered[0] < seeds


def best_of_offers(weeks, upkeep):
    value, normal = 300 - upkeep, NormalDist()
    for _ in range(weeks - 1):
        z = (value - 300) / 30
        value = value * normal.cdf(z) + 300 * (1 - normal.cdf(z)) + 30 * normal.pdf(z) - upkeep
    return value


class Purchase(Sale):
    minimise = True


def test_a_users_own_problem_and_its_mirror_image():
    """Buying at the lowest offer, paying for the wait, mirrors selling at the highest."""
    dates, exact = s.Exercise(4, 4, at_start=False), best_of_offers(4, 2)
    sale = quick(s.Problem(Offers(300, 30), Sale(2), dates), upper_bound=True)
    assert_near((sale.price, sale.std_error), exact, 1e-4)
    assert sale.bounds[0] - sale.std_error < exact < sale.bounds[1] + sale.std_error
    purchase = quick(s.Problem(Offers(300, 30), Purchase(-2), dates), upper_bound=True)
    assert_near((purchase.price, purchase.std_error), 600 - exact, 1e-4)
    assert purchase.upper_bound is None
    assert purchase.bounds[0] < purchase.lower_bound.value <= purchase.price < purchase.bounds[1]


def test_pricing_goes_on_until_the_bounds_are_narrow_if_that_is_cheap(put_run, monkeypatch):
    policy = put_run[1].policy
    alone = s.price(policy, trainer=QUIET)
    width = 4e-4 * alone.price  # too narrow for a standard error of 0.01%, whatever the gap
    monkeypatch.setattr("stopping.effort.pricing.WIDTH", 3.9e-4)
    result = s.price(policy, upper_bound=True, trainer=QUIET)
    low, high = result.bounds
    assert alone.paths < result.paths <= 4.1 * alone.paths and high - low < width
    assert result.price == s.price(policy, paths=result.paths, trainer=QUIET).price
    asked = s.price(policy, paths=alone.paths, upper_bound=True, trainer=QUIET)
    assert asked.paths == alone.paths


def test_narrowing_that_is_interrupted_ends_on_the_same_result(put_run, monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.WIDTH", 3.9e-4)
    monkeypatch.setattr("stopping.pricing.loop.SAVE_SECONDS", -1)
    policy, settings, saved = put_run[1].policy, Evaluation(upper_bound=True), []
    whole = value(policy, settings, 0, Loop(save=lambda progress: saved.append(dict(progress))), 0)
    halfway = next(progress for progress in saved if "Narrowing" in progress)
    assert halfway["Narrowing"][0] < whole.paths
    assert value(policy, settings, 0, Loop(progress=halfway), 0).bounds == whole.bounds
