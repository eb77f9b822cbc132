"""YAML configs, read strictly: no duplicate keys, no octal surprises, and within limits."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from stopping.errors import InputError
from stopping.files.text import open_text

MAX_BYTES = 8 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 2_000_000
_TAG = "tag:yaml.org,2002:"
_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):  # type: ignore[misc]
    """Numbers are decimal, as people mean them: 010 is ten, and 1e6 is a million."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value:
            # Tickers such as ON and 0700 are text.
            if key.tag == _TAG + "bool" or re.match("0[0-9]", str(key.value)):
                key.tag = _TAG + "str"
            if key.value == "names" and isinstance(value, yaml.SequenceNode):
                for item in value.value:
                    if isinstance(item, yaml.ScalarNode):
                        item.tag = _TAG + "str"
            if isinstance(key.value, str) and key.tag != _TAG + "merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        None, None, f"duplicate key {key.value}", key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def number(self, node: Any) -> int | float:
        text = node.value.replace("_", "").lower().replace(".inf", "inf").replace(".nan", "nan")
        if re.fullmatch("[-+]?[0-9]{1,30}", text):
            return int(text)
        value = float(text)
        return int(value) if "e" in text and value.is_integer() and abs(value) < 1e18 else value


_Loader.yaml_implicit_resolvers = {
    first: [entry for entry in entries if entry[0][len(_TAG) :] in ("bool", "null", "merge")]
    for first, entries in _Base.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(
    _TAG + "float",
    re.compile(r"(?i)[-+]?(([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|\.inf|\.nan)$"),
    list("-+0123456789."),
)
_Loader.add_constructor(_TAG + "float", _Loader.number)


def parse_yaml(text: str, source: str) -> Any:
    try:
        _check_size(text, source)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = (text.splitlines() + [""] * 2)[mark.line] if mark else ""
        cause = "indent with spaces, not tabs" if line.startswith("\t") else error.problem
        raise InputError("", f"{source}, line {mark.line + 1 if mark else 1}: {cause}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError("", f"{source}: {str(error).splitlines()[0]}") from None


def parse_value(key: str, text: str, source: str) -> Any:
    """The value of a dotted key. Names are read as text only under their key."""
    if key.rpartition(".")[2] == "names":
        return parse_yaml(f"names: {text}", source)["names"]
    return parse_yaml(text, source)


@dataclass
class _Collection:
    anchor: str | None
    size: int  # the number of values
    height: int = 0  # the levels of nesting within it


def _check_size(text: str, source: str) -> None:
    """Measure the document with its aliases written out, without building it."""
    anchored: dict[str | None, tuple[int, int]] = {}
    pending = [_Collection(anchor=None, size=0)]  # those that are still open
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            pending.append(_Collection(event.anchor, size=1))
            size, height = 0, 0
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = pending.pop()
            size, height = closed.size, closed.height + 1
            anchored[closed.anchor] = size, height
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == each.anchor for each in pending):
                raise InputError("", f"{source}: the alias {event.anchor} contains itself")
            size, height = anchored.get(event.anchor, (1, 0))
        else:
            size, height = 1, 0
        parent = pending[-1]
        parent.size += size
        parent.height = max(parent.height, height)
        if len(pending) + height > MAX_DEPTH:
            raise InputError("", f"{source}: nested deeper than the limit of {MAX_DEPTH} levels")
        if parent.size > MAX_VALUES:
            raise InputError("", f"{source}: over the limit of {MAX_VALUES:,} values, with aliases")


def read_yaml(path: Path) -> dict[str, Any]:
    with open_text(path, MAX_BYTES) as file:
        document = parse_yaml(file.read().rstrip("\x1a"), path.name)
    if not isinstance(document, dict):
        raise InputError("", f"{path.name} must hold keys and values, such as a problem section")
    return document


def dump_yaml(config: dict[str, Any]) -> str:
    return yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


class _Dumper(yaml.SafeDumper):
    """Lists of numbers on one line, and text that looks like a number in quotes."""

    def represent_list(self, data: Any) -> Any:
        flat = not any(isinstance(item, list | dict) for item in data)
        return self.represent_sequence(_TAG + "seq", data, flow_style=flat)

    def represent_str(self, data: str) -> Any:
        style = "'" if data[:1] in "+-.0123456789" else None
        return self.represent_scalar(_TAG + "str", data, style)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)
