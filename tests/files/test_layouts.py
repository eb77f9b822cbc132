"""Tables as pandas, R, NumPy and spreadsheets write them."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from helpers import quick
from hypothesis import given
from hypothesis import strategies as st

import stopping as s
from stopping.errors import StoppingWarning
from stopping.files.matrices import read_matrix
from stopping.files.paths import read_paths

pytestmark = pytest.mark.filterwarnings("ignore:.*holds only")
TIMES = [0.0, 0.25, 0.5, 1.0]
DAYS = [dt.date(2027, 1, 4) + dt.timedelta(30 * i) for i in range(4)]


def melted(wide):
    return wide.rename_axis(index="path", columns="time").stack().rename("A").reset_index()


def saved(write, suffix=".csv"):
    def save(wide, folder):
        write(wide, folder / f"paths{suffix}")
        return folder / f"paths{suffix}"

    return save


LAYOUTS = [
    lambda wide, _: wide,
    lambda wide, _: wide.T,
    lambda wide, _: melted(wide),
    lambda wide, _: melted(wide).set_index(["path", "time"]),
    saved(lambda wide, file: wide.to_csv(file)),
    saved(lambda wide, file: wide.to_csv(file, index=False)),
    saved(lambda wide, file: wide.to_csv(file, sep=";", decimal=",")),
    saved(lambda wide, file: wide.to_csv(file, index_label=False, sep=" ")),
    saved(lambda wide, file: wide.rename(columns=lambda time: f"X{time}").to_csv(file)),
    saved(lambda wide, file: wide.T.to_csv(file)),
    saved(lambda wide, file: wide.T.add_prefix("path ").to_csv(file, index_label="time")),
    saved(lambda wide, file: melted(wide).to_csv(file)),
    saved(lambda wide, file: melted(wide).to_csv(file, index_label="Unnamed: 0")),
    saved(lambda wide, file: np.savetxt(file, wide, header=" ".join(map(str, wide.columns)))),
    saved(lambda wide, file: wide.to_excel(file), ".xlsx"),
    saved(lambda wide, file: melted(wide).to_excel(file), ".xlsx"),
    saved(lambda wide, file: melted(wide).to_parquet(file), ".parquet"),
    saved(lambda wide, file: wide.T.add_prefix("path ").to_parquet(file), ".parquet"),
    saved(lambda wide, file: melted(wide).to_parquet(file, partition_cols=["path"]), ""),
    saved(lambda wide, file: melted(wide).assign(n=7).to_parquet(file, partition_cols=["n"]), ""),
    saved(lambda wide, file: wide.to_csv(file), ".csv.gz"),
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("times", [TIMES, DAYS])
def test_every_layout_gives_the_same_paths(tmp_path, layout, times):
    values = np.random.default_rng(0).uniform(50, 150, (9, 4)).round(2)
    found = read_paths(layout(pd.DataFrame(values, columns=times), tmp_path), None)
    np.testing.assert_allclose(found.values[..., 0], values, rtol=1e-6)
    assert (found.times, found.values.shape[2]) == (times, 1)


@given(
    st.integers(0, 99),
    st.sampled_from([["A", "B", "C"], [1001, 1002, 700], None]),
    st.sampled_from([np.tril, np.triu, np.asarray]),
    st.sampled_from(["frame", "csv", "xlsx", "bare"]),
)
def test_a_correlation_in_any_layout(tmp_path_factory, seed, names, half, form):
    matrix = np.corrcoef(np.random.default_rng(seed).normal(size=(3, 9))).round(4)
    given = frame = pd.DataFrame(matrix, names, names).where(half(np.ones((3, 3))) > 0)
    if form != "frame":
        given = tmp_path_factory.mktemp("matrix") / f"m.{'xlsx' if form == 'xlsx' else 'csv'}"
        write = frame.to_excel if form == "xlsx" else frame.to_csv
        write(given, index=form != "bare", header=form != "bare")
    found = read_matrix("correlation", given, symmetric=True)
    np.testing.assert_array_equal(found.values, matrix)
    assert found.names == (tuple(map(str, names)) if names and form != "bare" else ())


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"","V1","V2"\n"1",1,0.5\n"2",0.5,1', ()),
        ("ticker,1001,1002\n1001,1,0.5\n1002,0.5,1", ("1001", "1002")),
        ('"A" "B"\n"A" 1 0.5\n"B" 0.5 1', ("A", "B")),
        (",B,A\nA,0.5,1\nB,1,0.5", ("A", "B")),
        (",BRK.B,X3M\nBRK-B,1,0.5\n3M,0.5,1", ("BRK-B", "3M")),
        ("1\n0.5,1", ()),
        ("# 1,0.9\n1,0.5\n0.5,1", ()),
    ],
)
def test_a_correlation_as_r_and_people_write_it(tmp_path, text, names):
    (tmp_path / "m.csv").write_text(text)
    found = read_matrix("correlation", tmp_path / "m.csv", symmetric=True)
    assert (found.values.tolist(), found.names) == ([[1, 0.5], [0.5, 1]], names)


@pytest.mark.parametrize("names", [["A", "B", "C"], [1001, 1002, 1003], None])
@pytest.mark.parametrize("factors", [["market", "size"], None])
def test_loadings_from_pandas(tmp_path, names, factors):
    loadings = [[0.8, 0.1], [0.5, -0.6], [-0.2, 0.7]]
    pd.DataFrame(loadings, names, factors).to_csv(tmp_path / "m.csv")
    found = read_matrix("loadings", tmp_path / "m.csv", symmetric=False)
    assert (found.values.tolist(), found.names) == (loadings, tuple(map(str, names or ())))


BODY = [[36, 33.5, 30], [36, 37, 41.5]]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("0,0.5,1\n# 36,9999,9999\n36,33.5,30\n36,37,41.5", None),
        ("# 0,1,2\n0,0.5,1\n36,33.5,30\n36,37,41.5", None),
        ('"","V1","V2","V3"\n0,36,33.5,30\n1,36,37,41.5', [0, 0.5, 1]),
        ("V1,V2,V3\n36,33.5,30\n36,37,41.5", [0, 0.5, 1]),
        (",0,1,2\n0,36,33.5,30\n1,36,37,41.5", [0, 0.5, 1]),
        ("36 33.5 30\n36 37 41.5", [0, 0.5, 1]),
    ],
)
def test_comments_and_headers_that_hold_no_times(tmp_path, text, times):
    (tmp_path / "p.csv").write_text(text)
    found = read_paths(tmp_path / "p.csv", times)
    assert (found.values[..., 0].tolist(), found.times) == (BODY, [0, 0.5, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,0,1.5\n1,36,33\n2,36,37\nTotal,72,70", "line 4: Total is no path"),
        ("0,1.5\n36,33\n36,37\n72,70", "the total of the others"),
        (",46391,46421\n0,36,33\n1,36,37", "looks like a spreadsheet's date"),
        (",03/04/2027,05/04/2027\n0,36,33\n1,36,37", "ambiguous"),
        ("time,0,1\n0,36,36\n1,33,37", "either could be the times"),
        ('"","V1","V2"\n0,36,33\n1,36,37', "or else give times"),
        ("41 42 44\n39 31 32\n42 49 50", "looks like a path"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(s.InputError, match=message):
        read_paths(tmp_path / "p.csv", None)


def test_numbered_steps_and_a_named_index_draw_a_warning():
    wide = pd.DataFrame(np.random.default_rng(0).uniform(50, 150, (9, 4)))
    with pytest.warns(StoppingWarning, match="give times"):
        read_paths(wide, None)
    with pytest.warns(StoppingWarning, match="index only numbers the rows"):
        assert read_paths(melted(wide).reset_index(), TIMES).names == ("A",)


def test_an_array_is_stored_with_its_run_which_says_what_it_read(tmp_path):
    values = np.random.default_rng(0).uniform(30, 50, (200, 13))
    scenarios = s.Scenarios(values, times=np.linspace(0, 1, 13).round(6))
    problem = s.Problem(scenarios, s.Put(40), s.Exercise(1, 12))
    result = quick(problem, 2, None, out=tmp_path / "run")
    assert "200 paths of 1 asset from the array, at 13 times from 0 to 1" in result.notes[0]
    stored = s.load(tmp_path / "run").problem.process.values
    np.testing.assert_array_equal(stored[..., 0], values.astype(np.float32))


def test_scenarios_on_dates_start_at_their_first_or_at_the_valuation_date():
    values = np.tile([36.0, 35, 34, 33], (20, 1))
    scenarios = s.Scenarios(pd.DataFrame(values, columns=DAYS))
    assert s.Problem(scenarios, s.Put(40)).times.tolist() == [0, 30 / 365, 60 / 365, 90 / 365]
    later = s.Problem(scenarios, s.Put(40), s.Exercise(times=DAYS[2:], valuation_date=DAYS[1]))
    assert [float(state.market[0]) for state, _ in later.pilot(2)] == [35, 34, 33]


def test_commented_states_are_skipped(command, put_run, tmp_path):
    (tmp_path / "s.csv").write_text("id,time,asset_1\n# T1,0.4,30\nT3,0.4,39\n")
    assert command("decide", put_run[0], "s.csv").out.splitlines()[1:] == ["T3,0.4,39,1,hold"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_parquet_dates_are_those_of_their_own_time_zone(tmp_path, zone):
    wide = pd.DataFrame(np.ones((9, 4)), columns=pd.DatetimeIndex(DAYS, tz=zone))
    for frame in melted(wide), wide.T.add_prefix("path "):
        frame.to_parquet(tmp_path / "paths.parquet")
        assert read_paths(tmp_path / "paths.parquet", None).times == DAYS


def test_parquet_keeps_an_index_that_pandas_only_describes(tmp_path):
    values = np.random.default_rng(0).uniform(50, 150, (4, 50))
    frame = pd.DataFrame(values, pd.RangeIndex(0, 8, 2, name="time")).add_prefix("path ")
    frame.to_parquet(tmp_path / "paths.parquet")
    found = read_paths(tmp_path / "paths.parquet", None)
    assert (found.values.shape, found.times) == ((50, 4, 1), [0, 2, 4, 6])


def test_an_npz_file_must_hold_one_array(tmp_path):
    values = np.random.default_rng(0).uniform(50, 150, (9, 4))
    np.savez_compressed(tmp_path / "one.npz", values)
    np.testing.assert_allclose(read_paths(tmp_path / "one.npz", TIMES).values[..., 0], values)
    np.savez(tmp_path / "two.npz", paths=values, times=TIMES)
    with pytest.raises(s.InputError, match=r"holds 2 arrays \(paths, times\)"):
        read_paths(tmp_path / "two.npz", TIMES)


def test_a_formula_without_a_result_is_no_gap_in_a_matrix(tmp_path):
    matrix = pd.DataFrame([[1, "=0.2+0.3"], [0.4, 1]])
    matrix.to_excel(tmp_path / "matrix.xlsx", header=False, index=False)
    with pytest.raises(s.InputError, match="line 1, column 2: is a formula with no stored"):
        s.BlackScholes(spot=[1, 1], volatility=0.2, correlation=tmp_path / "matrix.xlsx")
