"""A problem as a term sheet, from its parts' own arguments."""

import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stopping.problem.part import Part, is_built_in
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.problem import Problem
from stopping.problem.processes.mean_reverting import MeanReverting
from stopping.reading import checks
from stopping.reading.dates import Tenor, read_curve_time, read_month
from stopping.terms.clock import Clock
from stopping.terms.events import EXERCISE
from stopping.terms.timeline import Timeline

Rows = list[tuple[str, str]]
_PERCENT = (
    *("volatility", "rate", "dividend_yield", "vol_of_vol", "fraction", "forwards", "coupon"),
    *("forecast_rate", "spread"),
)
_COUNTED = "fixings", "monitoring", "payments"
_TIMES = "time", "times", "start", "end", "issue", "first_coupon", "dates", *_COUNTED
_CURVE_KINDS = {
    "average": " (averages from today)",
    "zero": " (averages from today)",
    "discount": " (discount factors)",
}
_IN_THE_TITLE = "payoff", "basket", "kind", "side", "assets"
_LABELS = {
    "level": "Barrier",
    "amount": "Coupon",
    "payments": "Coupon dates",
    "monitoring": "Observations",
    "v0": "Variance today",
    "kappa": "Speed of reversion",
    "theta": "Long-run variance",
    "vol_of_vol": "Volatility of variance",
    "rho": "Correlation with variance",
    "rate": "Interest rate",
    "names": "Underlyings",
    "path": "Paths",
    "jumps": "Jumps (a year, in logarithms)",
}
_NOTE_DATES = "observations", "payments", "monitoring", "calls"
_NOTE_LABELS = {"knock_in": "Knock-in", "monitoring": "Knock-in dates", "initial": "Initial levels"}
_BASKETS = {"max": "best-of", "min": "worst-of", "mean": "basket", "geometric": "geometric basket"}
_MODELS = {
    "BlackScholes": "Black-Scholes",
    "HullWhite": "Hull-White",
    "LiborMarketModel": "LIBOR market model",
    "LocalVolatility": "Local volatility",
    "MeanReverting": "Mean-reverting price",
}
_SHOWN = 8  # entries of a list


def title(problem: Problem) -> str:
    """Such as `Bermudan down-and-out worst-of put`."""
    timeline = problem.timeline
    name = _contract(problem.payoff, problem.process.assets)
    if "callable" in name or "puttable" in name or timeline.has_observations:
        return name[0].upper() + name[1:]
    if timeline.american:
        return f"American {name}"
    if problem.exercise.rights > 1:
        return f"Swing {name}"
    return f"Bermudan {name}" if problem.last > 1 or timeline.at_start else f"European {name}"


def _contract(payoff: Any, assets: int) -> str:
    kind, given = type(payoff).__name__, payoff.arguments()
    if not is_built_in(payoff):
        return _spaced(kind).lower()
    inner = _contract(payoff.payoff, assets) if "payoff" in given else ""
    basket = payoff.basket and _BASKETS.get(payoff.basket.kind, "exponential basket")
    if basket == "basket" and payoff.basket.weights(assets).array.min() < 0:
        basket = "spread"
    on = f"{basket} " if assets > 1 else ""
    match kind:
        case "Barrier":
            return f"{'up' if payoff.up else 'down'}-and-{'out' if payoff.out else 'in'} {inner}"
        case "Average":
            return f"average-price {inner}"
        case "Lookback":
            return f"{'floating' if payoff.floating else 'fixed'}-strike lookback {inner}"
        case "Coupons":
            return inner if "convertible" in inner else f"{inner} with coupons"
        case "ReverseConvertible":
            return f"issuer-callable {on}barrier reverse convertible"
        case "StructuredNote":
            call = {"issuer": "issuer-callable ", "auto": "autocallable ", "none": ""}
            return f"{call[payoff.terms.call]}{on}note"
        case "Swaption":
            return f"{payoff.side} swaption"
        case "CallableBond":
            return "callable bond" if payoff.minimise else "puttable bond"
    return on + {"Legs": "option strategy"}.get(kind, kind.lower())


def contract_terms(problem: Problem) -> Rows:
    exercise, clock, contract = problem.exercise, problem.timeline.clock, problem.payoff
    rows = [("Valuation date", f"{clock.today} ({clock.day_count})")] if clock.today else []
    if not contract.brings_dates:
        rows.append(("Maturity", day(clock, problem.timeline.maturity)))
    right = "Issuer may call" if contract.minimise else "Holder may exercise"
    right = "Called automatically" if contract.is_automatic else right
    if contract.brings_dates and contract.arguments().get("notice"):
        right += ", by giving notice"
    rows += [*_terms(contract), (right, _exercise_dates(problem.timeline))]
    if exercise.counts_rights:
        rows.append(("Rights", exercise.rights_in_words()))
    return rows


def day(clock: Clock, time: float) -> str:
    return clock.show(time) if clock.today else f"{time:.4g} year{'' if time == 1 else 's'}"


def _exercise_dates(timeline: Timeline) -> str:
    clock = timeline.clock
    opens, closes = timeline.window
    if timeline.american:
        return f"At any time from {day(clock, opens) if opens else 'today'} to {day(clock, closes)}"
    times = timeline.times[1:][(timeline.times[1:] <= closes) & timeline.on_grids[:, 0]]
    if not len(times):
        if timeline.at_start:
            return "Today"
        return "No longer" if timeline.of(EXERCISE) else "Never"
    if len(times) > _SHOWN:
        dates = f"On {len(times):,} dates from {day(clock, times[0])} to {day(clock, times[-1])}"
    elif clock.today:
        dates = f"On {', '.join(map(clock.show, times))}"
    else:
        dates = f"After {', '.join(f'{time:.4g}' for time in times)} years"
    return f"{dates}, and today" if timeline.at_start else dates


