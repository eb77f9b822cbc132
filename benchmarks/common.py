"""What the benchmark scripts share."""

import argparse
import os
import platform
import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from stopping import Problem, Result
from stopping.commands.config import read_config
from stopping.commands.main import keep_freed_memory
from stopping.jobs import fit as fitting
from stopping.jobs.settings import Settings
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


def show(header: list[str], rows: Iterable[list[Any]]) -> None:
    """Print a table's rows as they come."""
    print("\n" + table(header, []), end="", flush=True)
    for row in rows:
        print(table(header, [row]).splitlines()[-1], flush=True)


def run_parts(description: str | None, parts: dict[str, Callable[[], None]]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts or parts
    for name in set(chosen) - set(parts):
        parser.error(f"no part named {name}")
    keep_freed_memory()
    print(hardware())
    for name in chosen:
        parts[name]()
