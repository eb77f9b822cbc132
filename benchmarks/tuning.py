"""Where the time goes, and what each option saves. Keep the machine otherwise idle."""

import copy
import os
import tempfile
import time
from collections.abc import Callable, Iterator

import numpy as np
import torch

import stopping
from benchmarks import common
from benchmarks.paper_rows import CONFIGS
from benchmarks.recipe import paper_settings
from benchmarks.timing import SCRATCH, command, compile_for, fit_words, process, seconds
from stopping.effort.pricing import block_size
from stopping.kernels.streams import Stream
from stopping.policy.networks import StackedNetworks
from stopping.policy.objectives import joint_loss
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Simulator

Rows = Iterator[list[object]]
STAGES = (
    *("Imports", "Training: paths", "Training: networks", "Lightning, optimiser, validation"),
    *("Pricing: paths", "Pricing: networks", "Self-check", "Other"),
)


def stages() -> None:
    def row(config: str) -> list[object]:
        compile_for(config)
        spent = process("benchmarks.stages", *fit_words(config)).result
        return [f"`{config}`", *(f"{spent[stage]:.1f}" for stage in STAGES)]

    configs = "maxcall5", "maxcall100", "maxcall5000", "put", "heston", "rolling_ratio"
    common.show(["Seconds", *STAGES], map(row, configs))


def simulators() -> None:
    def row(label: str, config: str, **process: object) -> list[object]:
        flags = {f"problem.process.{key}": value for key, value in process.items()}
        problem, settings = common.load(CONFIGS / f"{config}.yaml", flags)
        view, stream = (
            choose_view(problem, settings.model.inputs),
            Stream(0, "benchmark", antithetic=True),
        )
        chosen, block = simulator(view), block_size(simulator(view))
        sources = [chosen] + [Simulator(view)] * (type(chosen) is not Simulator)
        times = seconds(*(lambda s=s: s.paths(stream, 0, block) for s in sources), rounds=7)
        each = [f"{1e9 * t / block / (len(problem.grid) - 1):,.0f}" for t in times]
        return [label, *[""] * (2 - len(each)), *each]

    def rows() -> Rows:
        lags = abs(np.arange(500)[:, None] - np.arange(500))
        yield row("500 assets", "maxcall500")
        yield row("500, unequal", "maxcall500", volatility=np.linspace(0.1, 0.4, 500).tolist())
        yield row("500, one correlation", "maxcall500", correlation=0.3)
        yield row("500, a correlation matrix", "maxcall500", correlation=(0.9**lags).tolist())
        for config in "put", "heston", "local_vol_put", "rolling_ratio", "fractional":
            yield row(f"`{config}`", config)

    common.show(["Nanoseconds a path and step", "Fused", "Step by step"], rows())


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


def options() -> None:
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = tempfile.mkdtemp(dir=SCRATCH.name)
    cases = ("maxcall100", False), ("put", False), ("maxcall5", True), ("maxcall100", True)
    header = ["Milliseconds a step", "Our kernels", "Eager torch", "`bf16-mixed`", "`compile`"]
    common.show([*header, "Seconds to compile"], (_steps(*case) for case in cases))


def tolerance() -> None:
    def row(config: str) -> list[object]:
        flags = [], ["--model.optimiser.tolerance=0.001"]
        runs = [command(config, "--evaluation.paths=262144", *flag) for flag in flags]
        return [f"`{config}`", *runs]

    configs = "maxcall5", "maxcall5000", "put", "rolling_ratio"
    common.show(["Config", "Every step", "`tolerance: 0.001`"], map(row, configs))


def machine() -> None:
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
    common.show(["Seconds", *(f"`{config}`" for config in configs)], map(row, changes))


def variance() -> None:
    def row(name: str) -> list[object]:
        policy = common.fit(CONFIGS / f"{name}.yaml", {"evaluation.paths": 4}).policy
        on, off = (
            stopping.price(policy, paths=2**19, variance_reduction=reduced, trainer=common.QUIET)
            for reduced in (True, False)
        )
        per_path = (off.std_error / on.std_error) ** 2
        return [f"`{name}`", f"{per_path:,.0f}", f"{per_path * off.seconds / on.seconds:,.1f}"]

    common.show(
        ["Config", "Variance falls, per path", "At equal time"],
        map(row, ("put", "maxcall5", "maxcall500")),
    )


if __name__ == "__main__":
    parts = stages, simulators, variance, tolerance, machine, options
    common.run_parts(__doc__, {part.__name__: part for part in parts})
