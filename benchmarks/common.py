"""What the benchmark scripts share."""

import os
import platform
import re
import time
from pathlib import Path
from typing import Any

from stopping import Problem, Result, jobs
from stopping.commands.config import read_config
from stopping.commands.main import keep_freed_memory
from stopping.quiet import quiet_lightning
from stopping.runs.schema import build_problem, build_settings


def load(config: Path, flags: dict[str, Any]) -> tuple[Problem, jobs.Settings]:
    document = read_config([config], flags | {"trainer.enable_progress_bar": False})
    return build_problem(document.pop("problem"), True), build_settings(jobs.Settings, document)


def fit(config: Path, flags: dict[str, Any], out: Path | None = None) -> Result:
    """The fit command, in this process."""
    keep_freed_memory()
    with quiet_lightning():
        return jobs.fit(*load(config, flags), out and jobs.Output(out), time.monotonic())


def table(header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} virtual cores of {model[1] if model else platform.processor()}"
