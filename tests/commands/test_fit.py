import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import ROOT

import stopping as s
from benchmarks import common
from stopping.runs.directory import RunDirectory
from stopping.simulation.choice import choose_view

KEYS = {"format", "price", "std_error", "interval", "paths", "european", "exercise_times"}
KEYS |= {"exercise_probability", "seconds", "seed", "versions", "notes", "gap", "premium", "device"}


def test_fit_prints_one_json_object_and_no_chatter(config, tmp_path):
    words = [sys.executable, "-m", "stopping.fit", "--config", config, "--json"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert set(result) == KEYS
    assert result == json.loads(
        (tmp_path / "lightning_logs/small/version_0/result.json").read_text()
    )
    assert "20/20" in done.stderr
    lines = filter(None, done.stderr.splitlines())
    stages = {line.split(":")[0] for line in lines if "best policy may be better" not in line}
    assert stages == {"Run directory", "Training", "Pricing", "Checking"}


def test_a_moved_run_is_evaluated_without_losing_a_result(command, config, tmp_path):
    matrix = 0.5 ** abs(np.arange(25)[:, None] - np.arange(25))
    np.savetxt(tmp_path / "matrix.csv", matrix, delimiter=",")
    flags = ["--problem.process.assets", 25, "--problem.process.init_args.correlation=matrix.csv"]
    first = command("fit", "--config", config, "--out", "run", "--json", *flags).json
    (tmp_path / "matrix.csv").unlink()
    moved = (tmp_path / "run").rename(tmp_path / "déplacé ici")
    assert command("evaluate", moved, "--json").json["price"] == first["price"]
    other = command("evaluate", moved, "--json", "--seed", 5, "--paths", "1e3").json
    assert (other["seed"], other["paths"]) == (5, 1000)
    assert json.loads((moved / "results/001.json").read_text()) == first
    assert json.loads((moved / "result.json").read_text()) == other
    assert (
        command("fit", "--config", moved / "config.yaml", "--json").json["price"] == first["price"]
    )


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        (
            "--problem.process.volatilty=0.2",
            "process.init_args.volatilty: unknown key; did you mean volatility?",
        ),
        (
            "--problem.process.volatility=-1",
            "problem.process.init_args.volatility: must be at least 0",
        ),
        ("--problem.process.spot=.nan", "spot: must be a finite number"),
        ("--problem.process.spot=[1,2,3]", "spot: has 3 entries"),
        ("--problem.process.correlation=none.csv", "no such file"),
        ("--problem.payoff.class_path=Cal", "class_path: must be one of Call"),
        ("--model.network.depth=3", "model.network.depth: unknown key"),
        ("--trainer.devices=[a]", "trainer.devices"),
        ("--trainer.accelerator=abacus", "abacus"),
        ("--seed_everything=true", "seed_everything: must be a number"),
        ("--data.batch_size=1e12", "GiB"),
        ("--pats=3", "unrecognized arguments"),
    ],
)
def test_bad_input_gets_exit_2_and_a_line_before_any_work(command, config, tmp_path, flag, message):
    code, out, errors = command("fit", flag, "--config", config)
    assert (code, out) == (2, "")
    assert message in errors
    assert len(errors.splitlines()) == 1
    assert not (tmp_path / "lightning_logs").exists()


def test_a_directory_is_not_shared(command, config, tmp_path):
    words = ("fit", "--config", config, "--out", "run", "--trainer.logger=false")
    assert command(*words).code == 0
    changed = command(*words, "--problem.payoff.strike=90", "--model.optimiser.learning_rate=0.1")
    assert changed.code == 2
    assert "problem.payoff.init_args.strike: 100 there, 90 now" in changed.err
    assert "model.optimiser.learning_rate" in changed.err
    holder = RunDirectory(tmp_path / "run")
    holder.claim()
    assert "another job" in command(*words).err
    holder.release()
    assert "trained already" in command(*words, "--evaluation.paths=100").err
    assert "not empty" in command("fit", "--config", config, "--out", tmp_path).err


