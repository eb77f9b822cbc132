"""Which of a book's columns set config keys, and which only look as if they did."""

import dataclasses
import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from stopping.commands.arguments import SECTIONS
from stopping.commands.overrides import plain_key
from stopping.commands.tables import Sheet
from stopping.files.workbooks import NO_RESULT, UNCALCULATED
from stopping.jobs.settings import Settings
from stopping.problem.exercise import Exercise
from stopping.reading import labels
from stopping.runs.schema import PER_ASSET, argument_names, find_class, flatten
from stopping.training.trainer import OPTIONS

_ALIKE = 0.83  # one wrong letter in six
_CLASS_KEYS = "class_path", "payoff", "process"  # the endings of keys that name a class
_OTHER_NAMES = {
    "volatility": ("vol", "impliedvol", "impliedvolatility", "iv", "sigma"),
    "maturity": ("expiry", "expiration"),
    "spot": ("underlyingprice", "stockprice", "shareprice"),
    "rate": ("interestrate", "riskfreerate"),
    "dividendyield": ("div", "dividend"),
    "payoffclasspath": ("optiontype", "callput", "putcall", "type"),
    "style": ("exercisetype",),
    "seedeverything": ("seed",),
}
# The other settings have names, such as `name` and `width`, that any table may use.
_KNOWN_ALONE = "problem.", "seed_everything", "evaluation.paths", "trainer.max_steps"


class Columns:
    def __init__(self, sheet: Sheet, base: dict[str, Any], target: str | None = None) -> None:
        """`target` is the heading of the prices that an input is solved for."""
        self.headings = [cell.strip() for cell in sheet.header.cells]
        self.keys: dict[str, int] = {}
        """The place of each column that is named like a config key."""
        for place, heading in enumerate(self.headings):
            if heading == UNCALCULATED:
                raise sheet.table.error(NO_RESULT, sheet.header.line, place)
            if (key := _as_key(heading)) and self.keys.setdefault(key, place) != place:
                raise sheet.table.error(f"has two columns named {key}", sheet.header.line)
        if target is not None:
            if (found := sheet.names.count(target.strip().casefold())) != 1:
                cause = f"has {found or 'no'} columns named {target}, which --target names"
                raise sheet.table.error(cause, sheet.header.line)
            self.keys["implied.target"] = sheet.names.index(target.strip().casefold())
        self.passed = sorted(set(range(sheet.width)) - set(self.keys.values()))
        spellings = _spellings(self._known_keys(sheet, base))
        meant = {place: _nearest(self.headings[place], spellings) for place in self.passed}
        self.near = {place: key for place, key in meant.items() if key}
        """The key that a column is nearly named for."""
        if not self.keys:
            example = next(iter(self.near.values()), "problem.payoff.strike")
            cause = f"has no column named like a config key, such as {example}"
            raise sheet.table.error(cause, sheet.header.line)

    def _known_keys(self, sheet: Sheet, base: dict[str, Any]) -> Iterator[str]:
        """Those of the settings, and of each class that the base or a cell names."""
        named = {plain_key(key): {str(value)} for key, value in flatten(base).items()}
        for key, place in self.keys.items():
            if key.endswith(_CLASS_KEYS):
                named.setdefault(key, set()).update(row.cells[place].strip() for row in sheet.rows)
        for key, names in named.items():
            if key.endswith(_CLASS_KEYS):
                part = key.removesuffix(".class_path")
                for kind in filter(None, map(find_class, sorted(names))):
                    yield from (f"{part}.{name}" for name in argument_names(kind) or ())
                yield f"{part}.class_path"
        yield from (f"problem.exercise.{name}" for name in argument_names(Exercise) or ())
        yield from flatten(dataclasses.asdict(Settings()))
        yield from (f"trainer.{name}" for name in OPTIONS)

    def near_note(self, place: int) -> str:
        return f"The column {self.headings[place]} was not used. Did you mean {self.near[place]}?"

    def summary(self) -> str:
        passed = [self.headings[place] or "(no name)" for place in self.passed]
        rest = f"\nColumns passed through: {labels.listed(passed, 40)}" if passed else ""
        return f"Columns used: {labels.listed(list(self.keys), 40)}{rest}"


def _as_key(heading: str) -> str | None:
    """In a heading that has capitals, only the name of an asset keeps them."""
    names, lower = heading.split("."), heading.casefold().split(".")
    if lower != ["seed_everything"] and (len(lower) < 2 or lower[0] not in SECTIONS):
        return None
    if not heading[0].islower():
        asset = next((i + 1 for i, name in enumerate(lower) if name in PER_ASSET), len(lower))
        names[:asset] = lower[:asset]
    return plain_key(".".join(names))


def _letters(text: str) -> str:
    return re.sub(r"init_args|[\W_]", "", text.casefold())


def _spellings(keys: Iterable[str]) -> dict[str, str]:
    """The letters of each key, with and without its first sections."""
    found: dict[str, str] = {}
    for key in keys:
        names = key.split(".")
        starts = len(names) if key.startswith(_KNOWN_ALONE) else len(names) - 1
        for start in range(starts):
            found.setdefault(_letters("".join(names[start:])), key)
    known = ((found[own], others) for own, others in _OTHER_NAMES.items() if own in found)
    return {other: key for key, others in known for other in others} | found


def _nearest(heading: str, spellings: dict[str, str]) -> str | None:
    whole, words = _letters(heading), re.findall(r"[^\W_]+", heading)
    # Such as `spot.AAA` and `Strike (USD)`.
    beginnings = [_letters("".join(words[:count])) for count in range(len(words), 0, -1)]
    misspelt = difflib.get_close_matches(whole, spellings, 1, _ALIKE) if len(whole) > 4 else []
    for letters in (*beginnings[:1], *misspelt, *beginnings, _letters(heading.rpartition(".")[2])):
        if letters in spellings:
            return spellings[letters]
    return None
