"""Random term sheets against QuantLib: flows and decisions on hundreds, and prices on a few."""

import pytest
from helpers import assert_near, on_grid, quick

from benchmarks import quantlib_trades
from benchmarks.term_sheets import draw

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
# An ordinary term sheet draws a note only if the valuation date makes one due.
EXPECTED_NOTES = "last day for notice", "Today's coupon", "date is left"


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_flows_and_decisions_are_quantlibs(first):
    for seed in range(first, first + 100):
        sheet = draw(seed)
        problem = sheet.problem()
        timeline = problem.timeline
        payments = timeline.of("coupon") + timeline.of("fixed payment")
        for ours, theirs in (
            (payments, sheet.fixed),
            (timeline.of("floating payment"), sheet.floating),
        ):
            days = [tuple(day.to_date() for day in flow[:3]) for flow in theirs]
            assert [(event.start, event.end, event.when) for event in ours] == days, seed
            amounts = [event.notional if event.amount is None else event.amount for event in ours]
            assert amounts == pytest.approx([flow.amount for flow in theirs]), seed
        ours, theirs = timeline.live("exercise"), sheet.open_decisions()
        days = [(each.due.to_date(), each.effective.to_date()) for each in theirs]
        assert [(event.when, event.effective) for event in ours] == days, seed
        assert [e.amount or 0 for e in ours] == pytest.approx([e.amount for e in theirs]), seed
        assert getattr(problem.payoff, "accrued", None) == pytest.approx(sheet.accrued), seed
        assert all(any(words in note for words in EXPECTED_NOTES) for note in problem.notes), seed


@pytest.mark.parametrize("seed", range(16))
def test_what_a_trade_pays_is_worth_quantlibs_price(seed):
    sheet = draw(seed)
    assert on_grid(sheet.problem()) == pytest.approx(quantlib_trades.value(sheet, 96), abs=6e-4)


@pytest.mark.parametrize("seed", range(16, 20))
def test_a_trained_policy_earns_quantlibs_price(seed):
    sheet = draw(seed)
    found = quick(sheet.problem())
    assert_near((found.price, found.std_error), quantlib_trades.value(sheet, 96), 2e-4)
