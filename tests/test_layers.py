"""Imports point only down the layers."""

import ast
import graphlib

import pytest
from helpers import ROOT

import stopping

LAYERS = [
    {"__init__", "__main__", "fit", "evaluate", "decide", "report", "examples"},
    {"commands"},
    {"api"},
    {"book"},
    {"jobs"},
    {"runs"},
    {"training"},
    {"pricing"},
    {"plots", "effort"},
    {"policy"},
    {"simulation"},
    {"problem"},
    {"kernels", "files", "terms"},
    {"reading", "display", "system"},
    {"errors", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
ONLY_IN = {
    "lightning": {"commands", "jobs", "training"},
    "QuantLib": {"terms"},
    "numba": {"kernels"},
    "matplotlib": {"plots"},
    "stopping.files": {"commands", "book", "jobs", "runs", "training", "problem", "files"},
}
SOURCES = sorted((ROOT / "stopping").rglob("*.py"))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports would escape this check"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_imports_point_down(path):
    own = path.relative_to(ROOT / "stopping").parts[0].removesuffix(".py")
    own = "__main__" if path.stem == "__main__" else own
    for name in imported(path):
        top, _, rest = name.partition(".")
        if top == "stopping":
            other = rest.partition(".")[0]
            assert other == own or DEPTH[other] > DEPTH[own], name
        for library, layers in ONLY_IN.items():
            assert own in layers or not name.startswith(library), name
        assert own != "terms" or not name.startswith(("torch", "stopping.kernels")), name
        if own == "training":
            assert not name.startswith(("stopping.problem.proc", "stopping.problem.pay")), name


def test_times_are_compared_with_a_tolerance_only_where_the_timeline_is_made():
    """The others answer to a user's own times: a CurvePayoff's, and a stored result's."""
    names = {f"stopping.terms.grid.{name}" for name in ("TOLERANCE", "TYPED", "snapped")}
    users = {
        path.name for path in SOURCES if path.parent.name != "terms" and names & {*imported(path)}
    }
    assert users == {"curve_payoff.py", "rereading.py"}


def test_a_kernel_takes_helpers_only_from_the_files_that_key_its_cache():
    for path in SOURCES:
        ours = [name for name in imported(path) if name.startswith("stopping.")]
        if "stopping.kernels.jit.compiled" in ours or "stopping.kernels.jit.inline" in ours:
            assert all(name.startswith("stopping.kernels.") for name in ours), path


def test_no_modules_import_each_other_in_a_circle():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    graph = {
        module: {n for name in imported(path) for n in (name, name.rpartition(".")[0])} & {*modules}
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_the_public_names_load_and_are_the_typed_ones():
    typed = {name.rpartition(".")[2] for name in imported(ROOT / "stopping/__init__.py")}
    assert typed - {"importlib", "TYPE_CHECKING", "__version__"} == set(stopping.__all__)
    assert all(getattr(stopping, name).__name__ == name for name in stopping.__all__)
