"""What a result came from, beyond its config: files, the user's code, and our own."""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from stopping.problem.problem import Problem
from stopping.problem.processes.scenarios import Scenarios
from stopping.reading import labels
from stopping.runs.fingerprints import fingerprint
from stopping.runs.own_code import own_modules, own_parts, stamp
from stopping.version import source_digest


class Origins(NamedTuple):
    """Digests. Curves and matrices need none, since a config holds their values."""

    files: dict[str, str]  # by name: paths, the user's modules, and files that those were given
    classes: dict[str, str]  # by name: those of a script or a notebook
    python: str
    stopping: str

    @classmethod
    def of(cls, problem: Problem) -> "Origins":
        parts = own_parts(problem)
        files = {name: file_digest(file) for name, file in own_modules(parts).items()}
        for file in _files_among([part.arguments() for part in parts]):
            files[file.name] = files.get(file.name, "") + file_digest(file)
        if isinstance(problem.process, Scenarios):
            files[problem.process.source] = problem.process.digest
        kinds = [type(part) for part in parts if type(part).__module__ == "__main__"]
        classes = {kind.__name__: found for kind in kinds if (found := fingerprint(kind))}
        return cls(files, classes, "{}.{}".format(*sys.version_info), source_digest())

    def changed_files(self, now: "Origins") -> list[str]:
        return _changed(self.files, now.files)

    def changed_classes(self, now: "Origins") -> list[str]:
        return _changed(self.classes, now.classes) if self.python == now.python else []


def _changed(then: dict[str, str], now: dict[str, str]) -> list[str]:
    return [name for name, digest in then.items() if now.get(name, digest) != digest]


def have_changed(names: list[str]) -> str:
    return f"{labels.listed(names)} {'has' if len(names) == 1 else 'have'} changed"


def _files_among(value: Any) -> Iterator[Path]:
    if isinstance(value, str | Path) and os.path.isfile(value):
        yield Path(value)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files_among(item)


def file_digest(file: Path) -> str:
    return _read_digest(file.absolute(), stamp(file))


@functools.lru_cache(256)
def _read_digest(file: Path, _stamp: object) -> str:
    if file.suffix == ".py":  # git may change the line ends
        return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()[:16]
