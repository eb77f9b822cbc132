"""`stopping fit`."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from stopping.commands.config import build_all_settings, own_classes, read_config, user_modules
from stopping.errors import InputError, listening
from stopping.files.documents import dump_yaml
from stopping.jobs import inversion
from stopping.jobs.fit import Output
from stopping.jobs.settings import Settings
from stopping.policy.policy import Policy
from stopping.pricing.result import Result
from stopping.problem.problem import Problem
from stopping.runs.directory import RunDirectory
from stopping.runs.schema import build_problem
from stopping.simulation.choice import choose_view
from stopping.system.quiet import is_leader, quiet_lightning
from stopping.system.team import Team


@listening()
def run(options: Namespace) -> None:
    config = read_config(options.config, options.keys | extras(options))
    with quiet_lightning():
        settings = build_all_settings(config)
        problem = build_problem(config.get("problem"), imports=True)
        if options.print_config:
            _print_config(problem, settings.with_steps(problem, short=bool(options.start_from)))
            return
        root = settings.trainer.get("default_root_dir")
        if root and options.out:
            raise InputError("trainer.default_root_dir", "has no effect with --out")
        root = Path(root or ".") / "lightning_logs" / options.config[0].stem
        output = Output(options.out, root, user_modules(problem, options.config))
        start = options.start_from and _stored_policy(options.start_from, config)
        result = inversion.fit_implied(problem, settings, output, options.started, start=start)
        show(result, options)


def _print_config(problem: Problem, settings: Settings) -> None:
    """With the plan of effort as comments."""
    view = choose_view(problem, settings.model.inputs)
    settings = settings.resolved(view)
    print(dump_yaml(settings.config(problem, {})), end="")
    for sentence in settings.plan(view, Team()).sentences():
        print(f"# {sentence}")


def _stored_policy(directory: Path, config: dict[str, Any]) -> Policy:
    """Another run may import the classes that this config names, and no others."""
    other = RunDirectory.existing(directory)
    return other.load_policy(imports=own_classes(other.config()) <= own_classes(config))[0]


def extras(options: Namespace) -> dict[str, bool]:
    return {f"evaluation.{key}": True for key in ("upper_bound", "greeks") if getattr(options, key)}


def show(result: Result, options: Namespace) -> None:
    if is_leader():
        print(json.dumps(result.to_dict()) if options.json else result, flush=True)
