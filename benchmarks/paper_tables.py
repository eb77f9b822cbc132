"""Reproduce the paper's tables. Finished runs are kept, and an interrupted one continues."""

import argparse
import json
import math
import statistics
from pathlib import Path
from typing import Any

import torch

from benchmarks import common
from benchmarks.paper_rows import (
    Row,
    config_file,
    problem_flags,
    recipe_flags,
    rows,
    variant_flags,
)

RECIPES = ("default", "continuous", "paper")
AMERICAN = 4, 5, 7  # the tables whose references are for continuous exercise
# What the manual shows of the default recipe, the longest first. The other tables vary the paper's
# networks, and the other rows of Table 12 take more steps than the default.
DEFAULT_RUNS = [
    *([number] for number in (16, 10, 15, 13, 4, 5, 9, 8, 7, 1, 14)),
    [12, "--row=steps=0", "--row=steps=250", "--row=steps=500"],
]
START, END = "<!-- tables -->\n", "<!-- end of tables -->\n"


def all_rows() -> list[Row]:
    """The paper's rows, and Table 16 again for the problem as its text defines it."""
    listed = rows()
    again = [row for row in listed if row.table == 16]
    return listed + [
        row._replace(case=row.case.replace("listing", "defined"), mean=math.nan) for row in again
    ]


def folder(root: Path, row: Row, recipe: str) -> Path:
    return root / recipe / f"{row.table}-{row.case.replace(' ', ',')}"


def run(row: Row, recipe: str, seed: int, options: argparse.Namespace) -> None:
    out = folder(options.out, row, recipe) / f"seed{seed}"
    record, reduced = out.with_suffix(".json"), dict(flag.split("=") for flag in options.set)
    if record.exists():
        if json.loads(record.read_text())["reduced"] != reduced:
            raise SystemExit(f"{out} was run with other --set flags; choose another --out")
        return
    flags = problem_flags(row) | (recipe_flags(row) if recipe == "paper" else {})
    flags |= variant_flags(row) | reduced | {"seed_everything": seed}
    if recipe == "continuous":
        flags |= {"problem.exercise.dates": None, "problem.exercise.style": "american"}
    result = common.fit(config_file(row, recipe), flags, out)
    kept = {key: getattr(result, key) for key in ("price", "std_error", "seconds")}
    kept |= {"inputs": result.policy.view.describe(), "reduced": reduced}
    record.write_text(json.dumps(kept | {"threads": torch.get_num_threads()}))
    print(f"Table {row.table}, {row.case}, seed {seed}: {result.price:.6g}", flush=True)


def line(row: Row, recipe: str, runs: list[dict[str, Any]]) -> list[Any]:
    prices = [run["price"] for run in runs]
    mean, error = (
        statistics.mean(prices),
        math.hypot(*(run["std_error"] for run in runs)) / len(runs),
    )
    # A run of the paper's recipe also varies as much as one of the paper's own did.
    own = max(error, row.spread / math.sqrt(len(runs))) if recipe == "paper" else error
    known, exact = not math.isnan(row.mean), row.reference if recipe == "continuous" else row.exact
    reduced = ", ".join(f"{k.rpartition('.')[2]} {v}" for k, v in runs[0]["reduced"].items())
    return [
        row.case,
        recipe + (f", reduced: {reduced}" if reduced else ""),
        f"{mean:.6g} ± {error:.2g}",
        f"{statistics.stdev(prices):.2g} ({len(runs)})" if len(runs) > 1 else "(1)",
        f"{row.mean:g} ({row.spread:g})" if known else "",
        f"{(mean - row.mean) / math.hypot(own, row.error):+.1f}" if known else "",
        f"{mean / exact - 1:+.3%} of {exact:g}" if exact else "",
        f"{statistics.mean(run['seconds'] for run in runs):.0f}",
        f"{row.seconds:.0f}" if known else "",
    ]


def _kept(page: str, number: int, recipe: str) -> tuple[list[list[str]], list[str]]:
    """The rows and the note that a page already has for a table and a recipe."""
    lines = page.partition(f"### Table {number}:")[2].partition("###")[0].splitlines()
    cells = [line[2:-2].split(" | ") for line in lines if line.startswith("| ")]
    notes = [f"{line}\n" for line in lines if line.startswith(f"- **{recipe.title()} recipe")]
    return [row for row in cells if row[1].startswith(recipe)], notes


def report(chosen: list[Row], root: Path, page: str = "") -> str:
    """Where a table has no runs of a recipe, those on the page are kept."""
    header = ["Row", "Recipe", "Mean", "S.d. (seeds)", "Paper (s.d.)", "Above it, in s.e."]
    header += ["Error", "Seconds", "Paper's, GPU"]
    sections = []
    for number in sorted({row.table for row in chosen}):
        members, lines, notes = [row for row in chosen if row.table == number], [], []
        for recipe in RECIPES:
            if recipe == "continuous" and number not in AMERICAN:
                continue
            inputs, missing = {}, []
            for row in members:
                files = sorted(folder(root, row, recipe).glob("seed*.json"))
                if runs := [json.loads(file.read_text()) for file in files]:
                    lines.append(line(row, recipe, runs))
                    inputs[runs[0]["inputs"]] = None
                else:
                    missing.append(row.case)
            old_lines, old_notes = _kept(page, number, recipe)
            if old_lines and not inputs:
                lines, notes = lines + old_lines, notes + old_notes
                continue
            note = f"Inputs: {'; '.join(inputs)}." if inputs else "Not run."
            if inputs and missing:
                note += f" Not run: {'; '.join(missing)}."
            notes.append(f"- **{recipe.title()} recipe.** {note}\n")
        body = common.table(header, lines) + "\n" if lines else ""
        sections.append(f"### Table {number}: `{members[0].problem}`\n\n{body}{''.join(notes)}")
    return "\n".join(sections)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=int, nargs="*", help="by default all 16")
    parser.add_argument("--recipe", choices=RECIPES, default="default")
    parser.add_argument("--seeds", type=int, default=1, help="runs of each row; 0 only prints")
    parser.add_argument("--row", action="append", help="only rows with this setting, such as d=10")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="reduce the size"
    )
    parser.add_argument("--out", type=Path, default=Path("lightning_logs/paper_tables"))
    parser.add_argument("--write", type=Path, metavar="PAGE", help="put the tables in this page")
    options = parser.parse_args()
    chosen = [
        row
        for row in all_rows()
        if row.table in (options.tables or range(17))
        and (not options.row or set(options.row) & set(row.case.split()))
    ]
    if not chosen:
        parser.error("no row matches")
    for seed in range(1, options.seeds + 1):
        for row in chosen:
            if options.recipe != "continuous" or row.table in AMERICAN:
                run(row, options.recipe, seed, options)
    page = options.write.read_text() if options.write else ""
    text = report(chosen, options.out, page)
    if options.write:
        options.write.write_text(f"{page.split(START)[0]}{START}{text}{END}{page.split(END)[1]}")
    else:
        print(text)


if __name__ == "__main__":
    main()
