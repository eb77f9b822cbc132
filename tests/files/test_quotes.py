"""Implied volatilities in every layout give the same surface, or a message that names the cause."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stopping as s

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
GRID = pd.DataFrame([[0.3, 0.25, 0.22], [0.28, 0.24, np.nan]], [0.2, 1.0], [160.0, 200.0, 220.0])
LONG = GRID.stack().dropna().rename_axis(["expiry", "strike"]).rename("vol").reset_index()
ROWS = LONG.to_numpy().tolist()
DAYS = {0.2: "2027-03-18", 1.0: "2028-01-04"}


def long(header, cell):
    return "\n".join([header, *(cell(*row) for row in ROWS)])


FILES = {
    "plain": long("time,strike,volatility", lambda t, k, v: f"{t},{k},{v}"),
    "percent": long("T,K,IV", lambda t, k, v: f"{t},{k},{100 * v:.1f}"),
    "signs": long("Implied Vol|Maturity|Strike", lambda t, k, v: f"{v:.1%}|{t}|{k}"),
    "german": long(
        "Expiry;Strike;Vol (%)", lambda t, k, v: f"{t};{k};{100 * v:.1f}".replace(".", ",")
    ),
    "dates": long("date,expiry,strike,iv", lambda t, k, v: f"2027-01-04,{DAYS[t]},{k},{v}"),
    "days": long("dte\tstrike\tvol\tvolume", lambda t, k, v: f"{365 * t:.0f}\t{k}\t{v}\t7"),
    "moneyness": long("tenor,moneyness,vol", lambda t, k, v: f"{t},{k / 2},{v}"),
    "logarithms": long(
        "t,log-moneyness,vol", lambda t, k, v: f"{t},{np.log(k / 200) - 0.04 * t},{v}"
    ),
    "two sides": long("t,strike,bid vol,ask vol", lambda t, k, v: f"{t},{k},{v - 0.01},{v + 0.01}"),
    "by name": long("ticker,t,k,vol", lambda t, k, v: f"A,{t},{k},{v}\nZ,{t},{k},0.5"),
    "grid": GRID.to_csv(),
    "grid, strikes down": GRID.T.to_csv(na_rep="n/a"),
    "grid of tenors": "Our surface\n,80%,ATM,110%\n73D,30,25,22\n1Y,28,24,",
    "grid with a corner": "moneyness\\expiry,0.2,1\n0.8,0.3,0.28\n1,0.25,0.24\n1.1,0.22,-",
}
OBJECTS = {
    "frame": LONG[::-1],
    "pivot": GRID,
    "series": LONG.set_index(["expiry", "strike"])["vol"],
    "records": LONG.to_dict("records"),
    "columns": LONG.to_dict("list"),
    "matrix": {"times": GRID.index, "strikes": GRID.columns, "volatilities": GRID.to_numpy()},
}


def points(surface):
    process = s.LocalVolatility(spot={"A": 200}, rate=0.04, surface=surface)
    problem = s.Problem(process, s.Put(200), s.Exercise(1, 1, valuation_date="2027-01-04"))
    again = s.LocalVolatility(**process.arguments())
    assert again.arguments() == process.arguments()
    return np.array(problem.process.smiles.fitted[0].points)


EXPECTED = np.array([LONG.expiry, np.log(LONG.strike / 200) - 0.04 * LONG.expiry, LONG.vol])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("layout", FILES)
def test_files(tmp_path, layout, encoding):
    (tmp_path / "quotes.csv").write_text(FILES[layout], encoding)
    assert points(tmp_path / "quotes.csv") == pytest.approx(EXPECTED)


@pytest.mark.parametrize("form", OBJECTS)
def test_objects(form):
    assert points(OBJECTS[form]) == pytest.approx(EXPECTED)


def test_a_workbook_and_parquet(tmp_path):
    GRID.to_excel(tmp_path / "grid.xlsx")
    LONG.to_parquet(tmp_path / "long.parquet")
    for name in ("grid.xlsx", "long.parquet"):
        assert points(str(tmp_path / name)) == pytest.approx(EXPECTED)


def test_a_workbooks_percentages_are_moneyness(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Tenor", 0.8, "ATM", 1.1], ["73D", 0.3, 0.25, 0.22], ["1Y", 0.28, 0.24]:
        book.active.append(row)
    for cell in (cell for row in book.active["B1:D3"] for cell in row):
        cell.number_format = "0.0%"
    book.save(tmp_path / "grid.xlsx")
    assert points(tmp_path / "grid.xlsx") == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,200,0.2\n1,220,0.2", "has no header"),
        ("time,strike,price\n1,200,12", "no column of implied volatilities"),
        ("time,delta,vol\n1,0.25,0.2", "quoted by delta"),
        ("tenor,25D put,ATM\n1Y,0.22,0.2", "quoted by delta"),
        ("time,strike,call vol,put vol\n1,200,0.2,0.2", "several columns"),
        ("time,strike,vol\n365,200,0.2", "line 2.*counts days"),
        ("time,strike,vol\n1,200,0.2\n1,220,high", "line 3.*'high' is not a number"),
        ("time,strike,vol\n1,200,0.2\n1,-5,0.2", "line 3.*no strike"),
        ("time,strike,vol\nDec-27,200,0.2", "is a month"),
        ("time,strike,vol\n2026-12-18,200,0.2", "have expired"),
        (",0.8,1,1.2\n0.5,0.3,0.2,0.2\n2,0.3,0.2,0.2", "down or across"),
        ("tenor,0.8,1,1.2\n1Y,0.3,0.2,0.2", "if they are moneyness"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    (tmp_path / "quotes.csv").write_text(text)
    with pytest.raises(s.InputError, match=message):
        points(tmp_path / "quotes.csv")


def test_files_are_found_beside_their_config(command, tmp_path):
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk/a.csv").write_text(FILES["plain"])
    (tmp_path / "desk/c.yaml").write_text(
        "problem:\n"
        "  process: {class_path: LocalVolatility, init_args: {spot: 200, surface: [a.csv]}}\n"
        "  payoff: {class_path: Put, init_args: {strike: 200}}\n"
        "  exercise: {maturity: 1, dates: 1}"
    )
    assert "5 quotes by strike" in command("terms", "--config", "desk/c.yaml").out
