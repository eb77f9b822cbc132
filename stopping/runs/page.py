"""The report: one HTML page that needs no other file and no network."""

import base64
import io
import math
from html import escape
from typing import Any

from matplotlib.figure import Figure

from stopping.files.documents import dump_yaml
from stopping.pricing.moments import Estimate
from stopping.pricing.result import UNITS, Result, show
from stopping.runs.figures import figures
from stopping.runs.words import problem_in_words

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { font-size: 1.7rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin: 1.8rem 0 .4rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem 1rem .3rem 0; border-bottom: 1px solid #e2e2e2;
         vertical-align: top }
img { max-width: 100% } pre { background: #f5f5f5; padding: .8rem; overflow-x: auto }
"""
_ROWS = 20  # of Greeks shown before the rest is folded away


def page(result: Result, history: list[list[float]], config: dict[str, Any], title: str) -> str:
    rows = [row for row in result.rows() if row[0].lower() not in (result.greeks or {})]
    # A result of format 1 did not store the error of the paired difference.
    premium = result.premium or Estimate(
        result.price - result.european.value,
        math.hypot(result.std_error, result.european.std_error),
    )
    after = [label for label, _ in rows].index("European") + 1
    rows.insert(after, ("Early-exercise premium", show(premium)))
    parts = [
        f"<h1>{escape(title)}</h1>",
        f"<p>{escape(problem_in_words(result.policy.problem))}</p>",
        "<h2>Value</h2>",
        _table([], rows),
        _greeks(result),
        *(
            f"<h2>{name}</h2>{_image(figure, name)}"
            for name, figure in figures(result, history).items()
        ),
        _repeat(result, config),
    ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _table(header: list[str], rows: list[Any]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)] if header else []
    for label, *cells in rows:
        data = "".join(f"<td>{escape(cell).replace('+/-', '&plusmn;')}</td>" for cell in cells)
        lines.append(f"<th>{escape(label)}</th>{data}")
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _greeks(result: Result) -> str:
    if result.greeks is None:
        return ""
    each = {name: greek for name, greek in result.greeks.items() if isinstance(greek, list)}
    rows = [
        [name, *map(show, values)]
        for name, *values in zip(result.policy.problem.columns(), *each.values(), strict=False)
    ]
    header = ["Asset", *map(str.title, each)]
    html = "<h2>Greeks</h2>" + _table(header, rows[:_ROWS])
    if rest := rows[_ROWS:]:
        html += f"<details><summary>{len(rest):,} more</summary>{_table(header, rest)}</details>"
    single = [[n.title(), show(g)] for n, g in result.greeks.items() if isinstance(g, Estimate)]
    units = " ".join(f"{n.title()} is {UNITS[n]}." for n, g in result.greeks.items() if g)
    return f"{html}{_table([], single)}<p>{escape(units)}</p>"


def _image(figure: Figure, name: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=160, metadata={"Software": None})
    data = base64.b64encode(file.getvalue()).decode()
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
        f"<h2>Repeating this run</h2><p>In the run's directory, with {escape(versions)}:</p>"
        f"<pre>{escape(commands)}</pre><details><summary>config.yaml</summary>"
        f"<pre>{escape(dump_yaml(config))}</pre></details>"
    )
