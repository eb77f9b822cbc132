"""Between plain config data and the objects that it describes."""

import dataclasses
import datetime
import functools
import hashlib
import importlib
import inspect
import os
import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stopping.errors import InputError, under
from stopping.files.tables import is_number
from stopping.problem.catalogue import BUILT_IN
from stopping.problem.exercise import Exercise
from stopping.problem.part import Part
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.problem import Problem
from stopping.problem.processes.process import Process
from stopping.reading import checks, labels
from stopping.reading.dates import Tenor, read_time
from stopping.terms.american import AmericanGrid
from stopping.terms.events import Event

_AS_TYPED = "key", "target"  # the settings whose text is no choice, and keeps its spelling
T = TypeVar("T")
FILE_KEYS = ("path", "correlation", "loadings", "volatility_matrix")
_CURVE_KEYS = (
    *("rate", "forecast_rate", "dividend_yield", "drift", "volatility", "forward"),
    *("file", "values"),
)
PER_ASSET = ("spot", "start", "volatility", "dividend_yield", "drift", "weights", "initial")
_TABLE = re.compile(r"(?i)\.(csv|tsv|txt|xlsx|parquet|gz)$")
UNSTORED = "unstored"
_INLINE = 400  # entries of a matrix that are written into the config itself


def section(given: Any) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError("", f"must hold keys and values, not {given!r}")
    return given or {}


