"""Which parts of a problem are the user's own, and which files their code comes from."""

import ast
import functools
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from stopping.problem.part import Part, is_built_in
from stopping.problem.problem import Problem

_LIBRARIES = [
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
]


def own_parts(problem: Problem) -> list[Part]:
    """The process, the payoff and those within them, as far as they are not built in."""

    def within(part: Part) -> Iterator[Part]:
        yield part
        for argument in part.arguments().values():
            if isinstance(argument, Part):
                yield from within(argument)

    parts = *within(problem.process), *within(problem.payoff)
    return [part for part in parts if not is_built_in(part)]


def own_modules(parts: list[Part]) -> dict[str, Path]:
    """The files of the parts' classes, and the user's files that those import, by names such as
    `desk/payoffs.py`. A script or a notebook is no module."""
    pending = [kind.__module__ for part in parts for kind in type(part).__mro__]
    pending = [name for name in pending if not _is_standard_or_ours(name)]
    packages = {name.partition(".")[0] for name in pending}
    seen, found = {"", "__main__"}, {}
    while pending:
        if (name := pending.pop()) in seen:
            continue
        seen.add(name)
        pending.append(name.rpartition(".")[0])
        spec = _spec(name) if name.partition(".")[0] in packages or is_own(name) else None
        if spec and spec.origin and (file := Path(spec.origin)).is_file():
            folders = spec.parent.split(".") if spec.parent else []
            found["/".join([*folders, file.name])] = file
            pending += _imports(file, spec.parent or "", stamp(file))
    return dict(sorted(found.items()))


def is_own(module: str) -> bool:
    """Whether a module is neither ours nor an installed library's."""
    if _is_standard_or_ours(module):
        return False
    spec = _spec(module.partition(".")[0])
    return not (spec and spec.origin and _is_installed(spec.origin))


def stamp(file: Path) -> tuple[int, ...]:
    """What changes whenever a file is written."""
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _is_standard_or_ours(module: str) -> bool:
    package = module.partition(".")[0]
    return package == "stopping" or (package in sys.stdlib_module_names and package != "__main__")


@functools.cache
def _is_installed(file: str) -> bool:
    return any(Path(file).is_relative_to(folder) for folder in _LIBRARIES)


def _spec(name: str) -> ModuleSpec | None:
    """Where a module is, without importing anything."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    if "." not in name:
        return importlib.util.find_spec(name)
    package = _spec(name.rpartition(".")[0])
    if package is None or not package.submodule_search_locations:
        return None
    with suppress(KeyError):  # a folder without __init__.py, in a package that is not loaded
        return PathFinder.find_spec(name, list(package.submodule_search_locations))
    return None


@functools.lru_cache(256)
def _imports(file: Path, package: str, _stamp: object) -> list[str]:
    """The names in a file that may be those of imported modules, wherever they stand."""
    names = []
    with suppress(SyntaxError, ValueError, ImportError):  # such as a compiled module
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return names