def market_terms(problem: Problem) -> Rows:
    process = problem.process
    model = _MODELS.get(type(process).__name__) or _spaced(type(process).__name__)
    if _is_in_money(process):
        model += ", normal"
    if process.assets > 1 and problem.payoff.basket is not None:
        model += f", {process.assets:,} assets"
    rows = sorted(_terms(process), key=lambda row: row[0] != _LABELS["names"])
    return [("Model", model), *rows]


def _is_in_money(part: Part) -> bool:
    """Whether its volatility is an amount, and not a share of the price."""
    return isinstance(part, MeanReverting) and not part.logarithmic


def _spaced(name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", name)


def _terms(part: Part) -> Rows:
    """The arguments that are not at their defaults, those of a wrapped payoff first."""
    usual = {k: p.default for k, p in inspect.signature(type(part).__init__).parameters.items()}
    given = part.arguments()
    rows = _terms(given["payoff"]) if isinstance(given.get("payoff"), Part) else []
    for key, value in given.items():
        if checks.is_list(value):
            said = len(value) > 0
        else:
            said = key == "notional" or checks.plain(value) != usual.get(key)
        if not said or key in _IN_THE_TITLE:
            continue
        unit = _unit(part, given, key)
        if key == "volatility" and isinstance(value, Mapping) and "coterminal" in value:
            value = "Fitted to the co-terminal swaptions"
        if key == "surface" and is_built_in(part):
            value = _surface(value)
        rows.append((_label(part, key), _value(unit, value, top=True)))
    return rows


def _label(part: Part, key: str) -> str:
    plain = key.replace("_", " ").capitalize()
    if isinstance(part, StructuredNote):
        return _NOTE_LABELS.get(key, plain)
    return _LABELS.get(key, plain) if is_built_in(part) else plain


def _unit(part: Part, given: Mapping[str, Any], key: str) -> str:
    """The key in whose manner an argument is written."""
    if isinstance(part, StructuredNote):
        return _note_unit(key, given[key])
    if key == "strike" and "side" in given:  # a swaption's
        return "rate"
    if key == "start" and "end" not in given:  # a start is a time only beside an end
        return "value"
    if key == "volatility" and _is_in_money(part):
        return "value"
    return key


def _note_unit(key: str, value: Any) -> str:
    if key in ("coupon_barrier", "knock_in", "strike", "autocall_level", "spread"):
        return "fraction"
    if key in ("observations", "monitoring") and isinstance(value, int):
        return "monitoring"
    is_time = key in ("end", "first_call") or (key in _NOTE_DATES and checks.is_list(value))
    return "time" if is_time else "value"


def _surface(given: Any) -> Any:
    """With words in place of the quotes, which have a figure."""
    if isinstance(given, list):
        return [_surface(each) for each in given]
    if "ssvi" in given:
        return "SSVI with volatility {volatility:.2%}, rho {rho:g} and eta {eta:g}".format(
            **given["ssvi"]
        )
    if isinstance(given.get("volatility"), list):
        return f"{len(given['volatility']):,} quotes"
    return {name: _surface(each) for name, each in given.items()}


def _when(time: Any) -> str:
    return (
        f"year {time:g}" if isinstance(time, int | float) and time < 1e7 else _value("time", time)
    )


def _value(key: str, value: Any, top: bool = False) -> str:
    """In the unit that the key implies. Only a `top` list or mapping goes without brackets."""
    value = checks.plain(value)
    if isinstance(value, Mapping) and len(value) == 2 and "time" in value:
        ((name, size),) = (item for item in value.items() if item[0] != "time")
        return f"{_value(name, size)} {'from' if name == 'price' else 'on'} {_when(value['time'])}"
    if isinstance(value, Mapping) and checks.is_list(value.get("times")) and "values" in value:
        points = zip(value["values"], value["times"], strict=False)
        kind = str(value.get("kind")).lower()
        by_month = kind == "none" and read_month(str(next(iter(value["times"]))))
        unit = "" if kind == "discount" else key
        word = "from" if kind == "from" or by_month else "to"
        texts = [f"{_value(unit, item)} {word} {_when(time)}" for item, time in points]
        return _value("", texts, top=True) + _CURVE_KINDS.get(kind, "")
    if hasattr(value, "items") and getattr(value, "ndim", 1) == 1:
        own = "values" not in value and any(
            name in value for name in ("time", "strike", "loadings")
        )
        entries = list(value.items())[:_SHOWN]
        texts = [
            f"{n} {_value(str(n) if own or n == 'times' else key, item)}" for n, item in entries
        ]
        return ", ".join(texts) if top else f"({', '.join(texts)})"
    if key == "path" and checks.is_list(value):
        return "An array"
    if checks.is_list(value):
        if getattr(value, "ndim", 1) > 1 or (len(value) and checks.is_list(next(iter(value)))):
            rows, columns = getattr(value, "shape", None) or (len(value), len(value[0]))
            return f"A {rows:,} by {columns:,} matrix"
        shown = ", ".join(_value(key, item) for item in list(value)[:_SHOWN])
        if len(value) > _SHOWN:
            shown += f", and {len(value) - _SHOWN:,} more"
        return shown if top else f"[{shown}]"
    if top and key in _COUNTED and isinstance(value, int):
        return f"{value:,}, equally spaced"
    if key in _TIMES and value != "continuous":
        is_time = not isinstance(value, int | float) or value > 0
        value = read_curve_time(key, value) if is_time else value
    if isinstance(value, bool | Tenor) or not isinstance(value, int | float):
        return Path(str(value)).name if key == "path" else str(value)
    return f"{100 * value:.6g}%" if key in _PERCENT else f"{value:,.6g}"