def build_settings(kind: type[T], given: Any) -> T:
    """A dataclass of settings, and those nested in it, from a mapping."""
    types = {field.name: field.type for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    values = {k: v if k in _AS_TYPED else _setting(v) for k, v in section(given).items()}
    checks.known_keys(values, types)
    for key, inner in types.items():
        if key in values and isinstance(inner, type) and dataclasses.is_dataclass(inner):
            with under(key):
                values[key] = build_settings(inner, values[key])
    return kind(**values)


def _setting(value: Any) -> Any:
    """Every other setting that is text is a choice, whose options are in lower case."""
    value = checks.plain(value)
    if checks.is_list(value):
        return [checks.plain(item) for item in value]
    return re.sub("[- ]", "_", value.lower()) if isinstance(value, str) else value


def build_problem(
    given: Any, imports: bool, events: list[Event] | None = None, grid: AmericanGrid | None = None
) -> Problem:
    """The problem of a config, on the events and the grid that its run has stored, if any. Only
    with `imports` may it name a class that is not built in."""
    with under("problem"):
        given, parts = section(given), {}
        checks.known_keys(given, ("process", "payoff", "exercise"))
        for key, base in ("process", Process), ("payoff", Payoff):
            with under(key):
                parts[key] = _part(given.get(key), base, imports)
        if given.get("exercise") not in (None, {}):
            with under("exercise"):
                parts["exercise"] = _construct(Exercise, section(given["exercise"]))
        return Problem(**parts, _events=events, _grid=grid)


def _part(given: Any, base: type, imports: bool) -> Any:
    given = {"class_path": given} if isinstance(given, str) else section(given)
    checks.known_keys(given, ("class_path", "init_args"))
    with under("class_path"):
        kind = _find(given.get("class_path"), base, imports)
    with under("init_args"):
        arguments = dict(section(given.get("init_args")))
        for key, value in arguments.items():
            if isinstance(value, Mapping) and UNSTORED in value:
                cause = "could not be stored with the run; pass load(DIR, problem=problem)"
                raise InputError(key, cause)
            if isinstance(value, Mapping) and "class_path" in value:
                with under(key):
                    arguments[key] = _part(value, Part, imports)
        return _construct(kind, arguments)


def names_built_in(class_path: str) -> bool:
    """A built-in class may be named bare, or with any module of ours, so that files can move."""
    module = class_path.rpartition(".")[0]
    return module.partition(".")[0] in ("", "stopping")


def _find(name: Any, base: type, imports: bool) -> type:
    if not isinstance(name, str):
        raise InputError("", "is required, as the name of a class")
    module, _, short = name.rpartition(".")
    kind: Any
    if names_built_in(name):
        fitting = [key for key, known in BUILT_IN.items() if issubclass(known, base)]
        kind = BUILT_IN[checks.choice("", short, fitting)]
    else:
        if not imports:
            cause = "importing runs its code; if you trust this run, pass --allow-import"
            raise InputError("", f"{name} is not built in, and {cause}")
        try:
            kind = getattr(importlib.import_module(module), short)
        except Exception as error:
            raise InputError("", f"cannot import {name}: {type(error).__name__}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError("", f"{name} is not a subclass of stopping.{base.__name__}")
    if inspect.isabstract(kind):
        missing = " and ".join(sorted(kind.__abstractmethods__))  # type: ignore[attr-defined]
        raise InputError("", f"{name} must define {missing}")
    return kind


def find_class(name: Any) -> type | None:
    """The class that a config's `class_path` names, or None. Building it would say why not."""
    try:
        return _find(name, Part, imports=True)
    except InputError:
        return None


def argument_names(kind: type) -> list[str] | None:
    """Those of a class's constructor, or None if it takes any."""
    parameters = _parameters(kind)
    return None if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else list(parameters)


@functools.lru_cache(256)
def _parameters(kind: Any) -> dict[str, inspect.Parameter]:
    if kind.__init__ is object.__init__:
        return {}
    return dict(list(inspect.signature(kind.__init__).parameters.items())[1:])


def _construct(kind: Any, arguments: Mapping[str, Any]) -> Any:
    parameters = _parameters(kind)
    named = {
        key: p for key, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    if argument_names(kind) is not None:
        checks.known_keys(arguments, named)
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(key, "is required")
    return kind(**arguments)


def anchor_files(given: Any, folder: Path) -> Any:
    """A problem section with its file names taken relative to a folder."""
    if not isinstance(given, dict):
        return given
    anchored = {}
    for key, value in given.items():
        if key == "surface":
            anchored[key] = anchor_surfaces(value, folder)
        elif _names_a_file(key, value, folder):
            anchored[key] = str(folder / Path(value).expanduser())
        else:
            anchored[key] = anchor_files(value, folder)
    return anchored


def anchor_surfaces(given: Any, folder: Path) -> Any:
    """Files of quotes may stand in a list or a mapping, among text that is no file's name."""
    if isinstance(given, dict):
        return {key: anchor_surfaces(value, folder) for key, value in given.items()}
    if isinstance(given, list):
        return [anchor_surfaces(value, folder) for value in given]
    is_file = isinstance(given, str) and (_TABLE.search(given) or os.path.isfile(folder / given))
    return str(folder / Path(given).expanduser()) if is_file else given


def _names_a_file(key: str, value: Any, folder: Path) -> bool:
    if not isinstance(value, str) or is_number(value):
        return False
    # A user's own class may have other uses for text under a curve's key.
    return key in FILE_KEYS or (key in _CURVE_KEYS and os.path.isfile(folder / value))


def describe(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Plain data that rebuilds a problem. Large matrices go into `arrays`, by file name."""
    if isinstance(value, Problem):
        process, payoff = (describe(part, arrays) for part in (value.process, value.payoff))
        exercise = describe(value.exercise, arrays)["init_args"]
        return {"process": process, "payoff": payoff, "exercise": exercise}
    if isinstance(value, Part):
        kind = type(value)
        known = BUILT_IN.get(kind.__name__) is kind
        defaults = {k: p.default for k, p in _parameters(kind).items() if p.default is not p.empty}
        # The given arguments keep their order, and the defaults follow them.
        arguments = value.arguments() | defaults | value.arguments()
        if isinstance(value, tuple(BUILT_IN.values())):
            arguments = {key: _with_labels(key, given) for key, given in arguments.items()}
        given = describe(arguments, arrays)
        name = kind.__name__ if known else f"{kind.__module__}.{kind.__name__}"
        return {"class_path": name, "init_args": given}
    if isinstance(value, Mapping):
        return {
            str(key): _large(key, item, arrays) or describe(item, arrays)
            for key, item in value.items()
        }
    if isinstance(value, np.datetime64 | datetime.date):
        return str(read_time("", value))
    if isinstance(value, Tenor) or type(value).__name__ == "Period":  # a month of pandas
        return str(value)
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(1):g} days"
    if labels.is_frame(value):
        return describe(value.to_numpy(), arrays)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":
        return [describe(item, arrays) for item in value]
    if hasattr(value, "tolist"):
        return describe(value.tolist(), arrays)
    if isinstance(value, list | tuple | range):
        return [describe(item, arrays) for item in value]
    if isinstance(value, Path):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if (number := checks.plain(value)) is not value:
        return number
    return {UNSTORED: f"{type(value).__name__} {_fingerprint(value)}"}


def _with_labels(key: str, value: Any) -> Any:
    """A per-asset Series as a mapping, since a list would lose its labels."""
    if key not in PER_ASSET or not hasattr(value, "to_numpy"):
        return value
    values, names = labels.split(key, value)
    return dict(zip(names, values, strict=True)) if names else values


def _fingerprint(value: Any) -> str:
    """Enough to tell, as a rule, whether a run is continued with another object."""
    code = getattr(value, "__code__", None)
    if code is not None:
        constants = [each for each in code.co_consts if not inspect.iscode(each)]
        value = code.co_code, constants, [cell.cell_contents for cell in value.__closure__ or ()]
    try:
        return hashlib.sha256(pickle.dumps(value)).hexdigest()[:16]
    except Exception:  # anything may refuse to be pickled
        return "of unknown content"


def _large(key: str, value: Any, arrays: dict[str, np.ndarray]) -> str | None:
    if key not in FILE_KEYS or not isinstance(value, np.ndarray):
        return None
    if value.size <= _INLINE and key != "path":
        return None
    matrix = np.ascontiguousarray(value)
    name = f"{key}-{hashlib.sha256(matrix.tobytes()).hexdigest()[:16]}.npy"
    arrays[name] = matrix
    return name


def flatten(config: Any, prefix: str = "") -> dict[str, Any]:
    """Nested sections as dotted keys."""
    if not isinstance(config, Mapping):
        return {prefix[:-1]: config}
    return {
        k: v for key, item in config.items() for k, v in flatten(item, f"{prefix}{key}.").items()
    }
