"""A row is priced as it is written, or it says why not."""

import csv
import io
import json
import re
from argparse import Namespace

import pytest
import yaml
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import stopping as s
from stopping.commands.book import Book
from stopping.runs.schema import build_problem, describe

pytestmark = pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
BASE = """\
problem:
  process:
    class_path: BlackScholes
    init_args: {spot: {AAA: 100, BBB: 90}, volatility: 0.2, rate: 0.05}
  payoff:
    class_path: Call
    init_args: {strike: 100, basket: max}
  exercise: {valuation_date: 2027-01-04, maturity: 2027-12-17, dates: 4}
"""


def saved(folder, rows, base=BASE):
    """Rows are mappings from a column's name to its cell."""
    (folder / "base.yaml").write_text(base)
    with (folder / "trades.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list({name: 0 for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
    return "book", "--config", folder / "base.yaml", folder / "trades.csv"


def book(folder, rows, base=BASE):
    _, _, config, trades = saved(folder, rows, base)
    return Book(
        Namespace(target=None, config=[config], trades=trades, keys={}, upper_bound=0, greeks=0)
    )


def terms(folder, base=BASE, **cells):
    """The arguments of a row's parts, and its notes. `a__b` stands for the column problem.a.b."""
    row = {"id": "x"} | {"problem." + name.replace("__", "."): cell for name, cell in cells.items()}
    read = book(folder, [row], base)
    parts = describe(read.trade(0)[0], {})
    found = parts["process"]["init_args"] | parts["payoff"]["init_args"] | parts["exercise"]
    return found, " ".join(read.notes(0))


@pytest.mark.parametrize("cell", ["{CCC: 100, DDD: 90}", "CCC: 100, DDD: 90", "CCC: 100\nDDD: 90"])
def test_a_mapping_replaces_the_bases(tmp_path, cell):
    found, _ = terms(tmp_path, process__spot=cell)
    assert (found["names"], found["spot"]) == (["CCC", "DDD"], [100, 90])


def test_a_column_changes_one_asset_even_if_its_name_has_dots(tmp_path):
    found, _ = terms(tmp_path, BASE.replace("BBB", "VOD.L"), **{"process__spot__VOD.L": 95})
    assert (found["names"], found["spot"]) == (["AAA", "VOD.L"], [100, 95])
    capitals = book(tmp_path, [{"Problem.Process.Spot.AAA": 95}])
    assert capitals.trade(0)[0].process.arguments()["spot"] == [95, 90]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"process__spot__aaa": 95}, "spot.aaa: names no asset of AAA, BBB"),
        ({"process__spot": 95, "process__spot__AAA": 90}, "contradicts the cell"),
        ({"process__spot": "[95, 90]", "process__spot__1": 90}, "contradicts the cell"),
        ({"process__spot": "[1,000, 2,000]"}, "write numbers like 1234.5"),
        ({"process__rate": "0,05", "process__spot": "[99,5; 90]"}, "write numbers like 1234.5"),
        *(({"process__rate": cell}, "is no value") for cell in ("NULL", "#N/A", "-", "---", "''")),
        *(({"process__rate": cell}, "must be a number") for cell in ("NaN", "n/a", "\u200b")),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, cells, cause):
    with pytest.raises(s.InputError, match=cause):
        terms(tmp_path, **cells)


def test_part_of_a_list_is_not_taken_for_all_of_it(tmp_path):
    with pytest.raises(s.InputError, match="cannot change part of a list"):
        terms(tmp_path, BASE.replace("{AAA: 100, BBB: 90}", "[100, 90]"), process__spot__1=95)


@pytest.mark.parametrize("between", [", ", ",", "; ", "\n", " ", " | "])
def test_a_cell_may_list_dates(tmp_path, between):
    found, notes = terms(tmp_path, exercise__times=f"2027-06-18{between}2027-09-17")
    assert (found["times"], found["maturity"], notes) == (["2027-06-18", "2027-09-17"], None, "")


def test_other_lists_and_a_date_with_a_comma(tmp_path):
    cells = {"process__volatility": "20%, 30%", "exercise__times": "June 18, 2027"}
    found, _ = terms(tmp_path, **cells)
    assert (found["volatility"], found["times"]) == ([0.2, 0.3], ["June 18, 2027"])
    _, notes = terms(tmp_path, exercise__dates="2027-06-18, 2027-09-17")
    assert "maturity, 2027-12-17, is an exercise date too" in notes


def test_an_american_row_over_a_bermudan_base(tmp_path):
    listed = BASE.replace("maturity: 2027-12-17, dates: 4", "times: [2027-06-18, 2027-12-17]")
    for base in BASE, listed:
        found, _ = terms(tmp_path, base, exercise__style="American")
        assert (found["maturity"], found["dates"], found["times"]) == ("2027-12-17", None, None)


