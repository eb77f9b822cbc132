"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import dataclasses
import inspect
import json
import pydoc
import re
import shlex
import shutil

import pytest
from helpers import ROOT

import stopping
from benchmarks import manual
from benchmarks.__main__ import tables
from stopping.jobs.settings import Settings
from stopping.problem.catalogue import BUILT_IN
from stopping.runs.schema import flatten
from stopping.training.trainer import OPTIONS

PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    pattern = re.compile(f"```{language}\n(.*?)```", re.DOTALL)
    return [
        pytest.param(code, id=page.stem)
        for page in PAGES
        for code in pattern.findall(page.read_text())
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})


def test_the_tutorial_runs_as_written(command, tmp_path, monkeypatch):
    monkeypatch.setattr("stopping.effort.pricing.GREEKS_WORK", 1)
    monkeypatch.setattr("stopping.effort.pricing.FEWEST_BUMPED", 64)
    text = (ROOT / "docs/tutorial.md").read_text()
    config, states = (
        re.findall(f"```{kind}\n(.*?)```", text, re.DOTALL)[0] for kind in ("yaml", "csv")
    )
    assert config in (ROOT / "configs/callable_note.yaml").read_text()
    (tmp_path / "states.csv").write_text(states)
    _, *runs = [command(*shlex.split(line)) for line in re.findall("```sh\nstopping (.*)", text)]
    assert [run.code for run in runs] == [0] * 4
    printed, shown = (re.search(r"Price +([\d.]+) \+/- ([\d.]+)", t) for t in (runs[0].out, text))
    assert abs(float(printed[1]) - float(shown[1])) < 6 * float(shown[2])
    assert [line.split(",")[-1] for line in runs[2].out.split()[1:]] == ["exercise", "hold"]


def test_the_notebook_runs():
    cells, names = json.loads((ROOT / "docs/notebook.ipynb").read_text())["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
    ladder, result = names["ladder"], names["result"]
    assert ((ladder.price - ladder.lattice).abs() < 4 * ladder.std_error + 2e-3).all()
    assert "<th>True price</th>" in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", stopping.__all__)
def test_help_on_a_public_name_is_short(name):
    assert len(pydoc.render_doc(getattr(stopping, name)).splitlines()) < 150


@pytest.mark.parametrize("text", blocks("yaml"))
def test_yaml_examples_price(text, command, tmp_path):
    shutil.copy(ROOT / "configs/callable_note_quotes.csv", tmp_path)
    (tmp_path / "example.yaml").write_text(text)
    small = "--trainer.max_steps=5", "--evaluation.paths=100"
    assert command("fit", "--config", "example.yaml", "--json", *small).json["price"] > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_files_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for target in re.findall(r"\b(?:configs|slurm|tests)/[\w/]+\.\w+", text):
        assert (ROOT / target).exists(), target


def test_every_benchmark_has_one_table_in_the_manual():
    marked = [found[0] for page in PAGES for found in manual.MARKED.findall(page.read_text())]
    assert sorted(marked) == sorted(tables())


def test_a_benchmark_replaces_its_own_table_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(manual, "DOCS", tmp_path)
    rest = "\nText.\n\n<!-- a.two -->\n| Two |\n"
    (tmp_path / "page.md").write_text(f"<!-- a.one 0123 -->\n| Old |\n| --- |\n{rest}")
    assert not manual.is_current("a.one")
    manual.write("a.one", "| New |\n")
    assert (tmp_path / "page.md").read_text().endswith(f" -->\n| New |\n{rest}")
    assert manual.is_current("a.one") and not manual.is_current("a.two")


def test_the_reference_names_every_key():
    pages = [ROOT / "docs" / name for name in ("config.md", "markets.md", "contracts.md")]
    words = {word for page in pages for word in re.findall(r"\w+", page.read_text())}
    keys = {key.rpartition(".")[2] for key in flatten(dataclasses.asdict(Settings()))}
    for kind in (*BUILT_IN.values(), stopping.Exercise):
        keys |= {kind.__name__, *list(inspect.signature(kind.__init__).parameters)[1:]}
    assert not (keys | set(OPTIONS)) - words
