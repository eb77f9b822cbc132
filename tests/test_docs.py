"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import dataclasses
import inspect
import re

import pytest
from helpers import ROOT

import stopping
from stopping.problem.catalogue import BUILT_IN
from stopping.runs.schema import flatten
from stopping.settings import Settings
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


@pytest.mark.parametrize("text", blocks("yaml"))
def test_yaml_examples_price(text, command, tmp_path):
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


def test_the_reference_names_every_key():
    words = set(re.findall(r"\w+", (ROOT / "docs/config.md").read_text()))
    keys = {key.rpartition(".")[2] for key in flatten(dataclasses.asdict(Settings()))}
    for kind in (*BUILT_IN.values(), stopping.Exercise):
        keys |= {kind.__name__, *list(inspect.signature(kind.__init__).parameters)[1:]}
    assert not (keys | set(OPTIONS)) - words
