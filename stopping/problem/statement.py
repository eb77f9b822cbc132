"""A problem's terms as they were read: its timeline and its curves, as tables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stopping.display.brief import Brief
from stopping.display.tables import Rows, as_frame, html_rows, text_rows
from stopping.problem.assembly import contracts
from stopping.problem.exercise import Exercise
from stopping.problem.payoffs.payoff import Payoff
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.process import Process, asset_names
from stopping.problem.smiles.remarks import in_words
from stopping.reading import labels
from stopping.reading.dates import Time
from stopping.terms import events as kinds
from stopping.terms.events import Event
from stopping.terms.timeline import Timeline

_KINDS = {
    "forward": "each value holds up to its time",
    "from": "each value holds from its time on",
    "average": "each value is the average from today to its time",
    "discount": "discount factors",
}
_MOST_KNOCK_INS = 60
_PERCENT = "zero rate", "forward rate", "implied volatility", "forward volatility"


@dataclass(frozen=True, repr=False)
class Terms(metaclass=Brief):
    """What `problem.terms()` returns. It prints as text, and displays as tables in a notebook."""

    conventions: dict[str, str]
    """How dates and interest were counted, defaults included."""
    events: Rows
    """In order of time, each with its `date`, `years`, `event`, `amount`, `details` and, if it has
    no effect, the reason in `left out`."""
    curves: dict[str, Rows]
    """By the name of their argument."""
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return dict(vars(self))

    def to_frame(self, curve: str | None = None) -> Any:
        """A pandas DataFrame of the events, or of one of the curves."""
        return as_frame(self.events if curve is None else self.curves[curve])

    def tables(self) -> Iterator[tuple[str, Rows]]:
        """Each table's title, and its rows as they are shown."""
        yield "Timeline", _shown(self.events)
        for name, rows in self.curves.items():
            as_price = "forward price" in rows[0]
            as_factors = self.conventions.get(f"Curve {name}") == _KINDS["discount"]
            percent: Sequence[str] = ()
            if not as_price:
                percent = _PERCENT if as_factors else ("quote", *_PERCENT)
            yield f"Curve: {name}", _shown(rows, percent)

    def _repr_html_(self) -> str:
        rows = [{"convention": name, "as read": text} for name, text in self.conventions.items()]
        tables = [("Conventions", rows), *self.tables()]
        if self.notes:
            tables.append(("Notes", [{"note": note} for note in self.notes]))
        return "".join(f"<h4>{title}</h4>{html_rows(rows)}" for title, rows in tables)

    def __repr__(self) -> str:
        width = max(map(len, self.conventions)) + 2
        parts = ["\n".join(f"{name:<{width}}{text}" for name, text in self.conventions.items())]
        parts += [f"{title}\n{text_rows(rows)}" for title, rows in self.tables()]
        return "\n\n".join([*parts, *(f"Note: {note}" for note in self.notes)])


def _shown(rows: Rows, percent: Sequence[str] = ()) -> Rows:
    """As text, without the columns that are empty."""

    def text(name: str, value: Any) -> str:
        if isinstance(value, list):
            return labels.listed([text(name, item) for item in value])
        if isinstance(value, float):
            digits = 4 if name == "years" else 6
            return f"{100 * value:.4f}%" if name in percent else f"{value:,.{digits}f}"
        return value or ""

    used = [name for name in rows[0] if any(row[name] not in (None, "") for row in rows)]
    return [{name: text(name, row[name]) for name in used} for row in rows]


def statement(process: Process, payoff: Payoff, exercise: Exercise, notes: Sequence[str]) -> Terms:
    timeline, contract = exercise.timeline, contracts(payoff)[-1]
    clock, curves = timeline.clock, process.market_curves()
    conventions = {"Time": f"In years from {clock.today or 'today'}"}
    if clock.today:
        conventions["Time"] += f", by {clock.day_count}"
    conventions |= contract.conventions_in_words(timeline)
    if exercise.counts_rights:
        conventions["Rights"] = exercise.rights_in_words()
    if isinstance(process, CorrelatedPrices) and process.assets > 1:
        conventions["Correlation"] = process.correlation.in_words()
    if smiles := smiles_of(process):
        conventions |= in_words(smiles, asset_names(process))
    conventions |= {f"Curve {curve.key}": _KINDS[curve.kind] for curve in curves if curve.times}
    horizon = max(timeline.maturity, contract.reads_until)
    tables = {curve.key: _curve_rows(curve, timeline, horizon) for curve in curves if curve.times}
    return Terms(conventions, _event_rows(timeline, contract), tables, list(notes))


