"""The config of a book's row: the base, with the row's values in place of its own."""

from pathlib import Path
from typing import Any

from stopping.commands.config import holder_of, is_by_asset, unshared
from stopping.errors import InputError
from stopping.reading import checks, labels
from stopping.runs.schema import (
    PER_ASSET,
    anchor_files,
    anchor_surfaces,
    argument_names,
    find_class,
    flatten,
)

_SCHEDULE = "maturity", "dates", "times"


def plain_key(key: str) -> str:
    """One spelling for each place in a config."""
    return key.replace(".init_args.", ".")


def with_row(
    base: dict[str, Any], given: dict[str, Any], folder: Path
) -> tuple[dict[str, Any], list[str]]:
    """The config, and notes on what became of the base's terms. File names in the values that are
    `given` by dotted keys are taken from the folder."""
    row = _Row(unshared(base), {plain_key(key): value for key, value in given.items()})
    # Whatever the order of the columns, a section is settled before the keys within it.
    for key in sorted(row.given, key=lambda key: (key.count("."), not key.endswith("class_path"))):
        row.set(key, folder)
    row.settle_dates()
    return row.config, row.notes


class _Row:
    def __init__(self, config: dict[str, Any], given: dict[str, Any]) -> None:
        self.config, self.given = config, given
        self.notes: list[str] = []
        self.begun: set[str] = set()  # the mappings that this row's columns make up

    def set(self, key: str, folder: Path) -> None:
        value, path = self.given[key], key.split(".")
        if _is_part(path) and isinstance(value, str):
            path.append("class_path")
        place, name = self._find(path)
        if name == "class_path":
            self._change_class(place, value)
        elif value is None:
            place.pop(name, None)
        else:
            old = place.get(name)
            if _is_part(path) and isinstance(value, dict) and isinstance(old, dict):
                value = {"class_path": old.get("class_path")} | value
            if all(isinstance(each, dict) and is_by_asset(name, each) for each in (old, value)):
                value = self._in_the_bases_order(old, value)
            value = anchor_surfaces(value, folder) if "surface" in path[:-1] else value
            place.update(anchor_files({name: value}, folder))

    def _in_the_bases_order(self, old: Any, new: dict[Any, Any]) -> dict[Any, Any]:
        """The base's lists without names were written for its order of the assets."""
        if new.keys() == old.keys():
            return {asset: new[asset] for asset in old}
        unnamed = [
            name
            for key, value in flatten(self.config["problem"]).items()
            if (name := key.rpartition(".")[2]) in (*PER_ASSET, "correlation")
            and isinstance(value, list)
            and plain_key(f"problem.{key}") not in self.given
        ]
        order = labels.listed(list(map(str, new)))
        note = f"The base's {' and '.join(unnamed)} has no names, and was taken as that of {order}."
        if unnamed and len(new) > 1 and note not in self.notes:
            self.notes.append(note)
        return new

    def _find(self, path: list[str]) -> tuple[dict[str, Any], str]:
        """The mapping that holds the last of these names, and its name there."""
        place = self.config
        for depth, name in enumerate(path[:-1], 1):
            place = holder_of(place, name)
            within = ".".join(path[:depth])
            if not isinstance(place.get(name), dict):
                place[name] = self._new_mapping(within, place.get(name))
            place = place[name]
            if is_by_asset(name, place) and not isinstance(place.get(path[depth]), dict):
                asset = ".".join(path[depth:])  # a ticker may have dots
                known = {str(each): each for each in place}
                if asset not in known and within not in self.begun:
                    raise InputError(
                        f"{within}.{asset}",
                        f"names no asset of {labels.listed(list(known))}; for other assets, give "
                        f"the whole mapping in a column {within}",
                    )
                return place, known.get(asset, asset)
        return holder_of(place, path[-1]), path[-1]

    def _new_mapping(self, key: str, old: Any) -> dict[str, Any]:
        if _is_part(key.split(".")) and isinstance(old, str):
            return {"class_path": old}
        inner = [each for each in self.given if each.startswith(f"{key}.")]
        if self.given.get(key) is not None and inner:
            raise InputError(inner[0], f"contradicts the cell under {key}")
        if isinstance(old, list) and len(inner) != len(old):
            raise InputError(inner[0], f"cannot change part of a list; give all of it under {key}")
        self.begun.add(key)
        return {}

    def _change_class(self, part: dict[str, Any], name: Any) -> None:
        """The new class keeps those of the base's arguments that it has a use for."""
        old = part.get("class_path")
        part["class_path"] = name
        kind, arguments = find_class(name), part.get("init_args")
        if kind is None or old is None or kind is find_class(old):
            return
        taken = argument_names(kind)
        if taken is not None and isinstance(arguments, dict):
            unused = [key for key in arguments if key not in taken]
            dropped = [key for key in unused if arguments[key] is not None]
            for key in unused:
                del arguments[key]
            kept = [key for key, value in arguments.items() if value is not None]
            kept = [key for key in kept if not any(f".{key}" in own for own in self.given)]
            if dropped:
                rest = f", and keeps its {labels.listed(kept)}" if kept else ""
                self.notes.append(f"{name} leaves out the base's {labels.listed(dropped)}{rest}.")
        own_dates = any(f"problem.exercise.{key}" in self.given for key in _SCHEDULE)
        inherits = any(map(self._exercise().get, _SCHEDULE)) and not own_dates
        if getattr(kind, "brings_dates", False) and inherits:
            self.notes.append(f"The exercise dates are the base's, and not the {name}'s own.")

    def _exercise(self) -> dict[str, Any]:
        """The base's section, with this row's keys; or nothing, if a cell replaces it."""
        problem = self.config.get("problem")
        exercise = problem.get("exercise") if isinstance(problem, dict) else None
        if isinstance(exercise, dict) and "problem.exercise" not in self.given:
            return exercise
        return {}

    def settle_dates(self) -> None:
        """A row's way to state its exercise dates replaces the base's way."""
        exercise = self._exercise()
        own = {key for key in exercise if f"problem.exercise.{key}" in self.given}
        replaced = set()
        if "style" in own and checks.bare(str(exercise["style"])) == "american":
            replaced = {"dates", "times"}
            for listed in (exercise.get(key) for key in replaced - own):
                if isinstance(listed, list) and listed and exercise.get("maturity") is None:
                    exercise["maturity"] = listed[-1]
        elif "times" in own:
            replaced = {"maturity", "dates"}
        elif "dates" in own:
            replaced = {"times"}
            last, listed = exercise.get("maturity"), exercise["dates"]
            if isinstance(listed, list) and "maturity" not in own and last not in (None, *listed):
                self.notes.append(
                    f"The base's maturity, {last}, is an exercise date too. A list under "
                    "problem.exercise.times would replace it."
                )
        for key in replaced - own:
            exercise.pop(key, None)


def _is_part(path: list[str]) -> bool:
    """Whether a key names the process, the payoff, or a payoff within that."""
    return path[0] == "problem" and path[-1] in ("process", "payoff")
