"""Measure tables, and write them into the manual. Keep the machine otherwise idle."""

import argparse
import importlib
import itertools
import os
import pkgutil
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from benchmarks import common, manual, paper_tables, suites
from stopping.errors import StoppingWarning
from stopping.version import source_digest

# These suites and tables measure times, or use every core. The others run side by side.
ALONE = {
    *("book", "errors", "options", "peers", "speed", "trades", "models.speed", "notes.commands"),
    *("notes.regression", "quotes.calibration", "quotes.round_trips", "working_day.moved"),
    *("working_day.ladder", "working_day.book"),
}


def tables() -> dict[str, Callable[[], str]]:
    """Each one's function, by a name such as `speed.configs`."""
    found = {}
    for suite in pkgutil.iter_modules(suites.__path__):
        module = importlib.import_module(f"{suites.__name__}.{suite.name}")
        found |= {f"{suite.name}.{name}": measure for name, measure in module.TABLES.items()}
    return found


def _suite(name: str) -> str:
    return name.partition(".")[0]


def _run(words: list[object], threads: int | None = None) -> None:
    env = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    subprocess.run([sys.executable, "-m", *map(str, words)], check=True, env=env)


def _by_suite(names: list[str]) -> list[list[object]]:
    return [["benchmarks", *own] for _, own in itertools.groupby(names, _suite)]


def _renew_all(names: list[str]) -> None:
    """Each suite in a process of its own. Started again, it goes on where it was stopped."""
    old = [name for name in names if not manual.is_current(name)]
    alone = [name for name in old if ALONE & {name, _suite(name)}]
    paper = ["benchmarks.paper_tables", "--out", f"lightning_logs/paper_tables/{source_digest()}"]
    commands = _by_suite([name for name in old if name not in alone])
    commands += [[*paper, number, "--recipe", "continuous"] for number in paper_tables.AMERICAN]
    commands += [[*paper, *rows] for rows in paper_tables.DEFAULT_RUNS]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(_run, commands, itertools.repeat(1)))
    _run([*paper, "--seeds", 0, "--write", manual.DOCS / "paper.md"])
    for words in _by_suite(alone):
        _run(words)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="+", help="list, all, a suite, or a table of one")
    parser.add_argument("--print", action="store_true", help="leave the manual as it is")
    options, known = parser.parse_args(), tables()
    if options.names == ["list"]:
        for name in known:
            print(f"{name:28}{'current' if manual.is_current(name) else 'older than the code'}")
        return
    if options.names == ["all"]:
        if options.print:
            parser.error("all renews the manual; to print, name the suites")
        return _renew_all(list(known))
    chosen = []
    for given in options.names:
        named = [name for name in known if given in (name, _suite(name))]
        chosen += named or parser.error(f"{given} is no suite and no table; see `list`")
    common.keep_freed_memory()
    warnings.simplefilter("ignore", StoppingWarning)
    source_digest()  # before the source can change
    print(common.hardware())
    for name in chosen:
        table = known[name]()
        if not options.print:
            manual.write(name, table)


if __name__ == "__main__":
    main()
