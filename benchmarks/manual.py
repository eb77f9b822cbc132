"""The manual's measured tables. Each follows a comment with its name and the source's digest."""

import re
import tempfile
from pathlib import Path

from filelock import FileLock

from stopping.version import source_digest

DOCS = Path(__file__).parents[1] / "docs"
MARKED = re.compile(r"<!-- (\w+\.\w+) ?(\w*) -->\n((?:\|.*\n)+)")


def _find(name: str) -> tuple[Path, re.Match[str]]:
    for page in DOCS.glob("*.md"):
        for found in MARKED.finditer(page.read_text(encoding="utf-8")):
            if found[1] == name:
                return page, found
    raise SystemExit(f"no page of the manual has a table after <!-- {name} -->")


def is_current(name: str) -> bool:
    return _find(name)[1][2] == source_digest()


def write(name: str, table: str) -> None:
    with FileLock(Path(tempfile.gettempdir(), "stopping-manual.lock")):  # suites may run at once
        page, found = _find(name)
        before, after = found.string[: found.start()], found.string[found.end() :]
        marked = f"<!-- {name} {source_digest()} -->\n{table}"
        page.write_text(before + marked + after, encoding="utf-8")
