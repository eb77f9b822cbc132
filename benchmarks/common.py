"""What the benchmarks share."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import stopping
from stopping import Problem, Result
from stopping.commands.config import read_config
from stopping.commands.main import keep_freed_memory
from stopping.jobs import fit as fitting
from stopping.jobs.settings import Settings
from stopping.pricing import notation
from stopping.pricing.moments import Estimate
from stopping.runs.schema import build_problem, build_settings
from stopping.system.quiet import quiet_lightning

QUIET = {"enable_progress_bar": False}


def load(config: Path, flags: dict[str, Any]) -> tuple[Problem, Settings]:
    document = read_config([config], flags | {"trainer.enable_progress_bar": False})
    return build_problem(document.pop("problem"), True), build_settings(Settings, document)


def fit(config: Path, flags: dict[str, Any], out: Path | None = None) -> Result:
    """The fit command, in this process."""
    keep_freed_memory()
    with quiet_lightning():
        return fitting.fit(*load(config, flags), out and fitting.Output(out), time.monotonic())


def table(header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} virtual cores of {model[1] if model else platform.processor()}"


def show(header: list[str], rows: Iterable[list[Any]]) -> str:
    """A table, whose rows are printed as they come."""
    print("\n" + table(header, []), end="", flush=True)
    done = []
    for row in rows:
        print(table(header, [row]).splitlines()[-1], flush=True)
        done.append(row)
    return table(header, done)


def by_name(*measures: Callable[[], str]) -> dict[str, Callable[[], str]]:
    return {measure.__name__: measure for measure in measures}


def solve(problem: Problem, **settings: Any) -> Result:
    return stopping.solve(problem, trainer=QUIET, **settings)


def with_error(value: float, error: float) -> str:
    return notation.show(Estimate(value, error)).replace("+/-", "±")