def test_a_users_classes_are_imported_from_a_run_only_on_request(command, tmp_path):
    source = (ROOT / "configs/house_sale.py").read_text()
    (tmp_path / "home").mkdir()
    (tmp_path / "home/mine.py").write_text(source)
    text = (ROOT / "configs/house_sale.yaml").read_text().replace("house_sale.", "mine.")
    (tmp_path / "home/mine.yaml").write_text(
        text + "trainer: {max_steps: 3}\nevaluation: {paths: 100}"
    )
    price = command("fit", "--config", "home/mine.yaml", "--out", "run", "--json").json["price"]
    shutil.rmtree(tmp_path / "home")
    del sys.modules["mine"]
    assert "--allow-import" in command("evaluate", "run").err
    assert "mine" not in sys.modules
    assert command("evaluate", "run", "--allow-import", "--json").json["price"] == price


def test_a_run_of_format_1_still_opens(command, tmp_path):
    run = shutil.copytree(ROOT / "tests/fixtures/format_1", tmp_path / "run")
    stored = json.loads((run / "result.json").read_text())
    assert command("report", run).code == 0
    again = command("evaluate", run, "--json").json
    assert (again["price"], again["std_error"]) == pytest.approx(
        (stored["price"], stored["std_error"]), rel=1e-3
    )
    (run / "policy.pt").unlink()
    resumed = command("fit", "--config", run / "config.yaml", "--out", run, "--json").json
    assert resumed["price"] == pytest.approx(stored["price"], rel=1e-3)
    (run / "run.json").write_text('{"format": 99}')
    assert "upgrade" in command("evaluate", run).err


def test_a_policy_that_holds_an_object_is_not_unpickled(tmp_path):
    run = shutil.copytree(ROOT / "tests/fixtures/format_1", tmp_path / "run")
    torch.save({"weights": tmp_path}, run / "policy.pt")
    with pytest.raises(s.InputError, match="more than weights"):
        s.load(run)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_every_shipped_config_builds(path):
    problem, settings = common.load(path, {})
    config = settings.resolved(choose_view(problem, settings.model.inputs)).config(problem, {})
    assert config["data"]["batch_size"] >= 32
    if path.parent.name == "paper" and (twin := path.parents[1] / path.name).exists():
        assert repr(common.load(twin, {})[0]) == repr(problem)


def test_examples_are_listed_and_written_but_never_overwritten(command, tmp_path):
    assert "maxcall5000.yaml" in command("examples").out
    assert command("examples", "mine").code == 0
    (tmp_path / "mine/put.yaml").write_text("changed")
    assert command("examples", "mine").code == 2
    assert (tmp_path / "mine/put.yaml").read_text() == "changed"


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_is_short_and_needs_no_torch(flag):
    words = [sys.executable, "-X", "importtime", "-m", "stopping.fit", flag]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert 0 < len(done.stdout.splitlines()) < 30
    assert "torch" not in done.stderr


def test_every_warning_reaches_the_notes_and_the_report(command, config, tmp_path):
    config.write_bytes(f"# Soci\xe9t\xe9\n{config.read_text()}".encode("cp1252"))
    done = command("fit", "--config", config, "--problem.process.rate=4", "--out", "run", "--json")
    warned = [
        line.removeprefix("warning: ") for line in done.err.splitlines() if "warning: " in line
    ]
    assert len(warned) >= 2 and set(warned) <= set(done.json["notes"])
    assert command("report", "run").code == 0
    assert "rate: 4 means 400%" in (tmp_path / "run/report.html").read_text()


def test_flags_are_spelled_alike_for_all_commands(command, config):
    fit = "fit", "--config", config
    found = command(*fit, "--seed", 7, "--paths=1e3", "--upper_bound", "--json").json
    assert (found["seed"], found["paths"]) == (7, 1000) and found["bounds"]
    assert command(*fit, "--print-config") == command(*fit, "--print_config")
    assert "seed_everything: 7" in command(*fit, "--print-config", "--seed=7").out
    assert "given twice" in command(*fit, "--seed=7", "--seed_everything=8").err


@pytest.mark.parametrize("name", ["book", "terms", "examples", "fit", "evaluate", "decide"])
def test_every_command_runs_as_a_module(name):
    words = [sys.executable, "-m", f"stopping.{name}", "--help"]
    assert subprocess.check_output(words, text=True).startswith(f"usage: stopping {name}")


def test_the_printed_config_ends_with_the_plan_of_effort(command, config):
    def printed(*flags):
        return command("fit", "--config", config, "--print-config", *flags).out

    assert "# Training takes 20 steps of 512 paths.\n# Pricing takes at most 2,000" in printed()
    assert "seconds on cpu" in printed() and "hours on cpu" in printed("--paths=1e11")
