import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import max_call, put, quick, states, untrained
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import stopping as s
from stopping.errors import StoppingWarning
from stopping.kernels.streams import Stream
from stopping.plots.decisions import boundary, sample_decisions
from stopping.pricing.lattice import backward_induction
from stopping.simulation.fastest import simulator


def test_the_learned_boundary_lies_on_the_lattices(put_run):
    policy, edges = put_run[1].policy, {}
    backward_induction(
        put(), 8001, lambda date, x, now, later: edges.update({date: np.exp(x[now > later].max())})
    )
    sampled = sample_decisions(policy)
    for date in sampled.dates:
        ((_, high, _, _),) = boundary(policy, sampled, date)
        assert high == pytest.approx(edges[date], rel=0.005)


def test_decide_on_arrays_and_tensors(put_run):
    policy = put_run[1].policy
    assert policy.decide(0.4, [30, 39, 45]).tolist() == [True, False, False]
    assert policy.decide(1, torch.tensor([[39.0], [41.0]])).tolist() == [True, False]
    assert policy.decide(0, np.array([[36]])).tolist() == [False]
    with pytest.warns(StoppingWarning, match="1 of 2 states lie far outside"):
        policy.decide(0.4, [30, 3000])
    for time, given, message in [
        (0.45, [30], "nearest is 0.4"),
        (1, [[1, 2]], "shape"),
    ]:
        with pytest.raises(s.InputError, match=message):
            policy.decide(time, given)


def test_decide_keeps_the_users_columns_and_keeps_text_as_text(command, put_run, tmp_path):
    (tmp_path / "s.csv").write_text("desk;Time;asset_1;note\n=1+1;0,4;30,5;-2\nB;1;45;\n", "utf-16")
    assert command("decide", put_run[0], "s.csv").out.splitlines() == [
        "desk;Time;asset_1;note;payoff;decision",
        "'=1+1;0,4;30,5;-2;9,5;exercise",
        "B;1;45;;0;hold",
    ]
    (tmp_path / "s.csv").write_text("time,asset_1\n0.4,30\n0.55,30\n")
    code, out, errors = command("decide", put_run[0], "s.csv")
    assert (code, out) == (2, "")
    assert "line 3: 0.55 is not an exercise date; the nearest is 0.6" in errors


CONSUMER = """
import sys, torch
for name in sys.argv[1:]:
    rule = torch.export.load(name + ".pt2").module()
    states, expected = torch.load(name + ".pt")
    assert all(rule(torch.tensor(n), x).equal(expected[n]) for n, x in enumerate(states))
assert "stopping" not in sys.modules
"""


def test_an_exported_policy_runs_without_stopping(tmp_path):
    lookback = s.Problem(
        s.Heston(100, 0.04, 1, 0.04, 0.3, 0, rate=0.2), s.Lookback(s.Put(100)), s.Exercise(1, 3)
    )
    for name, problem in (
        ("ranked", max_call(4, 3, volatility=[0.1, 0.2, 0.3, 0.4])),
        ("path", lookback),
    ):
        policy, raw = quick(problem, 40, 100).policy, states(problem, 200)[..., :-1].float()
        expected = torch.stack(
            [policy.decide(*dated) for dated in zip(problem.times, raw, strict=True)]
        )
        assert 0 < expected[2].sum() < 200
        torch.export.save(policy.export(), tmp_path / f"{name}.pt2")
        torch.save((raw, expected), tmp_path / f"{name}.pt")
    subprocess.run([sys.executable, "-c", CONSUMER, "ranked", "path"], cwd=tmp_path, check=True)


def test_decisions_on_raw_states_are_those_of_pricing():
    problem = max_call(50)
    policy, raw = untrained(problem), states(problem, 500)[4, :, :-1]
    features = simulator(policy.view).paths(Stream(0, "test"), 0, 500).features
    assert torch.equal(policy.decide(4 / 3, raw), policy(features[:-1])[4] >= 0)


def test_the_report_is_self_contained(command, put_run, tmp_path):
    run = shutil.copytree(put_run[0], tmp_path / "run")
    assert command("report", run).code == 0
    assert "Exercise boundary" in EventAccumulator(str(run)).Reload().Tags()["images"]
    page = (run / "report.html").read_text()
    assert f"{put_run[1].price:.3f}"[:4] in page
    assert "<h1>Bermudan put</h1>" in page
    assert re.findall('src="(.{5})', page) == ["data:"] * 3
    assert "http" not in re.sub('src="[^"]*"', "", page)


def test_the_report_escapes_names_and_takes_an_empty_region_calmly(command, tmp_path, monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1)
    problem = max_call(2, 3, dividend_yield=0, names=["<script>", "$\\frac{$"])
    assert not any(quick(problem, out=tmp_path / "a&b", greeks=True).exercise_probability[:-1])
    assert command("report", "a&b").code == 0
    page = (tmp_path / "a&b/report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "Run a&amp;b" in page
