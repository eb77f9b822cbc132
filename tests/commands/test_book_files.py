"""A book as people and spreadsheets save one, and a large one."""

import csv
import datetime as dt
import io
import re
import signal
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, put

import stopping as s
from stopping import api
from stopping.book import workers
from stopping.commands import book as book_command

BASE = ROOT / "configs/put.yaml"
STRIKE, VOLATILITY = "problem.payoff.strike", "problem.process.volatility"
DAYS = [dt.date(2027, 6, 18), dt.date(2027, 9, 17)]
FRAME = pd.DataFrame(
    {
        "id": ["Zürich, 1", "b", "c"],
        STRIKE: [40, None, 42.5],
        VOLATILITY: [0.2, 0.3, 0.3],
        "problem.exercise.valuation_date": pd.Timestamp("2027-01-04"),
        "problem.exercise.times": ["2027-06-18; 2027-09-17"] * 3,
    }
)


def workbook(change):
    def save(file):
        FRAME.to_excel(file, index=False)
        book = openpyxl.load_workbook(file)
        change(book.active)
        book.save(file)

    return "book.xlsx", save


def behind_a_hidden_sheet(sheet):
    hidden = sheet.parent.create_sheet("old", 0)
    hidden.append([STRIKE]), hidden.append([1])
    hidden.sheet_state, sheet.parent.active = "hidden", 1


def under_a_merged_title(sheet):
    sheet.insert_rows(1)
    sheet["A1"] = "Trades"
    sheet.merge_cells("A1:E1")


def with_results(result, calculate):
    """B2 is a formula, with the result that a spreadsheet or XlsxWriter would have stored."""
    name, save = workbook(lambda sheet: sheet.cell(2, 2, "=20*2"))

    def rewritten(file):
        save(file)
        with zipfile.ZipFile(file) as old:
            parts = {name: old.read(name).decode() for name in old.namelist()}
        with zipfile.ZipFile(file, "w") as new:
            for part, text in parts.items():
                text = re.sub("<v ?/>|<v></v>", f"<v>{result}</v>", text)
                new.writestr(part, text if calculate else text.replace('fullCalcOnLoad="1"', ""))

    return name, rewritten


def typed(file):
    zoned = FRAME.iloc[:, 3].dt.tz_localize("Europe/Berlin")
    FRAME.assign(**{FRAME.columns[3]: zoned, FRAME.columns[4]: [DAYS] * 3}).to_parquet(file)


def in_parts(folder):
    folder.mkdir()
    for number in range(3):
        FRAME[number : number + 1].to_parquet(folder / f"part-{number}.parquet", index=False)
    (folder / "_SUCCESS").touch()


def as_csv(name="book.csv", **options):
    return name, lambda file: FRAME.to_csv(file, index=False, **options)


