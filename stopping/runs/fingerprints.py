"""A digest of the user's classes and objects as they are in memory. A notebook has no file to look
at, and a module's file may have changed since it was imported."""

import dis
import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch

from stopping.problem.part import Part
from stopping.runs.own_code import is_own

_PLAIN = type(None), bool, int, float, str, bytes
_DATA = *_PLAIN, np.generic, np.ndarray, torch.Tensor


def fingerprint(value: Any) -> str | None:
    """Of a value, with the code and the global values that it uses. None if some of that cannot be
    looked into. It differs between versions of Python."""
    digest = hashlib.sha256()
    seen: dict[int, Any] = {}

    def add(item: Any) -> None:
        if isinstance(item, _PLAIN):
            digest.update(f"{item!r},".encode())
        elif id(item) not in seen:
            if not isinstance(item, list | tuple | dict):
                seen[id(item)] = item  # kept, so that no other object gets its id
            for piece in (type(item).__name__, *_pieces(item), "end"):
                add(piece)

    try:
        add(value)
    except Exception:  # anything may refuse to be pickled
        return None
    return digest.hexdigest()[:16]


def _pieces(item: Any) -> list[Any]:
    """What makes an object what it is."""
    match item:
        case list() | tuple():
            return list(item)
        case dict():
            return list(item.items())
        case set() | frozenset():
            return sorted(item, key=repr)
        case torch.Tensor():
            return [item.detach().cpu().numpy()]
        case np.ndarray() if item.dtype != object:
            return [item.shape, str(item.dtype), hashlib.sha256(item.tobytes()).digest()]
        case type():
            return _of_class(item) if is_own(item.__module__) else [repr(item)]
        case ModuleType():
            return [item.__name__]
        case CodeType():
            return [item.co_code, item.co_names, item.co_consts]
        case FunctionType() if is_own(item.__globals__.get("__name__", "__main__")):
            return _of_function(item)
        case FunctionType():
            return [item.__module__, item.__qualname__, getattr(item, "__wrapped__", None)]
        case MethodType():
            return [item.__func__, item.__self__]
        case property():
            return [item.fget]
        case functools.cached_property():
            return [item.func]
        case functools.partial():
            return [item.func, item.args, item.keywords]
        case Part():
            return [type(item), item.arguments(), _data_of(item)]
        case torch.nn.Module():
            return [type(item), _data_of(item), item.state_dict(), list(item.children())]
        case _ if hasattr(item, "__wrapped__"):  # a static method, or a cached or compiled function
            return [item.__wrapped__]
        case _ if is_own(type(item).__module__) and hasattr(item, "__dict__"):
            return [type(item), vars(item)]
    return [pickle.dumps(item)]


def _of_class(kind: type) -> list[Any]:
    # Python adds such names as it goes, and they say nothing of the class.
    members = {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
    }
    return [kind.__qualname__, kind.__bases__, members]


def _of_function(function: Callable[..., Any]) -> list[Any]:
    names, attributes = _names_used(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [each for each in used if isinstance(each, ModuleType) and is_own(each.__name__)]:
        used += [vars(module)[name] for name in attributes if name in vars(module)]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, used]


@functools.lru_cache(1024)
def _names_used(code: CodeType) -> tuple[list[str], list[str]]:
    """Those of globals, and those of attributes."""

    def steps(block: CodeType) -> Iterator[dis.Instruction]:
        yield from dis.get_instructions(block)
        for inner in (each for each in block.co_consts if isinstance(each, CodeType)):
            yield from steps(inner)

    names = [step.argval for step in steps(code) if step.opname == "LOAD_GLOBAL"]
    return names, [s.argval for s in steps(code) if s.opname in ("LOAD_ATTR", "LOAD_METHOD")]


def _data_of(item: Any) -> dict[str, Any]:
    """The numbers that an object holds, such as those that its constructor read from a file."""

    def is_data(value: Any) -> bool:
        if isinstance(value, list | tuple | dict):
            return all(map(is_data, value.values() if isinstance(value, dict) else value))
        return isinstance(value, _DATA)

    return {
        name: value
        for name, value in vars(item).items()
        if is_data(value)
        and not isinstance(getattr(type(item), name, 0), functools.cached_property)
    }
