"""GPUs, pools, notebooks and containers, as far as a CPU can show them."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pytest
import torch
from helpers import ROOT, assert_near, max_call, put, quick, untrained

import stopping as s
from benchmarks import stand_in
from stopping.effort import training as plan
from stopping.errors import Interrupted, StoppingWarning
from stopping.jobs import ranks
from stopping.kernels.streams import Stream
from stopping.pricing.moments import Estimate
from stopping.pricing.price import plan_paths
from stopping.pricing.settings import Evaluation
from stopping.simulation.fastest import simulator
from stopping.simulation.fused import FusedSimulator
from stopping.system import signals
from stopping.system.team import Team
from stopping.training import cluster, devices

HERE = Path(__file__).parent
OTHER = torch.device("meta")


def python(*words, cwd=ROOT, **environment):
    words, environment = [sys.executable, *map(str, words)], os.environ | environment
    environment["PYTHONPATH"] = str(cwd)
    return subprocess.run(
        words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600
    )


@pytest.mark.skipif(not stand_in.AVAILABLE, reason="this torch has no devices written in Python")
def test_every_shipped_config_runs_on_a_second_device():
    done = python(HERE / "on_second_device.py")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("ran ") == len(list((ROOT / "configs").rglob("*.yaml")))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_pools_and_threads_give_the_prices_of_plain_calls(layer):
    done = python(HERE / "in_pools.py", NUMBA_THREADING_LAYER=layer, OMP_NUM_THREADS="2")
    assert "agreed: fork spawn joblib threads" in done.stdout, done.stderr


def test_kernels_compile_where_nothing_can_be_written(tmp_path):
    shutil.copytree(ROOT / "stopping", tmp_path / "stopping", ignore=lambda *_: ["__pycache__"])
    for file in (tmp_path / "stopping").rglob("__init__.py"):
        file.with_name("__pycache__").touch()  # a file in the cache's way stops root too
    code = "from stopping.kernels.streams import *; print(Stream(0, '').normals(1, 0, 1, 1).item())"
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.devnull)
    done = python("-c", code, cwd=tmp_path, **nowhere)
    assert float(done.stdout or done.stderr) == Stream(0, "").normals(1, 0, 1, 1).item()


NO_CONSOLE = """
import sys, stopping as s
from stopping.commands.main import main
sys.stdout = sys.stderr = None
problem = s.Problem(s.BlackScholes(spot=36, volatility=0.2, rate=4), s.Put(40), s.Exercise(1, 2))
s.solve(problem, trainer={"max_steps": 3}, evaluation={"paths": 100}, out=sys.argv[1])
s.solve_many([problem], trainer={"max_steps": 3}, evaluation={"paths": 100})
assert main(["evaluate", sys.argv[1]]) == 0
sys.stdout, sys.stderr = sys.__stdout__, None
sys.exit(main(["fit", "--config", sys.argv[1] + "/config.yaml", "--out", sys.argv[1], "--json"]))
"""


def test_without_a_console_there_is_still_a_price(tmp_path):
    done = python("-c", NO_CONSOLE, tmp_path / "run")
    assert done.returncode == 0 and json.loads(done.stdout)["price"] == pytest.approx(4)


@pytest.mark.parametrize("working", [torch.float64, None])
def test_training_goes_on_if_no_eigenvectors_are_found(working, monkeypatch):
    def eigh(matrices, real=torch.linalg.eigh):
        if matrices.dtype != working:
            raise torch.linalg.LinAlgError("failed to converge")
        return real(matrices)

    monkeypatch.setattr(torch.linalg, "eigh", eigh)
    found = quick(put(), 200, 2**14)
    assert_near((found.price, found.std_error), s.lattice(put()), 2e-3)


def test_on_windows_a_rank_waits_for_the_process_that_began_the_job(monkeypatch):
    """On a mock of Windows, where a venv's launcher is the rank's parent."""
    windows = mock.Mock()
    with monkeypatch.context() as mocked:
        mocked.setitem(sys.modules, "_winapi", windows)
        mocked.setattr(sys, "platform", "win32")
        mocked.setattr(os, "_exit", windows.exit)
        cluster.follow_parent(4321)
    assert windows.mock_calls == [
        mock.call.OpenProcess(windows.SYNCHRONIZE, False, 4321),
        mock.call.WaitForSingleObject(windows.OpenProcess.return_value, windows.INFINITE),
        mock.call.exit(1),
    ]


RANKS = """
import os, sys, stopping as s
spot = 36 - 6 * int(os.environ.get("LOCAL_RANK", 0)) * int(sys.argv[1])
problem = s.Problem(s.BlackScholes(spot=spot, volatility=0.2), s.Put(40), s.Exercise(1, 1))
trainer = {"devices": 2, "max_steps": 3, "accelerator": "cpu"}
print(s.solve(problem, trainer=trainer, evaluation={"paths": 100}).device)
"""


def test_ranks_refuse_different_problems_and_manage_one_exercise_date(tmp_path):
    (tmp_path / "script.py").write_text(RANKS)
    assert "rank 1 was given another problem" in python(tmp_path / "script.py", 1).stderr
    assert "2 x cpu" in python(tmp_path / "script.py", 0).stdout


def test_python_takes_one_device_unless_it_was_launched(monkeypatch):
    asked, make = [], ranks.make_trainer
    monkeypatch.setattr(
        ranks, "make_trainer", lambda *given: asked.append(given[1]) or make(*given)
    )
    for name, value in {"SLURM_NTASKS": "8", "SLURM_NNODES": "1", "SLURM_JOB_NAME": "lab"}.items():
        monkeypatch.setenv(name, value)
    result = quick(put(), 1, 100)
    s.price(result, paths=100, trainer={"enable_progress_bar": False})
    assert (asked, result.device, cluster.launched()) == ([1, 1], "cpu", False)
    assert "on cpu" in str(result)
    monkeypatch.setenv("SLURM_STEP_ID", "0")
    assert cluster.launched()


def test_auto_is_a_gpu_that_works_or_else_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert devices.working_accelerator() == "cpu"

    def no_kernel(*_, **__):
        raise RuntimeError("no kernel image is available")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", no_kernel)
    with pytest.warns(StoppingWarning, match="runs on the CPU: no kernel image"):
        assert devices.working_accelerator() == "cpu"
    monkeypatch.setattr(torch, "ones", lambda size, device: torch.zeros(size))
    assert devices.working_accelerator() == "cuda"


def test_gpus_that_slurm_gave_in_vain_draw_a_warning(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_GPUS", "0,1")
    with pytest.warns(StoppingWarning, match=r"2 GPU\(s\), and this run uses 0"):
        quick(put(), 0, 100, trainer={"accelerator": "cpu"})


def test_more_gpus_get_more_work():
    policy = untrained(max_call(5000))

    def planned(team):
        source, noisy = simulator(policy.view, team.device), lambda: Estimate(1, 1)
        paths = plan_paths(Evaluation(), source, Stream(0, ""), team, noisy)(2**15)
        return paths, plan.usual_batch(source, policy.model, team) // team.size

    cpu, one, eight = map(planned, (Team(), Team(device=OTHER), Team(0, 8, OTHER)))
    assert cpu[0] < one[0] == eight[0] / 8
    assert cpu[1] < one[1] == eight[1]


def test_a_run_continues_with_the_batch_that_other_hardware_chose(tmp_path, monkeypatch):
    with monkeypatch.context() as gpu:
        gpu.setattr(plan, "usual_batch", lambda *_: 2048)
        first = quick(put(), 3, 100, out=tmp_path)
    assert quick(put(), 3, 100, out=tmp_path).price == first.price
    assert "batch_size: 2048" in (tmp_path / "config.yaml").read_text()


def test_inference_mode_changes_nothing(put_run):
    options = {"paths": 100, "trainer": {"enable_progress_bar": False}}
    with torch.inference_mode():
        policy = s.load(put_run[0])
        assert policy.decide(0.4, torch.tensor([[30.0], [39.0]])).tolist() == [True, False]
        inside = s.price(policy, **options).price, quick(put(), 2, 100).price
    assert inside == (s.price(policy, **options).price, quick(put(), 2, 100).price)


def test_the_array_script_keeps_configs_of_one_name_apart(tmp_path):
    (tmp_path / "srun").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "srun").chmod(0o755)
    job = {"SLURM_JOB_NUM_NODES": "1", "SLURM_ARRAY_JOB_ID": "7"}
    job["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    words = ["bash", "slurm/array.sbatch", "configs/x.yaml", "configs/paper/x.yaml", "y.yaml"]
    printed = [
        subprocess.check_output(words, cwd=ROOT, env=job | {"SLURM_ARRAY_TASK_ID": task}, text=True)
        for task in "012"
    ]
    assert [line.split("lightning_logs/")[1].split("/")[0] for line in printed] == [
        "x_1",
        "x_2",
        "y",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux")
def test_a_host_that_resolves_to_loopback_finds_its_interface(monkeypatch):
    assert cluster._interface_towards("127.0.0.1") == "lo"
    monkeypatch.setattr(socket, "gethostbyname", {"debian": "127.0.1.1", "node": "10.1.2.3"}.get)
    assert (cluster._is_loopback("debian"), cluster._is_loopback("node")) == (True, False)


def test_a_huge_run_announces_itself_and_answers_a_signal(config, tmp_path):
    sizes = ["--problem.process.assets=100000", "--problem.exercise.dates=5000"]
    sizes.append("--trainer.max_steps=2000")
    words = [sys.executable, "-m", "stopping.fit", "--config", config, *sizes]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as job:
        try:
            assert "This will take roughly" in next(
                line for line in job.stderr if "warning" in line
            )
            job.send_signal(signal.SIGTERM)
            assert job.wait(timeout=120) == 143
        finally:
            job.kill()
    assert not list(tmp_path.glob("lightning_logs/*/*/checkpoints"))


@pytest.mark.parametrize("purpose", ["training", "evaluation"])
def test_a_slow_block_is_given_up_and_nothing_is_lost(purpose, tmp_path, monkeypatch):
    whole, simulate = quick(put(), 40, 40_000), FusedSimulator.paths

    def signalled(source, stream, first, *rest):
        if stream.purpose == purpose and (stream.index or first):
            signal.raise_signal(signal.SIGTERM)
            time.sleep(0.01)
        return simulate(source, stream, first, *rest)

    with monkeypatch.context() as slow:
        slow.setattr(signals, "GRACE", 0)
        slow.setattr(FusedSimulator, "paths", signalled)
        with pytest.raises(Interrupted):
            quick(put(), 40, 40_000, out=tmp_path)
    saved = "checkpoints/step-000000016.ckpt" if purpose == "training" else "evaluation-*.pt"
    assert list(tmp_path.glob(saved))
    assert quick(put(), 40, 40_000, out=tmp_path).price == whole.price
