"""Real processes, meeting on loopback."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from benchmarks import interruptions

CPU = "--trainer.accelerator=cpu"


def launch(*words, **environment):
    words, pipe = [sys.executable, *map(str, words)], subprocess.PIPE
    return subprocess.Popen(
        words,
        env=os.environ | environment,
        stdout=pipe,
        stderr=pipe,
        text=True,
        start_new_session=True,
    )


def printed(job):
    out, errors = interruptions.wait(job)
    assert job.returncode == 0, errors
    return out


def test_two_ranks_draw_different_paths_and_average_to_one_gradient(tmp_path):
    script = Path(__file__).with_name("ranks.py")
    for job in [launch(script, tmp_path, devices) for devices in (1, 2)]:
        printed(job)
    alone, first, second = (
        torch.load(tmp_path / f"{name}.pt") for name in ("0-of-1", "0-of-2", "1-of-2")
    )
    assert torch.equal(torch.cat((first[0], second[0]), dim=1), alone[0])
    assert torch.equal(first[1], second[1])
    torch.testing.assert_close(first[1], alone[1])
    one, two = (np.sort(np.loadtxt(tmp_path / f"prices-of-{n}.txt")) for n in (1, 2))
    assert two == pytest.approx(one.repeat(2), rel=2e-3)


def test_different_ranks_keep_equal_weights_and_one_group_and_leave_quietly():
    job = launch(Path(__file__).with_name("different_ranks.py"))
    out, errors = interruptions.wait(job)
    assert out.splitlines() == ["equal True groups 2"] * 3, errors
    assert job.returncode == 0 and "Traceback" not in errors


def test_ranks_share_a_book(command, config, tmp_path):
    (tmp_path / "trades.csv").write_text("problem.payoff.strike\n60\n100\n140\n")
    words = "book", "--config", config, tmp_path / "trades.csv", "--out"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    meeting = "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"
    shared = printed(
        launch("-m", "torch.distributed.run", *meeting, "-m", "stopping", *words, tmp_path / "two")
    )
    tables = shared, command(*words, tmp_path / "one").out
    two, one = ([float(row["price"]) for row in csv.DictReader(t.splitlines())] for t in tables)
    assert len(two) == 3 and two == pytest.approx(one, rel=0.05)


def test_one_price_on_one_two_and_three_ranks_and_two_nodes(put_run, command, tmp_path):
    run = shutil.copytree(put_run[0], tmp_path / "run")
    words = ["evaluate", run, "--paths=50002", "--upper-bound", "--json", CPU]
    with socket.create_server(("127.0.0.1", 0)) as free:
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
    alone = command(*words).json
    three = printed(launch("-m", "stopping", *words, "--trainer.devices=3"))
    nodes = [
        launch(
            "-m",
            "stopping",
            *words,
            "--trainer.num_nodes=2",
            NODE_RANK=rank,
            OMP_NUM_THREADS="1",
            **meeting,
        )
        for rank in "01"
    ]
    two, silent = map(printed, nodes)
    assert not silent
    for result in map(json.loads, (two, three)):
        assert result["paths"] == 50002
        assert [result["price"], *result["bounds"]] == pytest.approx(
            [alone["price"], *alone["bounds"]], rel=1e-7
        )


@pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks through /proc")
def test_signalled_ranks_resume_bit_identically(tmp_path):
    expected, out = interruptions.finish(tmp_path / "whole"), tmp_path / "cut"
    assert interruptions.disturb(out, "training", 0.1, signal.SIGKILL, (0,)) == -signal.SIGKILL
    assert interruptions.disturb(out, "evaluation", 0.2, signal.SIGTERM, (1,)) == 143
    assert list(out.glob("evaluation-*.pt"))
    torch.testing.assert_close(interruptions.finish(out), expected, rtol=0, atol=0)


JOB = {"SLURM_JOB_NAME": "fit", "SLURM_NNODES": "1"}
JOB |= dict.fromkeys(("SLURM_NODEID", "SLURM_PROCID", "SLURM_LOCALID"), "0")
TWO = JOB | {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2"}


@pytest.mark.parametrize(
    ("environment", "devices", "remedy"),
    [
        (TWO | {"SLURM_STEP_ID": "0"}, 1, "--trainer.devices=2"),
        (TWO, 2, "start the command with srun"),
        (JOB | {"SLURM_NTASKS": "2", "SLURM_STEP_ID": "0"}, 2, "--ntasks-per-node=2"),
        (JOB | {"SLURM_NTASKS": "1"}, 2, "#SBATCH --nodes=1 --ntasks-per-node=2"),
        ({"WORLD_SIZE": "3", "LOCAL_RANK": "0", "LOCAL_WORLD_SIZE": "3"}, 2, "--nproc-per-node=2"),
    ],
)
def test_a_launch_that_disagrees_is_refused(
    command, config, monkeypatch, environment, devices, remedy
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    code, _, errors = command("fit", "--config", config, CPU, f"--trainer.devices={devices}")
    assert code == 2
    assert remedy in errors
