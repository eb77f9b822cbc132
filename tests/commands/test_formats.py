"""Runs that earlier releases stored, one for each kind of input that they could choose."""

import json
import shutil

import numpy as np
import pytest
import QuantLib as ql
import yaml
from helpers import ROOT

import stopping as s

FIXTURES = ROOT / "tests/fixtures"
RUNS = sorted(path.parent for path in FIXTURES.glob("format_*/*/decisions.npz"))


@pytest.fixture(autouse=True)
def _own_payoffs(monkeypatch):
    monkeypatch.syspath_prepend(FIXTURES / "format_1_inputs")


def name(run):
    return f"{run.parent.name}/{run.name}"


@pytest.mark.parametrize("run", RUNS, ids=name)
def test_a_stored_run_decides_and_prices_as_it_did(run):
    policy, expected = s.load(run, allow_import=True), np.load(run / "decisions.npz")
    assert 0 < expected["exercise"].mean() < 1
    holder = expected.get("rights_left"), expected.get("since_exercise")
    decisions = policy.decide(expected.get("time", 1.5), expected["states"], *holder)
    assert decisions.tolist() == expected["exercise"].tolist()
    stored = json.loads((run / "result.json").read_text())
    again = s.price(policy, paths=4000, self_check=False, trainer={"enable_progress_bar": False})
    assert (again.price, again.std_error) == pytest.approx(
        (stored["price"], stored["std_error"]), rel=1e-3
    )


@pytest.mark.parametrize("run", [run for run in RUNS if (run / "checkpoints").exists()], ids=name)
def test_a_half_trained_run_finishes_with_its_own_inputs(run, command, tmp_path):
    """By the config that its user wrote, which leaves the defaults out."""
    inputs = s.load(run, allow_import=True).view.to_dict()
    copy = shutil.copytree(run, tmp_path / "run")
    stored = json.loads((copy / "result.json").read_text())
    (copy / "policy.pt").unlink()
    config = yaml.safe_load((copy / "config.yaml").read_text())
    del config["data"], config["model"]["inputs"]
    (tmp_path / "mine.yaml").write_text(yaml.dump(config))
    finished = command("fit", "--config", "mine.yaml", "--out", copy, "--json").json
    assert finished["price"] == pytest.approx(stored["price"], rel=1e-3)
    assert s.load(copy, allow_import=True).view.to_dict() == inputs


def test_a_damaged_list_of_inputs_is_named(put_run, tmp_path):
    run = shutil.copytree(put_run[0], tmp_path / "run")
    (run / "run.json").write_text('{"format": 2, "inputs": [{"block": "Other"}]}')
    with pytest.raises(s.InputError, match=r"run\.json is damaged"):
        s.load(run)


# What the note says, and the range of what the stored rule may earn on today's reading.
MISREAD = {
    "rolled_start": ("enters that period", 4.1, 4.95),
    "month_end": ("end with their months", 0.67, 0.71),
    "first_in_protection": ("no longer due on 2026-09-15", 103.85, 104.1),
    "start_in_protection": ("no longer due on 2026-06-20", 103.85, 104.1),
    "call_today": ("now due on 2027-06-15", 100, 100),
    "month_of_notice": ("now due on 2029-02-15", 101.6, 101.9),
    "american_notice": ("its notice has other dates", 105.7, 105.85),
    "monthly_swing": ("refraction of 1 month follows the calendar", 20.5, 22.5),
    "daily_swing": ("now due on 2027-01-31", 4, 8),
}


@pytest.mark.filterwarnings("ignore::stopping.errors.StoppingWarning")
@pytest.mark.parametrize("case", MISREAD)
def test_a_run_whose_terms_were_misread_opens_and_says_what_differs(case, command, tmp_path):
    words, low, high = MISREAD[case]
    run = shutil.copytree(FIXTURES / "format_2_misread" / case, tmp_path / "run")
    assert command("report", run).code == 0
    assert words in (run / "report.html").read_text()
    for _ in range(2):  # the second time, the latest result is one of today's reading
        again = command("evaluate", run, "--json").json
        assert low <= again["price"] <= high
        assert any(words in note for note in again["notes"])
    weights = (run / "policy.pt").read_bytes()
    refused = command("fit", "--config", run / "config.yaml", "--out", run)
    assert refused.code == 2 and words in refused.err
    assert (run / "policy.pt").read_bytes() == weights


def test_a_half_trained_run_on_other_dates_is_not_continued(command, tmp_path):
    run = shutil.copytree(FIXTURES / "format_2_misread/first_in_protection", tmp_path / "run")
    for name in ("policy.pt", "result.json", "results/001.json"):
        (run / name).unlink()
    refused = command("fit", "--config", run / "config.yaml", "--out", run)
    assert refused.code == 2 and "11 dates after today, and not 12" in refused.err


@pytest.mark.parametrize("run", RUNS, ids=name)
def test_a_run_whose_terms_were_read_rightly_draws_no_such_note(run):
    assert not any("differently" in note for note in s.load(run, allow_import=True).problem.notes)


def test_a_new_holiday_does_not_move_a_stored_run(command):
    small = "--trainer.max_steps=20", "--evaluation.paths=1000", "--json"
    fit = "fit", "--config", ROOT / "configs/swaption.yaml", *small
    before, holiday = command(*fit, "--out", "run").json, ql.Date(15, 9, 2028)
    ql.TARGET().addHoliday(holiday)
    try:
        assert command(*fit, "--out", "new").json["price"] != before["price"]
        assert command("evaluate", "run", "--json").json["price"] == before["price"]
        for words in (
            (*fit, "--out", "run"),
            ("evaluate", "run", "--problem.process.volatility=80bp", "--json"),
        ):
            again = command(*words).json
            assert again["price"] == pytest.approx(before["price"], rel=1e-6)
            assert "holidays have changed" in again["notes"][0]
    finally:
        ql.TARGET().removeHoliday(holiday)
