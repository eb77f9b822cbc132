"""Measure tables, and write them into the manual. Keep the machine otherwise idle."""

import argparse
import importlib
import pkgutil
import subprocess
import sys
import warnings
from collections.abc import Callable

from benchmarks import common, manual, suites
from stopping.errors import StoppingWarning
from stopping.version import source_digest


def tables() -> dict[str, Callable[[], str]]:
    """Each one's function, by a name such as `speed.configs`."""
    found = {}
    for suite in pkgutil.iter_modules(suites.__path__):
        module = importlib.import_module(f"{suites.__name__}.{suite.name}")
        found |= {f"{suite.name}.{name}": measure for name, measure in module.TABLES.items()}
    return found


def _run(*words: object) -> None:
    subprocess.run([sys.executable, "-m", *map(str, words)], check=True)


def _renew_all(names: list[str]) -> None:
    """Each in a process of its own. Started again, it goes on where it was stopped."""
    for name in names:
        if not manual.is_current(name):
            _run("benchmarks", name)
    out, page = f"lightning_logs/paper_tables/{source_digest()}", manual.DOCS / "paper.md"
    for recipe in ("default", "continuous"):
        _run("benchmarks.paper_tables", "--recipe", recipe, "--out", out, "--write", page)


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
        named = [name for name in known if given in (name, name.partition(".")[0])]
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