def test_another_class_says_what_it_takes_from_the_base(tmp_path):
    heston = {f"process__{key}": 0.04 for key in ("v0", "kappa", "theta", "vol_of_vol", "rho")}
    found, notes = terms(tmp_path, **heston, process__spot=100, process="Heston", payoff="Put")
    assert found["rate"] == 0.05
    assert notes == "Heston leaves out the base's volatility, and keeps its rate."


def test_a_change_does_not_reach_a_yaml_alias(tmp_path):
    curves = "rate: &r {times: [1], values: [0.05], kind: zero}, dividend_yield: *r"
    found, _ = terms(tmp_path, BASE.replace("rate: 0.05", curves), process__rate__values="[0.01]")
    assert (found["rate"]["values"], found["dividend_yield"]["values"]) == ([0.01], [0.05])


NEAR = {
    "implied_vol": "problem.process.volatility",
    "div yield": "problem.process.dividend_yield",
    "option_type": "problem.payoff.class_path",
    **dict.fromkeys(
        ("process.volatility", "problme.process.volatility", "volatility", "Volatilty", "vol"),
        "problem.process.volatility",
    ),
    **dict.fromkeys(("problem_payoff_strike", "Strike (USD)"), "problem.payoff.strike"),
    "spot.AAA": "problem.process.spot",
    "seed": "seed_everything",
    "evaluaton.paths": "evaluation.paths",
}


@pytest.mark.parametrize("column", NEAR)
def test_a_column_that_is_nearly_a_key_draws_a_warning(command, tmp_path, column):
    rows = [{"problem.process.rate": 0.04, column: cell} for cell in (0.3, "")]
    code, out, errors = command(*saved(tmp_path, rows), "--check")
    filled, empty = csv.DictReader(io.StringIO(out))
    note = f"The column {column} was not used. Did you mean {NEAR[column]}?"
    assert (code, filled["warnings"], empty["warnings"]) == (0, note, "") and note in errors


def test_the_bases_lists_stay_with_their_assets(tmp_path):
    base = BASE.replace("volatility: 0.2", "volatility: [0.2, 0.4]")
    found, notes = terms(tmp_path, base, process__spot="{BBB: 91, AAA: 101}")
    assert (found["names"], found["spot"], notes) == (["AAA", "BBB"], [101, 91], "")
    _, notes = terms(tmp_path, base, process__spot="{CCC: 91, AAA: 101}")
    assert "volatility has no names, and was taken as that of CCC, AAA" in notes


def test_a_cell_that_undoes_a_flag_says_so(command, tmp_path):
    rows = [{"id": 1, "problem.process.rate": cell} for cell in (0.04, "")]
    out = command(*saved(tmp_path, rows), "--check", "--problem.process.rate=0.1").out
    filled, empty = csv.DictReader(io.StringIO(out))
    assert "replaces what the flag" in filled["warnings"] and "flag" not in empty["warnings"]


def test_one_date_that_is_not_european_says_so(command, tmp_path):
    row = {"problem.exercise.dates": 1, "problem.payoff.class_path": "Put"}
    rows = [row | {"problem.payoff.strike": 900}, {"problem.exercise.style": "European"}]
    out = command(*saved(tmp_path, rows), "--paths=1000", "--trainer.max_steps=0").out
    at_once, refused = csv.DictReader(io.StringIO(out))
    assert "at_start" in at_once["warnings"] and "at_start" in refused["error"]


def test_a_desks_own_columns_are_listed_once_and_draw_none(command, tmp_path):
    own = ["id", "desk", "trader", "counterparty", "trade date", "currency", "book", "notional"]
    rows = [dict.fromkeys(own, "x") | {"problem.payoff.strike": strike} for strike in (90, 95)]
    _, out, errors = command(*saved(tmp_path, rows), "--check")
    used = f"Columns used: problem.payoff.strike\nColumns passed through: {', '.join(own)}\n"
    assert errors.count(used) == 1 and "not used" not in errors + out


def test_a_flag_that_adds_an_asset_says_so(command, tmp_path):
    base = saved(tmp_path, [{}])[2]
    for flag in "--problem.process.spot={CCC: 80}", "--problem.process.spot.CCC=80":
        assert (
            "keeps the assets AAA, BBB, and gets CCC"
            in command("terms", "--config", base, flag).err
        )
    assert not command("terms", "--config", base, "--problem.process.spot.AAA=80").err


