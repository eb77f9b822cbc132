"""A problem built anew from its parts' arguments: with one number changed, or in another order."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stopping.errors import InputError, under
from stopping.problem.part import Part, is_built_in
from stopping.problem.payoffs.payoff import layers
from stopping.problem.problem import Problem
from stopping.problem.processes.assets import each_per_asset
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.process import asset_names
from stopping.reading import checks, labels

_PARTS = "process", "payoff"


class Input:
    """One number among a problem's arguments, named as in a config: `process.volatility`."""

    def __init__(self, problem: Problem, key: str) -> None:
        names = [name for name in str(key).split(".") if name not in ("problem", "init_args")]
        if len(names) < 2 or names[0] not in _PARTS:
            cause = f"must be a key such as process.volatility or payoff.strike, not {key!r}"
            raise InputError("", cause)
        self.problem, self.key, self.part = problem, ".".join(names), names[0]
        self._path: list[Any] = []
        held, names = getattr(problem, self.part), names[1:]
        while names:
            place, names = self._find(held, names)
            self._path.append(place)
            held = _entries(held)[place]
        self.value = self._number(held)

    def _find(self, held: Any, names: list[str]) -> tuple[Any, list[str]]:
        """The place that the first of the names stands for, and the names that are left."""
        entries, assets = _entries(held), asset_names(self.problem.process)
        places = {str(place): place for place in entries}
        if checks.is_list(held) and len(held) == len(assets):
            places |= {name: place for place, name in enumerate(assets)}
        for count in range(len(names), 0, -1):  # a ticker may have dots
            if (name := ".".join(names[:count])) in places:
                return places[name], names[count:]
        if isinstance(entries.get("payoff"), Part):
            return "payoff", names
        known = f"; there are {labels.listed(list(places), 12)}" if places else ""
        raise InputError("", f"{self.key} names no input of the problem{known}")

    def _number(self, held: Any) -> float:
        value = checks.plain(0.0 if held is None else held)
        if isinstance(value, bool) or not isinstance(value, int | float):
            assets = asset_names(self.problem.process)
            by_asset = checks.is_list(held) and len(held) == len(assets)
            places = assets if by_asset else list(_entries(held))
            hint = f", such as {self.key}.{places[0]}" if places else ""
            raise InputError("", f"{self.key} is not one number; give one, or name an entry{hint}")
        return float(value)

    def set_to(self, value: float) -> Problem:
        parts = {name: getattr(self.problem, name) for name in _PARTS}
        with under(self.part):
            parts[self.part] = _replaced(parts[self.part], self._path, value)
        return Problem(**parts, exercise=self.problem.exercise)


def _entries(held: Any) -> dict[Any, Any]:
    """What a part, a mapping or a list holds, by its place."""
    if isinstance(held, Part):
        parameters = inspect.signature(type(held).__init__).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        return defaults | held.arguments()
    if isinstance(held, Mapping) or labels.is_series(held):
        return dict(held.items())
    return dict(enumerate(held)) if checks.is_list(held) else {}


def _replaced(held: Any, path: list[Any], value: float) -> Any:
    if not path:
        return value
    entries, place = _entries(held), path[0]
    change = {place: _replaced(entries[place], path[1:], value)}
    if isinstance(held, Part):
        return type(held)(**held.arguments() | change)
    entries |= change
    return entries if isinstance(held, Mapping) or labels.is_series(held) else [*entries.values()]


def in_order(problem: Problem, names: Sequence[str]) -> Problem:
    """The same problem with its assets in another order. It stays as it is if those are other
    assets, or if a class of the user's may depend on their order."""
    process, own = problem.process, asset_names(problem.process)
    known = all(map(is_built_in, (process, *layers(problem.payoff))))
    if own == list(names) or sorted(own) != sorted(names):
        return problem
    if not (known and isinstance(process, CorrelatedPrices)):
        return problem
    places = labels.places("names", own, names)

    def reordered(_: str, value: Any) -> Any:
        is_per_asset = checks.is_list(value) and len(value) == len(places)
        return [value[place] for place in places] if is_per_asset else value

    given = process.arguments()
    for key, value in given.items():
        if key == "correlation" and isinstance(value, Mapping):
            given[key] = {"loadings": np.asarray(value["loadings"])[places]}
        elif key == "correlation" and np.ndim(value):
            given[key] = np.asarray(value)[np.ix_(places, places)]
        else:
            given[key] = each_per_asset(key, value, reordered)

    def relisted(payoff: Any) -> Any:
        terms = payoff.arguments()
        for key in ("weights", "initial"):
            # Labelled values follow the assets by themselves.
            if key in terms and not labels.split(key, terms[key])[1]:
                terms[key] = reordered(key, terms[key])
        if "payoff" in terms:
            terms["payoff"] = relisted(terms["payoff"])
        return type(payoff)(**terms)

    moved = Problem(type(process)(**given), relisted(problem.payoff), problem.exercise)
    return moved.with_note(f"The assets were put in the policy's order: {labels.listed(names)}.")