def _event_rows(timeline: Timeline, contract: Payoff) -> Rows:
    clock, rows = timeline.clock, []
    for event in sorted(_folded(timeline), key=lambda each: _order(timeline, each)):
        if event.kind == kinds.NEW_FORWARD or (event.kind == kinds.COUPON and not event.amount):
            continue
        rows.append(
            {
                "date": clock.show(event.when) if clock.today else None,
                "years": timeline.years(event.when),
                "event": _name(timeline, event, contract),
                "amount": event.amount,
                "details": _details(timeline, event),
                "left out": event.left_out,
            }
        )
    return rows


def _folded(timeline: Timeline) -> list[Event]:
    """The events, with only the first and the last of a daily knock-in's."""
    watched = timeline.live(kinds.KNOCK_IN)
    if len(watched) <= _MOST_KNOCK_INS:
        return timeline.events
    ends = {"first": watched[0], "last": watched[-1]}
    kept = [e.but(detail=f"the {which} of {len(watched):,} ahead") for which, e in ends.items()]
    return [event for event in timeline.events if event.kind != kinds.KNOCK_IN] + kept


def _order(timeline: Timeline, event: Event) -> tuple[float, bool]:
    """A decision comes after all else that happens at its time."""
    return timeline.years(event.when), event.kind in (kinds.EXERCISE, kinds.REDEMPTION)


def _name(timeline: Timeline, event: Event, contract: Payoff) -> str:
    if event.kind != kinds.EXERCISE:
        return event.kind
    if event.level is not None:
        name = "autocall"
    elif contract.minimise:
        name = "call"
    else:
        name = "exercise"
    if not timeline.american or event.left_out:
        return name
    opens, closes = timeline.window
    time = timeline.years(event.when)
    if time == closes:
        return f"{name} period ends"
    return f"{name} period begins" if time == opens else f"{name} goes on"


def _details(timeline: Timeline, event: Event) -> str:
    show, parts = timeline.clock.show, []
    if event.level:
        side = "below" if event.kind == kinds.KNOCK_IN else "at or above"
        parts.append(f"if the worst is {side} {100 * event.level:g}%")
    if event.effective != event.when:
        parts.append(
            f"{'paid' if timeline.has_observations else 'notice for'} {show(event.effective)}"
        )
    if event.start != event.end:
        what = "enters " if event.kind == kinds.EXERCISE else ""
        parts.append(f"{what}{show(event.start)} to {show(event.end)}")
    if event.notional is not None:
        parts.append(f"on {event.notional:,.10g}")
    return ", ".join(filter(None, [*parts, event.detail]))


def _curve_rows(curve: Curve, timeline: Timeline, horizon: float) -> Rows:
    """A row for each quote from today on, with the value that holds just before its time. If the
    trade goes on for longer, a last row shows its end."""
    clock, rows = timeline.clock, []
    points: list[tuple[Time, float, Any]] = list(
        zip(curve.times, curve.years.tolist(), curve.quotes.tolist(), strict=True)
    )
    if horizon > curve.years[-1]:
        points.append((horizon, horizon, None))
    for time, years, quote in points:
        date = clock.show(clock.resolved(time)) if clock.today else None
        rows.append({"date": date, "years": years, "quote": quote} | _read_as(curve, years))
    return rows


def _read_as(curve: Curve, years: float) -> dict[str, Any]:
    ahead = years > 0
    forward = curve.at(years).tolist() if ahead or curve.kind == "from" else None
    if curve.key == "forward":
        return {"forward price": forward}
    total = curve.integral(0, max(years, 0))
    average = np.asarray((total / years) ** (1 / curve.power)).tolist() if ahead else None
    if curve.power == 2:
        implied = {"implied volatility": average} if curve.may_be_average else {}
        return implied | {"forward volatility": forward}
    factor = math.exp(-total) if years >= 0 and not curve.shape else None
    return {"zero rate": average, "forward rate": forward, "discount factor": factor}
