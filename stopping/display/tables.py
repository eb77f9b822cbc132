"""Tables as text, as HTML and as DataFrames."""

import re
from html import escape
from typing import Any

from stopping.errors import InputError

Rows = list[dict[str, Any]]


def text_rows(rows: Rows) -> str:
    """Rows of text in columns, under their names. Numbers are aligned on the right."""
    columns = []
    for name in rows[0]:
        cells = [row[name] for row in rows]
        numeric = all(re.fullmatch(r"[-0-9,.]*%?", cell) for cell in cells) and name != "date"
        width = max(map(len, [name, *cells]))
        align = str.rjust if numeric else str.ljust
        columns.append([align(cell, width) for cell in [name.capitalize(), *cells]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def html_table(header: list[str], rows: list[Any]) -> str:
    """The first cell of each row is its label."""
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)] if header else []
    for label, *cells in rows:
        data = "".join(f"<td>{escape(cell).replace('+/-', '&plusmn;')}</td>" for cell in cells)
        lines.append(f"<th>{escape(label)}</th>{data}")
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table style='text-align: left'>{body}</table>"


def html_rows(rows: Rows) -> str:
    return html_table([name.capitalize() for name in rows[0]], [row.values() for row in rows])


def as_frame(rows: Rows) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("", "to_frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(rows)
