"""From config files and flags to a problem and settings."""

import re
import sys
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentError
from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from stopping import checks
from stopping.errors import InputError, under
from stopping.files.documents import parse_yaml, read_yaml
from stopping.runs.schema import anchor_files, build_settings, flatten, section
from stopping.settings import Settings
from stopping.training.trainer import check_options


def read_config(files: list[Path], keys: dict[str, Any]) -> dict[str, Any]:
    """The files in order, then the flags. File names come out absolute."""
    config: dict[str, Any] = {}
    for file in files:
        document, folder = read_yaml(file), file.resolve().parent
        if "problem" in document:
            document["problem"] = anchor_files(document["problem"], folder)
        _merge(config, document)
        sys.path.append(str(folder))
    return with_flags(config, keys)


def with_flags(
    config: dict[str, Any], keys: dict[str, Any], folder: Path | None = None
) -> dict[str, Any]:
    """Set dotted keys. Those of a class may leave out `init_args`. File names are taken from the
    folder, by default the working directory."""
    for key, text in keys.items():
        place, (*sections, last) = config, key.split(".")
        value = text
        if isinstance(text, str):
            # Names are read as text only under their key.
            named = last == "names"
            value = parse_yaml(f"names: {text}" if named else text, f"--{key}")
            value = value["names"] if named else value
        for name in sections:
            place = _descend(_holder(place, name), name)
        _merge(_holder(place, last), anchor_files({last: value}, folder or Path.cwd()))
    return config


def _holder(place: dict[str, Any], name: str) -> dict[str, Any]:
    argument = "class_path" in place and name not in ("class_path", "init_args")
    return _descend(place, "init_args") if argument else place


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
            _merge(base[key], value)
        else:
            base[key] = value


def _class_of(section: dict[str, Any]) -> str:
    return str(section.get("class_path")).casefold()


def own_classes(config: dict[str, Any]) -> set[str]:
    """The problem's classes that are not built in."""
    named = (str(v) for k, v in flatten(config.get("problem")).items() if k.endswith("class_path"))
    return {
        name for name in named if name.rpartition(".")[0].partition(".")[0] not in ("", "stopping")
    }


def user_modules(config: dict[str, Any], files: list[Path]) -> dict[str, Path]:
    """The Python files beside the configs that hold the problem's own classes."""
    names = {f"{name.rpartition('.')[0]}.py" for name in own_classes(config)}
    found = (file.parent / name for file in files for name in names)
    return {path.name: path for path in found if path.is_file()}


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
    if not options:
        return settings
    try:
        cli = _TrainerCli(
            args={"seed_everything": settings.seed_everything, "trainer": options},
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
    options.update({key: cli.config_init["trainer"][key] for key in options})
    return settings
