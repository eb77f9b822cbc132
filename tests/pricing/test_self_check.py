import pytest
from helpers import max_call, put, quick

import stopping as s
from stopping.errors import StoppingWarning

QUIET = {"enable_progress_bar": False}


def test_a_good_policy_reports_a_small_gap_and_no_bound(put_run):
    result = put_run[1]
    assert result.gap.value < 0.001 * result.price
    assert result.price + result.gap.value + 4 * result.std_error > s.lattice(put())
    assert (result.notes, result.upper_bound, result.bounds) == ([], None, None)
    assert "Self-check" in str(result)


def test_it_can_be_switched_off_and_changes_no_price(put_run):
    on, off = (
        s.price(put_run[1].policy, paths=1000, self_check=flag, trainer=QUIET)
        for flag in (None, False)
    )
    assert (on.price, off.gap) == (off.price, None)


def test_inputs_that_hide_the_state_are_blamed_and_training_is_not():
    with pytest.warns(StoppingWarning, match="no training can mend"):
        result = quick(max_call(100), model={"inputs": {"kind": "payoff"}})
    assert "Set it to auto" in result.notes[-1]


def test_a_short_training_is_blamed_when_the_inputs_show_all():
    with pytest.warns(StoppingWarning, match="needs more training"):
        quick(max_call(5), steps=3)


def test_a_heavy_tail_draws_a_note():
    market = s.BlackScholes(spot=1, volatility=1.5, rate=0.0022)
    with pytest.warns(StoppingWarning, match="heavy tail"):
        quick(s.Problem(market, s.Call(1), s.Exercise(10, 20)), steps=20)


@pytest.mark.parametrize(
    ("payoff", "notes"),
    [
        (s.Barrier(s.Put(40), "70%", "down_and_out"), ["For 70% of that, write 25.2"]),
        (s.Put("100%"), ["For 100% of that, write 36", "No path was ever paid"]),
        (s.Barrier(s.Put(1, weights=[1 / 36]), "70%", "down_and_in"), []),
    ],
)
def test_a_level_that_was_meant_as_a_share_draws_a_note(payoff, notes):
    problem = s.Problem(s.BlackScholes(spot=36, volatility=0.2), payoff, s.Exercise(1, 2))
    found = quick(problem, 20, 2000, evaluation={"self_check": False}).notes
    found = [note for note in found if "unit" in note]
    assert len(found) == len(notes) and all(map(str.__contains__, found, notes))
    assert ("of that, write" in str(problem.terms())) == bool(notes)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [(0, "independent"), (0.4, "0.4 between any two"), ({"loadings": [[0.5], [0.6]]}, "loadings")],
)
def test_the_terms_of_a_worst_of_show_its_correlation_and_advise_weights(correlation, words):
    market = s.BlackScholes(spot=[120, 45], volatility=0.2, correlation=correlation)
    with pytest.warns(StoppingWarning, match="1 / its spot"):
        problem = s.Problem(market, s.Put("100%", "min"), s.Exercise(1, 2))
    assert words in problem.terms().conventions["Correlation"]