def part(kind, **arguments):
    named = st.fixed_dictionaries(arguments)
    return named.map(lambda values: {"class_path": kind, "init_args": values})


PRICE, SMALL = st.integers(80, 120), st.sampled_from([0.02, 0.1, 0.25])
TICKERS = st.lists(st.sampled_from(["AAA", "BBB", "ON", "0700", "VOD.L"]), min_size=1, unique=True)
SPOTS = TICKERS.flatmap(lambda names: st.fixed_dictionaries(dict.fromkeys(names, PRICE)))
CURVES = st.builds(
    lambda first, more: {"1Y": first, **more, "kind": "zero"},
    SMALL,
    st.sampled_from([{}, {"2Y": 0.3}]),
)
BASKETS = st.sampled_from(["max", "min", "mean"])
DAYS = st.sets(st.sampled_from(["2027-03-19", "2027-06-18", "2027-09-17"]), min_size=1).map(sorted)
TODAY, YEARS = {"valuation_date": st.just("2027-01-04")}, st.sampled_from([0.5, 2, "9M"])
LEGS = st.just([{"kind": "put", "strike": 90, "quantity": 2}])
PROBLEMS = st.fixed_dictionaries(
    {
        "process": part("BlackScholes", spot=SPOTS, volatility=SMALL, rate=SMALL | CURVES)
        | part("BlackScholes", spot=PRICE, volatility=SMALL | CURVES, dividend_yield=SMALL)
        | part("BrownianMotion", start=st.lists(PRICE, min_size=2, max_size=3), volatility=SMALL),
        "payoff": part("Call", strike=PRICE, basket=BASKETS)
        | part("Put", strike=PRICE, basket=BASKETS)
        | part("Legs", legs=LEGS, basket=BASKETS)
        | part("Average", payoff=part("Put", strike=PRICE, basket=BASKETS), fixings=st.just(3)),
        "exercise": st.fixed_dictionaries(TODAY | {"maturity": YEARS, "dates": st.integers(1, 5)})
        | st.fixed_dictionaries(TODAY | {"times": DAYS})
        | st.fixed_dictionaries(TODAY | {"maturity": YEARS, "style": st.just("american")}),
    }
)


def cells_between(old, new, key, choose):
    """Cells that turn one value into another, in any of the ways that the manual allows."""
    if repr(old) == repr(new):
        return {key: ""}
    if isinstance(new, list) and not isinstance(new[0], dict) and choose():
        return {key: (", " if choose() else "; ").join(map(str, new))}
    if not (isinstance(old, dict) and isinstance(new, dict)) or choose():
        return {key: new if isinstance(new, str) else json.dumps(new)}
    cells = {}
    if "class_path" in new:
        cells[key + ".class_path" * choose()] = new["class_path"]
        key, same = key + ".init_args" * choose(), old["class_path"] == new["class_path"]
        old, new = old["init_args"], new["init_args"]
        left_over = [name for name in old if same or name in ("rate", "dividend_yield")]
    elif key.endswith("exercise"):
        left_over = ["style"] * ("style" in old)  # the base's dates give way by themselves
    elif list(old) == list(new):
        left_over = []
    else:
        return {key: json.dumps(new)}
    for name in new:
        cells |= cells_between(old.get(name), new[name], f"{key}.{name}", choose)
    return cells | {f"{key}.{name}": "null" for name in left_over if name not in new}


@settings(max_examples=150)
@given(PROBLEMS, PROBLEMS, st.randoms())
def test_a_rows_problem_is_that_of_the_config_written_out(tmp_path_factory, base, wanted, random):
    cells = [("id", "x")]
    for key in wanted:
        way = cells_between(base[key], wanted[key], f"problem.{key}", lambda: random.random() < 0.4)
        cells += way.items()
    random.shuffle(cells)
    read = book(
        tmp_path_factory.mktemp("book"),
        [dict(cells)] * 2,
        yaml.dump({"problem": base}, sort_keys=False),
    )
    expected = build_problem(wanted, imports=False)
    for found, _ in map(read.trade, (0, 1)):
        assert describe(found, {}) == describe(expected, {})
        assert found.timeline.listed == expected.timeline.listed


def test_the_manuals_book_is_read_as_it_says(tmp_path):
    base, table = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/books.md").read_text(), re.DOTALL)
    read = book(tmp_path, list(csv.DictReader(io.StringIO(table))), base)
    (first, _), (second, _), (third, _) = map(read.trade, range(3))
    assert (first.payoff.strike, first.process.names, first.last) == (95, ("AAA", "BBB"), 4)
    assert (type(second.payoff), second.last) == (s.Call, 2)
    assert third.timeline.american and third.process.names == ("CCC",)
