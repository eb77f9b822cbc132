"""The plan of effort: its model of the networks, and what its block sizes may change."""

import pytest
from helpers import put, untrained

import stopping as s
from stopping.effort import cost, pricing
from stopping.simulation.fastest import simulator

GAS = s.MeanReverting(20, 4, 0.7)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"rights": 3},
        {"rights": 20},
        {"rights": 20, "min_rights": 5},
        {"rights": 4, "refraction": 0.1},
    ],
)
def test_the_cost_counts_the_value_network_that_is_built(terms):
    policy = untrained(s.Problem(GAS, s.Forward(20), s.Exercise(1, 30, **terms)))
    *_, (_, outputs) = cost._layers(simulator(policy.view), policy.model)
    assert outputs == policy.value.networks.layers[-1].weight.shape[1]


def test_a_narrow_state_takes_larger_blocks_and_gets_the_same_price(monkeypatch):
    heston = s.Problem(s.Heston(100, 0.04, 2, 0.04, 0.5, -0.5), s.Put(100), s.Exercise(0.25, 2))
    policy = untrained(heston)

    def priced():
        quiet = {"enable_progress_bar": False}
        result = s.price(policy, paths=2**15, self_check=False, trainer=quiet)
        return pricing.block_size(simulator(policy.view)), result.price

    large = priced()
    monkeypatch.setattr(pricing, "_NARROW_BLOCK", pricing.CPU_BLOCK)
    small = priced()
    assert large[0] > small[0] == pricing.block_size(simulator(untrained(put()).view))
    assert large[1] == pytest.approx(small[1], rel=1e-6)
