"""A problem in plain words, from its parts' own arguments."""

import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stopping import checks
from stopping.problem.part import Part
from stopping.problem.problem import Problem

_PERCENT = ("volatility", "rate", "dividend_yield", "vol_of_vol", "fraction")
_BASKETS = {
    "max": "the largest price",
    "min": "the smallest price",
    "mean": "the mean price",
    "geometric": "the geometric basket",
    "exponential": "the exponential of the sum",
}


def problem_in_words(problem: Problem) -> str:
    times, assets = problem.exercise.times, problem.process.assets
    first, last = (time_in_words(problem, times[i]) for i in (0, -1))
    when = f"on {len(times):,} dates from {first} to {last}" if len(times) > 1 else f"at {first}"
    when += ", or at once" if problem.exercise.at_start else ""
    who = "The issuer, who minimises its cost," if problem.payoff.minimise else "The holder"
    return (
        f"Contract: {_part(problem.payoff)}. {who} may exercise {when}. "
        f"Market: {assets:,} asset{'s' * (assets > 1)} following {_part(problem.process)}."
    )


def time_in_words(problem: Problem, time: float) -> str:
    calendar = problem.exercise.calendar
    return calendar.show(time) if calendar.today else f"time {time:.6g}"


def _part(part: Part) -> str:
    usual = {k: p.default for k, p in inspect.signature(type(part).__init__).parameters.items()}
    given = {
        key: value
        for key, value in part.arguments().items()
        if key != "assets" and (checks.is_list(value) or checks.plain(value) != usual.get(key))
    }
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", type(part).__name__).replace("Black ", "Black-")
    if given.get("basket") in _BASKETS:
        name += f" on {_BASKETS[given.pop('basket')]}"
    if isinstance(given.get("payoff"), Part):
        name += f" over a {_part(given.pop('payoff'))}; and"
    terms = [
        _term(key, value) for key, value in given.items() if not checks.is_list(value) or len(value)
    ]
    return f"{name} with {', '.join(terms)}" if terms else name.removesuffix("; and")


def _term(key: str, value: Any) -> str:
    return f"{key.replace('_', ' ')} {_value(key, value)}"


def _value(key: str, value: Any) -> str:
    value = checks.plain(value)
    if isinstance(value, Mapping):
        return f"({', '.join(_term(str(name), item) for name, item in list(value.items())[:6])})"
    if key == "path" and checks.is_list(value):
        return "as an array"
    if checks.is_list(value):
        if len(value) and checks.is_list(value[0]):
            return f"as a {len(value)} by {len(value[0])} matrix"
        shown = ", ".join(_value(key, item) for item in value[:5])
        return f"[{shown}{f', and {len(value) - 5:,} more' * (len(value) > 5)}]"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Path(str(value)).name if key == "path" else str(value)
    return f"{100 * value:.6g}%" if key in _PERCENT else f"{value:.6g}"
