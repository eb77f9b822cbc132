"""What each option saves, and what the machine costs."""

import copy
import os
import tempfile
import time
from collections.abc import Callable, Iterator

import torch

import stopping
from benchmarks import common
from benchmarks.paper_rows import CONFIGS
from benchmarks.recipe import paper_settings
from benchmarks.timing import SCRATCH, command, compile_for, fit_words, process, seconds
from stopping.kernels.streams import Stream
from stopping.policy.networks import StackedNetworks
from stopping.policy.objectives import joint_loss
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator

Rows = Iterator[list[object]]


def _steps(config: str, paper: bool) -> list[object]:
    problem, settings = common.load(CONFIGS / f"{config}.yaml", {})
    settings = paper_settings(config) if paper else settings
    settings = settings.resolved(choose_view(problem, settings.model.inputs))
    policy = stopping.Policy(problem, settings.model, 1)
    policy.calibrate()
    paths = simulator(policy.view).paths(Stream(1, "benchmark"), 0, settings.batch_size)
    eager, repeats = copy.deepcopy(policy), 1 if paper else 20
    for module in eager.modules():
        if isinstance(module, StackedNetworks):
            module.compiled = False

    def task(policy: stopping.Policy, loss: Callable = joint_loss, half: bool = False) -> Callable:
        def run() -> None:
            for _ in range(repeats):
                policy.zero_grad()
                with torch.autocast("cpu", torch.bfloat16, enabled=half):
                    value = loss(policy, paths, not paper).loss
                value.backward()

        return run

    torch.compiler.reset()
    compiled, started = task(eager, torch.compile(joint_loss)), time.perf_counter()
    compiled()
    wait = time.perf_counter() - started
    ours = [] if paper else [task(policy)]
    times = seconds(*ours, task(eager), task(eager, half=True), compiled)
    each = [f"{1e3 * t / repeats:.1f}" for t in times]
    label = f"`{config}`" + ", paper's recipe" * paper
    return [label, *[""] * paper, *each, f"{wait:.0f}"]


def precision() -> str:
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = tempfile.mkdtemp(dir=SCRATCH.name)
    cases = ("maxcall100", False), ("put", False), ("maxcall5", True), ("maxcall100", True)
    header = ["Milliseconds a step", "Our kernels", "Eager torch", "`bf16-mixed`", "`compile`"]
    return common.show([*header, "Seconds to compile"], (_steps(*case) for case in cases))


def tolerance() -> str:
    def row(config: str) -> list[object]:
        flags = [], ["--model.optimiser.tolerance=0.001"]
        runs = [command(config, "--evaluation.paths=262144", *flag) for flag in flags]
        return [f"`{config}`", *runs]

    configs = "maxcall5", "maxcall5000", "put", "rolling_ratio"
    return common.show(["Config", "Every step", "`tolerance: 0.001`"], map(row, configs))


def machine() -> str:
    """What a first run, a second thread pool and one thread cost."""
    changes = {
        "As it is": dict,
        "The first run": lambda: {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=SCRATCH.name)},
        "numba without OpenMP": lambda: {"NUMBA_THREADING_LAYER": "workqueue"},
        "One thread": lambda: {"OMP_NUM_THREADS": "1"},
    }

    def row(label: str) -> list[object]:
        runs = (
            process("stopping.fit", *fit_words(config), env=os.environ | changes[label]())
            for config in configs
        )
        return [label, *(f"{run.seconds:.1f}" for run in runs)]

    configs = "maxcall5", "heston"
    for config in configs:
        compile_for(config)
    return common.show(["Seconds", *(f"`{config}`" for config in configs)], map(row, changes))


TABLES = common.by_name(tolerance, precision, machine)