SAME = {
    "semicolons": as_csv(sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"),
    "tabs": as_csv("book.txt", sep="\t", encoding="utf-16"),
    "quoted": as_csv(quoting=csv.QUOTE_ALL, encoding="cp1252"),
    "gzip": as_csv("book.csv.gz"),
    "xlsx": workbook(lambda _: None),
    "merged": workbook(lambda sheet: sheet.merge_cells("C3:C4")),
    "title": workbook(under_a_merged_title),
    "hidden": workbook(behind_a_hidden_sheet),
    "formula": with_results(40, calculate=False),
    "parquet": ("book.parquet", FRAME.to_parquet),
    "indexed": ("book.parquet", FRAME.set_index("id").to_parquet),
    "typed": ("book.parquet", typed),
    "folder": ("book", in_parts),
}


@pytest.fixture
def table(command, tmp_path, monkeypatch):
    """The ids and the prices. Its rows are kept by their terms, so equal ones are priced once."""
    monkeypatch.setattr(workers, "_cores", lambda: 1)

    def run(name, save, *flags):
        save(tmp_path / name)
        small = "--trainer.max_steps=3", "--paths=100", "--evaluation.self_check=false"
        code, out, errors = command("book", "--config", BASE, name, *small, *flags)
        mark = out[2:3] or ","
        return code, list(csv.DictReader(io.StringIO(out), delimiter=mark)), errors

    return run


def test_every_way_to_save_a_book_gives_the_same_table(table, tmp_path, monkeypatch):
    def prices(way):
        code, rows, errors = table(*way, "--out", "kept")
        assert code == 0, (rows, errors)
        return [(row["id"], row["price"].replace(",", "."), row["warnings"]) for row in rows]

    plain = prices(as_csv())
    assert len({price for _, price, _ in plain}) == 3
    assert {name: prices(way) for name, way in SAME.items()} == dict.fromkeys(SAME, plain)


@pytest.mark.parametrize(
    "way", [workbook(lambda sheet: sheet.cell(2, 2, "=20*2")), with_results(0, calculate=True)]
)
def test_a_formula_that_was_never_calculated_is_not_empty(table, way):
    code, (first, *others), _ = table(*way, "--check")
    assert code == 2 and "strike: is a formula with no stored result" in first["error"]
    assert not any(row["error"] for row in others)


@pytest.mark.parametrize(
    ("way", "cause"),
    [
        (as_csv("book.csv.bz2"), "compressed, and not by gzip"),
        (as_csv("book.zip"), "a spreadsheet or an archive"),
        (("book.csv", FRAME.to_parquet), "must end in .parquet"),
        (("book.parquet", FRAME.to_csv), "cannot read book.parquet"),
        (("book.xlsx", FRAME.to_csv), "not a whole .xlsx"),
        (("book.csv.gz", lambda file: file.write_bytes(b"\x1f\x8b\x08\0")), "not a whole gzip"),
        (workbook(lambda sheet: sheet.cell(1, 2, "=A9")), "line 1, column 2: is a formula"),
    ],
)
def test_another_file_gets_a_message_that_fits(table, way, cause):
    code, rows, errors = table(*way, "--check")
    assert (code, rows) == (2, []) and cause in errors


def test_a_decimal_mark_that_comes_late_is_not_guessed(table):
    text = f"id;{STRIKE}\n" + "a;40\n" * 250 + "b;1,250\n"
    assert "cannot tell if 1,250" in table("book.csv", lambda f: f.write_text(text), "--check")[2]


def test_checking_reads_every_row_and_prices_none(table, tmp_path, monkeypatch):
    monkeypatch.setattr("stopping.jobs.fit.hardware", None)
    text = "id,problem.process.rate\na,0.05\nb,4\nc,oops\nheading,\n"
    way = "book.csv", lambda file: file.write_text(text)
    code, (good, odd, bad, empty), errors = table(*way, "--check")
    assert code == 2 and "line 4: 1 of 4 trades cannot be priced" in errors
    assert list(good.values()) == ["a", "0.05", "", ""]
    assert "400%" in odd["warnings"] and "rate" in bad["error"] and "no key" in empty["warnings"]
    assert "no effect" in table(*way, "--check", "--out", "kept")[2]
    assert not (tmp_path / "kept").exists()


@pytest.mark.parametrize("way", [as_csv(), SAME["xlsx"], SAME["parquet"]])
def test_a_book_beyond_the_limit_is_refused_before_any_row_is_built(table, monkeypatch, way):
    monkeypatch.setattr(book_command, "MOST_ROWS", 3)
    assert table(*way, "--check")[0] == 0
    monkeypatch.setattr(book_command, "MOST_ROWS", 2)
    monkeypatch.setattr(book_command, "build_problem", None)
    assert "more than the limit of 2 trades" in table(*way)[2]


def test_solve_many_has_the_same_limit():
    endless = iter(lambda problem=put(): problem, None)  # noqa: B008
    with pytest.raises(s.InputError, match=f"limit of {api.MOST_ROWS:,}"):
        s.solve_many(endless)


def test_planning_shows_its_progress_and_heeds_a_signal(tmp_path):
    (tmp_path / "book.csv").write_text(f"{STRIKE}\n" + "40\n" * 20_000)
    words = [sys.executable, "-m", "stopping.book", "--config", BASE, "book.csv", "--out", "kept"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as job:
        try:
            said = ""
            while "Planning" not in said and job.poll() is None:
                said += job.stderr.read(1)
            job.send_signal(signal.SIGTERM)
            said += job.stderr.read()
            assert job.wait() == 143 and "Stopped by SIGTERM" in said
        finally:
            job.kill()
    assert "20000/20000" not in said and "Book" not in said
