"""Laws that every price obeys, on random built-in problems."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import assert_near, quick
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import stopping as s

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
A_FEW = settings(max_examples=3, phases=[Phase.generate])


@dataclasses.dataclass(frozen=True)
class Trade:
    spots: tuple[float, ...]
    volatilities: tuple[float, ...]
    kind: type
    basket: str
    strike: float = 100
    dates: int = 4
    rights: int | None = None

    def problem(self):
        several = len(self.spots) > 1
        market = s.BlackScholes(
            spot=self.spots,
            volatility=self.volatilities,
            rate=0.06,
            dividend_yield=0.08 if self.kind is s.Call else 0,
            correlation=0.3 if several else 0,
        )
        exercise = s.Exercise(1, self.dates, at_start=False, rights=self.rights)
        return s.Problem(market, self.kind(self.strike, self.basket), exercise)

    def solved(self, greeks=False, **changes):
        problem = dataclasses.replace(self, **changes).problem()
        return quick(problem, 80, 2**14, greeks=greeks, evaluation={"self_check": False})


@st.composite
def trades(draw, fewest=1, baskets=("max", "min", "mean", "geometric")):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    assets = rng.integers(fewest, 4)
    spots, volatilities = rng.uniform(90, 110, assets), rng.uniform(0.15, 0.4, assets)
    kind = (s.Call, s.Put)[rng.integers(2)]
    return Trade(tuple(spots), tuple(volatilities), kind, str(rng.choice(baskets)))


def difference(first, second, factor=1):
    return first.price - factor * second.price, math.hypot(
        first.std_error, factor * second.std_error
    )


@A_FEW
@given(trades())
def test_more_dates_and_more_rights_are_worth_more(trade):
    few, more, twice = trade.solved(dates=2), trade.solved(dates=6), trade.solved(dates=6, rights=2)
    for gain, error in difference(more, few), difference(twice, more):
        assert gain > -4 * error
    gain, error = difference(twice, more, 2)
    assert gain < 4 * error


@A_FEW
@given(trades(baskets=["geometric"]))
def test_a_european_is_the_formulas(trade):
    assert_near(trade.solved().european, s.black_scholes(trade.problem()))


@A_FEW
@given(trades(baskets=["geometric"]), st.sampled_from([0.25, 0.5, 0.75]))
def test_a_decision_is_the_payoff_against_continuation(trade, time):
    """And that continuation is the lattice's, from the same state with the dates that are left."""
    policy = trade.solved().policy
    states = np.outer(np.linspace(0.85, 1.15, 7), trade.spots)
    levels = np.exp(np.log(states).mean(1))
    payoffs = ((levels - 100) * (1 if trade.kind is s.Call else -1)).clip(0)
    stops, waiting = policy.decide(time, states), policy.continuation(time, states)
    assert np.where(stops, payoffs >= waiting - 1e-4, payoffs <= waiting + 1e-4).all()
    left = s.Exercise(1 - time, round(4 * (1 - time)), at_start=False)
    for state, value in zip(states, waiting, strict=True):
        moved = dataclasses.replace(trade, spots=tuple(state)).problem()
        assert value == pytest.approx(
            s.lattice(s.Problem(moved.process, moved.payoff, left), 501), abs=0.4
        )


@A_FEW
@given(trades())
def test_a_greek_is_the_slope_of_a_bumped_market(trade):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stopping.effort.pricing.GREEKS_WORK", 1e8)
        found = trade.solved(greeks=True)
    for greek, field, size in ("delta", "spots", 1), ("vega", "volatilities", 0.01):
        first, *rest = getattr(trade, field)
        moved = (
            dataclasses.replace(trade, **{field: (first + side * size, *rest)}) for side in (1, -1)
        )
        quiet = {"paths": 2**15, "self_check": False, "trainer": {"enable_progress_bar": False}}
        up, down = (s.price(found, problem=each.problem(), **quiet).price for each in moved)
        assert_near(found.greeks[greek][0], (up - down) / (2 * size), 0.03)


@A_FEW
@given(trades(), st.sampled_from([1e-3, 1e4]))
def test_scaling_the_unit_scales_the_price(trade, unit):
    scaled = trade.solved(spots=tuple(unit * spot for spot in trade.spots), strike=100 * unit)
    assert_near(difference(scaled, trade.solved(), unit), 0)


@A_FEW
@given(trades(fewest=2))
def test_permuting_the_assets_changes_nothing(trade):
    turned = trade.solved(spots=trade.spots[::-1], volatilities=trade.volatilities[::-1])
    assert_near(difference(turned, trade.solved()), 0)
