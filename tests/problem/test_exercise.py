import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from stopping import Exercise, Heston, Problem, Put

COUNTS = {
    "ACT/365": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}


@given(
    st.dates(dt.date(2020, 1, 1), dt.date(2030, 1, 1)),
    st.integers(3, 4000),
    st.sampled_from(list(COUNTS)),
)
def test_day_counts_match_quantlib(start, days, name):
    end = start + dt.timedelta(days)
    exercise = Exercise(times=[end.isoformat()], valuation_date=start, day_count=name)
    expected = COUNTS[name].yearFraction(*map(ql.Date.from_date, (start, end)))
    assert exercise.times[0] == pytest.approx(expected)


def test_first_date_locks_out_earlier_ones_and_is_kept_exactly():
    exercise = Exercise(1, 4, first=0.3)
    assert exercise.times.tolist() == [0.3, 0.5, 0.75, 1]
    assert not exercise.at_start
    assert Exercise(1, 10, first=0.3).times == pytest.approx(np.arange(3, 11) / 10)


def test_dates_are_never_moved_to_a_grid():
    times = [0.0137, 0.5000001, 0.71]
    problem = Problem(Heston(100, 0.04, 1, 0.04, 0.5, 0), Put(100), Exercise(times=times))
    assert problem.grid[problem.steps].tolist() == [0, *times]
    assert np.diff(problem.grid).max() <= 1 / 24
