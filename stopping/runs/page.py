"""The report: one HTML page that needs no other file and no network."""

import base64
import math
from collections import defaultdict
from html import escape
from typing import Any

from stopping.displays import html_rows, html_table
from stopping.files.documents import dump_yaml
from stopping.plots.canvas import Canvas
from stopping.plots.figures import training_curve
from stopping.pricing.greeks import labels_of
from stopping.pricing.moments import Estimate
from stopping.pricing.result import Result, greek_title, show, unit_of
from stopping.runs import words

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { font-size: 1.7rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin: 1.8rem 0 .4rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem 1rem .3rem 0; border-bottom: 1px solid #e2e2e2;
         vertical-align: top }
tr > th:first-child { width: 15rem; font-weight: 600 }
.read { font-size: .85rem } .read tr > th:first-child { width: auto; white-space: nowrap }
img { max-width: 100% } pre { background: #f5f5f5; padding: .8rem; overflow-x: auto }
"""
_ROWS = 20  # of a table, shown before the rest is folded away
_MOST_ROWS = 2000


def page(result: Result, history: list[list[float]], config: dict[str, Any], name: str) -> str:
    problem, greeks = result.policy.problem, map(greek_title, result.greeks or {})
    hidden = {"Took", *greeks}
    rows = [row for row in result.rows() if row[0] not in hidden]
    rows += [("Note", note) for note in problem.notes if note not in result.notes]
    # A result of format 1 did not store the error of the paired difference.
    premium = result.premium or Estimate(
        result.price - result.european.value,
        math.hypot(result.std_error, result.european.std_error),
    )
    at = next(i for i, (label, _) in enumerate(rows) if label in ("European", "Never called"))
    if problem.payoff.minimise:
        extra = ("Value of the call to the issuer", show(premium.times(-1)))
        rows[at : at + 1] = [("Without the call", rows[at][1]), extra]
    else:
        rows.insert(at + 1, ("Early-exercise premium", show(premium)))
    drawn, title = dict(reversed(result.figures().items())), words.title(problem)
    if history:
        final = None if result.policy.stop_at_start else result.price
        drawn["Training"] = training_curve(history, final)
    parts = [
        f"<h1>{escape(title)}</h1><p>Run {escape(name)}</p>",
        f"<h2>Value</h2>{html_table([], rows)}",
        f"<h2>Terms</h2>{html_table([], words.contract_terms(problem))}",
        f"<h2>Market</h2>{html_table([], words.market_terms(problem))}",
        _as_read(result),
        _greeks(result),
        *(f"<h2>{heading}</h2>{_image(figure, heading)}" for heading, figure in drawn.items()),
        _repeat(result, config),
    ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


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
    problem, html = result.policy.problem, "<h2>Greeks</h2>"
    by_labels: dict[tuple[str, ...], dict[str, list[Estimate]]] = defaultdict(dict)
    for name, greek in result.greeks.items():
        if isinstance(greek, list):
            by_labels[tuple(labels_of(problem, name) or ())][greek_title(name)] = greek
    single = [
        [greek_title(n), show(g)] for n, g in result.greeks.items() if isinstance(g, Estimate)
    ]
    for labels, each in by_labels.items():
        if len(labels) == 1:
            single[:0] = [[name, show(greek[0])] for name, greek in each.items()]
            continue
        rows = [
            [label, *map(show, row)] for label, *row in zip(labels, *each.values(), strict=True)
        ]
        html += html_table(["", *each], rows[:_ROWS])
        if rest := rows[_ROWS:]:
            more = html_table(["", *each], rest)
            html += f"<details><summary>{len(rest):,} more</summary>{more}</details>"
    names = (name for name, greek in result.greeks.items() if greek)
    units = " ".join(f"{greek_title(name)} is {unit_of(problem, name)}." for name in names)
    return f"{html}{html_table([], single)}<p>{escape(units)}</p>"


def _image(figure: Canvas, name: str) -> str:
    data = base64.b64encode(figure.png(dpi=160)).decode()
    return f'<img alt="{name}" src="data:image/png;base64,{data}">'


def _repeat(result: Result, config: dict[str, Any]) -> str:
    asked = {"--upper-bound": result.bounds, "--greeks": result.greeks}
    flags = "".join(f" {flag}" for flag, given in asked.items() if given)
    commands = "python -m stopping.fit --config config.yaml --out again\n"
    commands += (
        f"python -m stopping.evaluate again --paths {result.paths} --seed {result.seed}{flags}"
    )
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return (
        f"<h2>Repeating this run</h2><p>In the run's directory, with {escape(versions)}. "
        f"It took {result.seconds:.0f} s{escape(f' on {result.device}' * bool(result.device))}.</p>"
        f"<pre>{escape(commands)}</pre><details><summary>config.yaml</summary>"
        f"<pre>{escape(dump_yaml(config))}</pre></details>"
    )
