"""From config files and flags to a problem and settings."""

import re
import sys
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentError
from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from stopping.errors import InputError, under, warn
from stopping.files.documents import parse_value, read_yaml
from stopping.jobs.settings import Settings
from stopping.problem.problem import Problem
from stopping.problem.processes.curve_input import are_times
from stopping.reading import checks, labels
from stopping.runs.own_code import own_modules, own_parts
from stopping.runs.schema import (
    PER_ASSET,
    anchor_files,
    build_settings,
    flatten,
    names_built_in,
    section,
)
from stopping.system.quiet import quiet_lightning
from stopping.training.trainer import check_options

_CURVE = {"times", "values", "file", "kind"}
_checked_options: dict[str, dict[str, Any]] = {}  # a book would build them for every row


def read_config(files: list[Path], keys: dict[str, Any]) -> dict[str, Any]:
    """The files in order, then the flags. File names come out absolute."""
    config: dict[str, Any] = {}
    for file in files:
        document = unshared(read_yaml(file))
        folder = file.resolve().parent
        if "problem" in document:
            document["problem"] = anchor_files(document["problem"], folder)
        _merge(config, document)
        sys.path.append(str(folder))
    return with_flags(config, keys)


def unshared(config: Any) -> Any:
    """A copy of its sections, in which a change to one cannot reach another that was its alias."""
    if not isinstance(config, dict):
        return config
    return {key: unshared(value) for key, value in config.items()}


def with_flags(config: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """Set dotted keys. Those of a class may leave out `init_args`. File names are taken from the
    working directory."""
    from_files = unshared(config)  # several flags may make up a mapping of their own
    for key, text in keys.items():
        *sections, last = key.split(".")
        value = parse_value(key, text, f"--{key}") if isinstance(text, str) else text
        place = _section(config, sections)
        if sections:
            _warn_of_more_assets(sections[-1], _section(from_files, sections), {last: value})
        _merge(holder_of(place, last), anchor_files({last: value}, Path.cwd()))
    return config


def _section(place: dict[str, Any], names: list[str]) -> dict[str, Any]:
    for name in names:
        place = _descend(holder_of(place, name), name)
    return place


def holder_of(place: dict[str, Any], name: str) -> dict[str, Any]:
    """The mapping that a name belongs in: the section itself, or its class's arguments."""
    argument = "class_path" in place and name not in ("class_path", "init_args")
    return _descend(place, "init_args") if argument else place


def is_by_asset(name: str, mapping: dict[Any, Any]) -> bool:
    """Whether the mapping under an argument's name holds a value for each asset."""
    if name not in PER_ASSET or mapping.keys() & _CURVE:
        return False
    return not are_times(mapping, numbers=False)


def _warn_of_more_assets(name: str, old: dict[Any, Any], new: dict[Any, Any]) -> None:
    added = [str(asset) for asset in new if asset not in old]
    if old and added and is_by_asset(name, old):
        before = labels.listed(list(map(str, old)))
        warn(f"{name} keeps the assets {before}, and gets {labels.listed(added)} as well.")


def _descend(place: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(place.get(name), dict):
        place[name] = {}
    inner: dict[str, Any] = place[name]
    return inner


def _merge(base: dict[str, Any], other: dict[str, Any]) -> None:
    for key, value in other.items():
        old = base.get(key)
        nested = isinstance(old, dict) and isinstance(value, dict)
        if nested and _class_of({**base[key], **value}) == _class_of(base[key]):
            _warn_of_more_assets(key, base[key], value)
            _merge(base[key], value)
        else:
            base[key] = value


def _class_of(section: dict[str, Any]) -> str:
    return str(section.get("class_path")).casefold()


def own_classes(config: dict[str, Any]) -> set[str]:
    """The problem's classes that are not built in."""
    named = (str(v) for k, v in flatten(config.get("problem")).items() if k.endswith("class_path"))
    return {name for name in named if not names_built_in(name)}


def user_modules(problem: Problem, configs: list[Path]) -> dict[str, Path]:
    """The Python files beside the configs that the problem's own classes need."""
    folders = [config.resolve().parent for config in configs]
    return {
        name: file
        for name, file in own_modules(own_parts(problem)).items()
        if any((folder / name).resolve() == file.resolve() for folder in folders)
    }


class _TrainerCli(LightningCLI):
    """Checks the trainer section against Lightning's own signature, and builds its objects.

    The job makes the Trainer itself, once the ranks have agreed on a directory.
    """

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_lightning_class_args(Trainer, "trainer")

    def instantiate_classes(self) -> None:
        self.config_init = self.parser.instantiate(self.config)


def build_all_settings(config: dict[str, Any]) -> Settings:
    checks.known_keys(config, ["problem", *Settings.__dataclass_fields__])
    with under("trainer"):
        options = dict(section(config.get("trainer")))
        check_options(options)
    given = {key: value for key, value in config.items() if key != "problem"}
    settings = build_settings(Settings, given | {"trainer": options})
    if options.keys() & {"callbacks", "profiler"}:  # objects, which no two fits may share
        options.update(_as_lightning_reads(options, settings.seed_everything))
    elif options:
        if (text := repr(options)) not in _checked_options:
            _checked_options[text] = _as_lightning_reads(options, settings.seed_everything)
        options.update(_checked_options[text])
    return settings


@quiet_lightning()
def _as_lightning_reads(options: dict[str, Any], seed: int) -> dict[str, Any]:
    try:
        cli = _TrainerCli(
            args={"seed_everything": seed, "trainer": options},
            run=False,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
            parser_kwargs={"exit_on_error": False, "allow_abbrev": False},
        )
    except ArgumentError as error:
        key = re.search(r'key "(trainer\.\w+)', str(error))
        if key is None:
            raise InputError("trainer", str(error).splitlines()[0]) from None
        value = options[key[1].removeprefix("trainer.")]
        raise InputError(key[1], f"Lightning's Trainer cannot use {value!r}") from None
    return {key: cli.config_init["trainer"][key] for key in options}
