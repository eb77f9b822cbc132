"""Runs that earlier releases stored, one for each kind of input that they could choose."""

import json
import shutil

import numpy as np
import pytest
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
