"""The Python interface."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from stopping import checks, jobs
from stopping.errors import InputError, under
from stopping.policy.policy import Policy
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.problem.problem import Problem
from stopping.quiet import quiet_lightning
from stopping.runs.directory import RunDirectory
from stopping.runs.schema import build_settings, section
from stopping.settings import Settings
from stopping.training import cluster
from stopping.training.trainer import RECORDS

Section = Mapping[str, Any] | None


def _devices() -> int | str:
    """More than one would make Lightning run the caller's script again, which nobody asked for."""
    return "auto" if cluster.launched() else 1


@torch.inference_mode(False)
def solve(
    problem: Problem,
    *,
    seed: int = 0,
    upper_bound: bool = False,
    greeks: bool = False,
    model: Section = None,
    data: Section = None,
    trainer: Section = None,
    evaluation: Section = None,
    compile: bool = False,
    out: str | Path | None = None,
) -> Result:
    """Train a policy for a problem, and price it on unseen paths.

    `model`, `data`, `trainer` and `evaluation` are the config's sections, as dictionaries.
    With `out`, the run is stored in that directory, and continued if it is there already.
    It uses one device, unless `trainer` asks for more or a launcher started it.
    """
    started = time.monotonic()
    checks.instance("problem", problem, Problem)
    output = None if out is None else jobs.Output(checks.path("out", out))
    with under("evaluation"):
        evaluation = section(evaluation)
    with under("trainer"):
        options = section(trainer)
        for key in RECORDS:
            if options.get(key) and (out is None or key == "default_root_dir"):
                raise InputError(key, "has no effect here: pass out to store the run")
    extras = {key: on for key, on in (("upper_bound", upper_bound), ("greeks", greeks)) if on}
    given = {"model": model, "data": data, "evaluation": {**evaluation, **extras}}
    plain = {
        "seed_everything": checks.count("seed", seed, 0, 2**32 - 1),
        "compile": compile,
        "trainer": options,
    }
    settings = build_settings(Settings, plain | given)
    with quiet_lightning():
        return jobs.fit(problem, settings, output, started, _devices())


@torch.inference_mode(False)
def price(
    policy: Policy | Result, *, seed: int | None = None, trainer: Section = None, **evaluation: Any
) -> Result:
    """Price a policy, or a result's, again. Other keywords are keys of `evaluation`."""
    started, settings = time.monotonic(), build_settings(Evaluation, evaluation)
    policy = policy.policy if isinstance(policy, Result) else policy
    checks.instance("policy", policy, Policy)
    seed = policy.seed if seed is None else checks.count("seed", seed, 0, 2**32 - 1)
    with under("trainer"):
        trainer = section(trainer)
    with quiet_lightning():
        return jobs.evaluate(policy, settings, seed, trainer, None, started, _devices())


@torch.inference_mode(False)
def load(
    directory: str | Path, *, allow_import: bool = False, problem: Problem | None = None
) -> Policy:
    """The policy of a stored run.

    A run with your own classes needs `allow_import`, or the `problem` itself.
    """
    if problem is not None:
        checks.instance("problem", problem, Problem)
    run = RunDirectory.existing(checks.path("directory", directory))
    policy, _ = run.load_policy(checks.flag("allow_import", allow_import), problem)
    return policy
