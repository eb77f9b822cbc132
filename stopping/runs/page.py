"""The report: one HTML page that needs no other file and no network."""

import base64
import math
from collections import defaultdict
from html import escape
from typing import Any

from stopping.display.tables import html_rows, html_table
from stopping.files.documents import dump_yaml
from stopping.plots.canvas import Canvas
from stopping.plots.figures import training_curve, verbs
from stopping.policy.exercise_rates import ExerciseRate
from stopping.pricing.coterminal import dearest_european
from stopping.pricing.greeks import labels_of
from stopping.pricing.moments import Estimate
from stopping.pricing.notation import greek_title, show, unit_of
from stopping.pricing.result import Result
from stopping.problem.payoffs.bond import CallableBond
from stopping.problem.payoffs.curve_payoff import CurvePayoff
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.problem import Problem
from stopping.runs import meanings, words

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { font-size: 1.7rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin: 1.8rem 0 .4rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem 1rem .3rem 0; border-bottom: 1px solid #e2e2e2;
         vertical-align: top }
tr > th:first-child { width: 15rem; font-weight: 600 }
.read { font-size: .85rem } .read tr > th:first-child { width: auto; white-space: nowrap }
.value td:last-child, .meaning { color: #666; font-size: .85rem } .meaning { margin: .2rem 0 .6rem }
.value td:last-child { width: 38% } .value tr > th:first-child { width: 9.5rem }
.note { background: #fff6e0; padding: .4rem .8rem; margin: .5rem 0 } .read { overflow-x: auto }
img { width: 100% } pre { background: #f5f5f5; padding: .8rem; overflow-x: auto }
"""
_ROWS = 20  # of a table, shown before the rest is folded away
_MOST_ROWS = 2000  # of a table of the terms, to keep the page small


def page(
    result: Result,
    figures: dict[str, Canvas],
    rates: list[ExerciseRate],
    history: list[list[float]],
    config: dict[str, Any],
    name: str,
) -> str:
    """`figures` are the result's, by title. Only a swaption or a bond has `rates`."""
    problem = result.policy.problem
    title = words.title(problem)
    drawn = dict(reversed(figures.items()))
    if history:
        final = None if result.policy.stop_at_start else result.price
        drawn["Training"] = training_curve(history, final)
    parts = [
        f"<h1>{escape(title)}</h1><p>Run {escape(name)}</p>",
        _value(result),
        f"<h2>Terms</h2>{html_table([], words.contract_terms(problem))}",
        f"<h2>Market</h2>{html_table([], words.market_terms(problem))}",
        _calibration(result),
        _greeks(result),
        _exercise_levels(problem, rates),
        *(_figure(problem, heading, figure) for heading, figure in drawn.items()),
        _as_read(result),
        _repeat(result, config),
    ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _value(result: Result) -> str:
    """The summary's rows, each with its meaning, and then the notes."""
    problem = result.policy.problem
    hidden = {"Took", "Note", "Fitted vols", *map(greek_title, result.greeks or {})}
    rows = [row for row in result.rows() if row[0] not in hidden]
    at = next(i for i, (label, _) in enumerate(rows) if label in ("European", "Never called"))
    rows[at : at + 1] = _without_the_choice(result)
    table = html_table([], [(*row, meanings.of_row(problem, row[0])) for row in rows])
    notes = dict.fromkeys([*result.notes, *problem.notes])
    listed = "".join(f'<p class="note">{escape(note)}</p>' for note in notes)
    return f'<h2>Value</h2><div class="value">{table}</div>{listed}'


def _without_the_choice(result: Result) -> list[tuple[str, str]]:
    problem, european = result.policy.problem, result.european
    # A result of format 1 did not store the error of the paired difference.
    premium = result.premium or Estimate(
        result.price - european.value, math.hypot(result.std_error, european.std_error)
    )
    labels = "European", "Early-exercise premium"
    if problem.payoff.is_automatic:
        labels = "Never called", "Effect of the autocall"
    elif problem.payoff.minimise:
        labels, premium = ("Without the call", "Value of the call"), premium.times(-1)
    elif isinstance(problem.payoff, CallableBond):
        labels = "Without the put", "Value of the put"
    rows = [(labels[0], show(european)), (labels[1], show(premium))]
    if isinstance(problem.payoff, SwapPayoff) and (dearest := dearest_european(problem)):
        price, expiry = dearest
        shown = show(price) if price.std_error else f"{price.value:.5g}"
        row = "Dearest European", f"{shown} (expiry: {words.day(problem.timeline.clock, expiry)})"
        # That of a bond compares with the option's value, and a swaption's with the price.
        rows = [*rows, row] if isinstance(problem.payoff, CallableBond) else [row, *rows]
    return rows


def _calibration(result: Result) -> str:
    if not result.calibration:
        return ""
    clock = result.policy.problem.timeline.clock
    rows = [
        [
            words.day(clock, row["years"]),
            *(f"{1e4 * row[k]:.2f} bp" for k in ("quote", "volatility")),
        ]
        for row in result.calibration
    ]
    table = _folded(["Expiry", "Quoted normal volatility", "Model's volatility until then"], rows)
    return f"<h2>Fit to the co-terminal swaptions</h2>{table}"


def _exercise_levels(problem: Problem, rates: list[ExerciseRate]) -> str:
    deal = problem.payoff
    if not isinstance(deal, SwapPayoff) or not rates:
        return ""
    side = "above" if deal.gains_as_rates_rise else "below"
    rows = []
    for time, edge, exercised, (_, median, _) in rates:
        if edge is None:
            where = "on every path" if exercised else "on no path"
        else:
            where = f"{side} {edge:.2%}"
        rows.append([words.day(problem.timeline.clock, time), where, f"{median:.2%}"])
    header = ["Decision", f"{verbs(problem)[0]} at a {deal.rate_name}", f"Median {deal.rate_name}"]
    return f"<h2>{'Call' if deal.minimise else 'Exercise'} levels</h2>{_folded(header, rows)}"


def _folded(header: list[str], rows: list[list[str]]) -> str:
    """A table whose later rows show on a click."""
    html = html_table(header, rows[:_ROWS])
    if rest := rows[_ROWS:]:
        more = html_table(header, rest)
        html += f"<details><summary>{len(rest):,} more</summary>{more}</details>"
    return html


def _as_read(result: Result) -> str:
    terms = result.policy.problem.terms()
    html = f"<h2>As it was read</h2>{html_table([], list(terms.conventions.items()))}"
    for title, rows in terms.tables():
        table = f'<div class="read">{html_rows(rows[:_MOST_ROWS])}</div>'
        if len(rows) > _MOST_ROWS:
            table += "<p>The command <code>stopping terms</code> lists the rest.</p>"
        if len(rows) > 3 * _ROWS:
            table = f"<details><summary>{len(rows):,} rows</summary>{table}</details>"
        html += f"<h3>{escape(title)}</h3>{table}"
    return html


def _greeks(result: Result) -> str:
    if result.greeks is None:
        return ""
    problem = result.policy.problem
    html = "<h2>Greeks</h2>"
    by_labels: dict[tuple[str, ...], dict[str, list[Estimate]]] = defaultdict(dict)
    for name, greek in result.greeks.items():
        if isinstance(greek, list):
            by_labels[tuple(labels_of(problem, name) or ())][name] = greek
    single = {name: greek for name, greek in result.greeks.items() if isinstance(greek, Estimate)}
    for labels, each in by_labels.items():
        if len(labels) == 1:
            single = {name: greek[0] for name, greek in each.items()} | single
            continue
        rows = [
            [label, *map(show, row)] for label, *row in zip(labels, *each.values(), strict=True)
        ]
        units = [f"{greek_title(name)} is {unit_of(problem, name)}." for name in each]
        html += _folded([_whose(problem, next(iter(each))), *map(greek_title, each)], rows)
        html += f'<p class="meaning">{escape(" ".join(units))}</p>'
    explained = [(greek_title(n), show(g), unit_of(problem, n)) for n, g in single.items()]
    return f'{html}<div class="value">{html_table([], explained)}</div>'


def _whose(problem: Problem, greek: str) -> str:
    """What the rows of a Greek's table are."""
    if greek in ("bucket_risk", "forward_risk"):
        return "Quote of the curve"
    if not isinstance(problem.payoff, CurvePayoff):
        return "Underlying"
    return "Co-terminal's expiry" if getattr(problem.process, "options", ()) else "Factor"


def _figure(problem: Problem, title: str, figure: Canvas) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(figure.svg()).decode()}"
    caption = f'<p class="meaning">{escape(meanings.of_figure(problem, title))}</p>'
    return f'<h2>{title}</h2>{caption}<img alt="{title}" src="{source}">'


def _repeat(result: Result, config: dict[str, Any]) -> str:
    asked = {"--upper-bound": result.bounds, "--greeks": result.greeks}
    flags = "".join(f" {flag}" for flag, given in asked.items() if given)
    commands = "python -m stopping.fit --config config.yaml --out again\n"
    commands += (
        f"python -m stopping.evaluate again --paths {result.paths} --seed {result.seed}{flags}"
    )
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    where = f" on {result.device}" if result.device else ""
    return (
        f"<h2>Repeating this run</h2><p>In the run's directory, with {escape(versions)}. "
        f"It took {result.seconds:.0f} s{escape(where)}.</p>"
        f"<pre>{escape(commands)}</pre><details><summary>config.yaml</summary>"
        f"<pre>{escape(dump_yaml(config))}</pre></details>"
    )
