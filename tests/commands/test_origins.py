"""A kept result belongs to all that it came from."""

import csv
import io
import json
import sys
import threading
from types import ModuleType

import numpy as np
import pytest
from helpers import quick

import stopping as s
from stopping.book import workers
from stopping.errors import StoppingWarning
from stopping.jobs.evaluate import OTHER_VERSION
from stopping.runs import origins

pytestmark = pytest.mark.filterwarnings("ignore:.*holds only")
FILES = {
    "own.yaml": """\
problem:
  process: {class_path: Scenarios, init_args: {path: paths.csv}}
  payoff: {class_path: desk_payoff.Shifted, init_args: {strike: 0, table: shift.txt}}
  exercise: {at_start: false}
trainer: {max_steps: 2}
""",
    "desk_payoff.py": """\
import stopping

class Shifted(stopping.Payoff):
    def __init__(self, strike, table):
        self.strike, self.table = strike, table

    def value(self, time, prices, memory):
        from desk.fees import FEE
        with open(self.table) as file:
            return prices[:, 0] - self.strike + float(file.read()) - FEE + 0
""",
    "desk/__init__.py": "",
    "desk/fees.py": "FEE = 0\n",
    "shift.txt": "0",
    "paths.csv": "0,1\n" + "5,5\n" * 20,
    "trades.csv": "problem.payoff.strike\n0\n",
}
# Each turns the price of 5 into 15.
CHANGES = {
    "paths.csv": (",5", ",15"),
    "shift.txt": ("0", "10"),
    "desk_payoff.py": ("+ 0", "+ 10"),
    "desk/fees.py": ("0", "-10"),
}
FIT = "fit", "--config", "own.yaml", "--out", "run", "--json"


@pytest.fixture
def desk(command, tmp_path, monkeypatch):
    """Runs a command as a new process would, among those files."""
    monkeypatch.setattr(workers, "_cores", lambda: 1)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    def run(*words):
        usual = list(sys.path)
        try:
            return command(*words)
        finally:
            sys.path[:] = usual
            for name in ("desk_payoff", "desk", "desk.fees"):
                sys.modules.pop(name, None)

    return run


def change(folder, name):
    (folder / name).write_text(FILES[name].replace(*CHANGES[name]))


def book_row(desk):
    out = desk("book", "--config", "own.yaml", "trades.csv", "--out", "kept").out
    return next(csv.DictReader(io.StringIO(out)))


@pytest.mark.parametrize("name", CHANGES)
def test_a_book_prices_a_row_again_if_a_file_has_changed(desk, tmp_path, monkeypatch, name):
    assert book_row(desk)["price"] == "5"
    with monkeypatch.context() as nothing_to_do:
        nothing_to_do.setattr("stopping.jobs.fit.hardware", None)
        assert book_row(desk)["price"] == "5"
    change(tmp_path, name)
    assert book_row(desk)["price"] == "15"


def test_and_if_our_own_source_has(desk, tmp_path, monkeypatch):
    book_row(desk)
    monkeypatch.setattr(origins, "source_digest", lambda: "another")
    book_row(desk)
    assert len(list(tmp_path.glob("kept/trades/*.json"))) == 2


def test_a_file_that_changes_under_a_running_book_is_noticed(desk, tmp_path, monkeypatch):
    solve_all = workers._solve_all
    with monkeypatch.context() as meanwhile:
        meanwhile.setattr(
            workers, "_solve_all", lambda *given: change(tmp_path, "paths.csv") or solve_all(*given)
        )
        assert "changed while the book was running" in book_row(desk)["error"]
    (tmp_path / "paths.csv").write_text(FILES["paths.csv"])
    assert book_row(desk)["price"] == "5"


@pytest.mark.parametrize("name", CHANGES)
def test_a_run_is_not_continued_on_a_changed_file(desk, tmp_path, name):
    assert desk(*FIT).json["notes"] == desk(*FIT).json["notes"]
    change(tmp_path, name)
    refused = desk(*FIT)
    assert refused.code == 2 and f"{name} has changed since the run" in refused.err
    again = desk("evaluate", "run", "--allow-import", "--json").json
    noted = any(f"{name} has changed" in note for note in again["notes"])
    # The run has its own copies of the modules.
    assert (again["price"], noted) == ((5, False) if name.endswith(".py") else (15, True))


def test_the_same_paths_saved_otherwise_are_no_change(desk, tmp_path):
    first = desk(*FIT).json
    (tmp_path / "paths.csv").write_text(FILES["paths.csv"].replace(",", ";"))
    assert desk(*FIT).json["notes"] == first["notes"]


def test_a_run_of_an_earlier_release_says_what_cannot_be_checked(desk, tmp_path):
    desk(*FIT)
    record = json.loads((tmp_path / "run/run.json").read_text())
    del record["origins"]
    (tmp_path / "run/run.json").write_text(json.dumps(record))
    notes = " ".join(desk("evaluate", "run", "--allow-import", "--json").json["notes"])
    assert "no record of shift.txt, paths.csv" in notes and OTHER_VERSION in notes
    change(tmp_path, "desk_payoff.py")
    assert "desk_payoff.py has changed" in desk(*FIT).err


CELL = """
import stopping
TERMS = {"fee": 0}

def net(amount):
    return amount - TERMS["fee"]

class Mine(stopping.Payoff):
    def __init__(self, extra=None):
        self.extra = extra

    def value(self, time, prices, memory):
        return net(prices[:, 0] * 0 + 5)
"""


@pytest.fixture
def notebook(monkeypatch):
    """Runs a cell, and gives its problem."""
    monkeypatch.setattr(workers, "_cores", lambda: 1)
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))

    def run(cell, **arguments):
        names = {"__name__": "__main__"}
        exec(cell, names)
        return s.Problem(s.BrownianMotion(), names["Mine"](**arguments), s.Exercise(1, 1))

    return run


def kept_price(problem, out):
    small = {"trainer": {"max_steps": 2, "enable_progress_bar": False}, "evaluation": {"paths": 64}}
    return s.solve_many([problem], out=out, **small)[0].price


@pytest.mark.parametrize("edit", [("+ 5", "+ 15"), ('"fee": 0', '"fee": -10'), ("t -", "t * 3 -")])
def test_a_class_in_a_notebook_is_followed_too(notebook, tmp_path, edit):
    for _ in range(2):
        assert kept_price(notebook(CELL), tmp_path / "book") == pytest.approx(5)
        assert not any(
            "changed" in n for n in quick(notebook(CELL), 2, 64, out=tmp_path / "a").notes
        )
    assert len(list(tmp_path.glob("book/trades/*.json"))) == 1
    edited = notebook(CELL.replace(*edit))
    assert kept_price(edited, tmp_path / "book") == pytest.approx(15)
    with pytest.warns(StoppingWarning, match="Mine has changed since this run was trained"):
        assert "Mine has changed" in quick(edited, 2, 64, out=tmp_path / "a").notes[-1]


@pytest.mark.parametrize(("extra", "files"), [(np.eye(2), 1), (threading.Event(), 2)])
def test_nothing_is_kept_for_an_object_that_cannot_be_seen_into(notebook, tmp_path, extra, files):
    for _ in range(2):
        kept_price(notebook(CELL, extra=extra), tmp_path)
    assert len(list(tmp_path.glob("trades/*.json"))) == files
