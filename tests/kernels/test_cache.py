"""Compiled kernels follow their source, and a bad cache costs only a compilation."""

import errno
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from helpers import ROOT

from stopping.kernels import cache

KERNEL = """
from stopping.kernels.jit import cached

@cached()
def double(x):
    return 2 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(KERNEL)
    return lambda: runpy.run_path(str(tmp_path / "doubling.py"), run_name="builtins")["double"]


def entries(kernel):
    return sorted(Path(kernel.stats.cache_path).iterdir())


def was_compiled(kernel, x=3):
    assert kernel(x) == 2 * x
    return bool(kernel.stats.cache_misses)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another's"])
def test_a_damaged_entry_is_compiled_again_and_replaced(fresh, damage):
    first = fresh()
    assert was_compiled(first) and not was_compiled(fresh())
    (file,) = entries(first)
    first(0.25)
    (other,) = set(entries(first)) - {file}
    good = file.read_bytes()
    flipped = good[:900] + bytes([good[900] ^ 1]) + good[901:]
    bad = {"empty": b"", "cut": good[:-50], "flipped": flipped, "another's": other.read_bytes()}
    file.write_bytes(bad[damage])
    assert was_compiled(fresh()) and not was_compiled(fresh())


def test_two_first_runs_at_once_keep_what_each_compiled(fresh, monkeypatch):
    """The second saves other types of arguments while the first is saving."""
    first, second, replace = fresh(), fresh(), Path.replace

    def interleaved(partial, target):
        monkeypatch.setattr(Path, "replace", replace)
        second(0.25)
        return replace(partial, target)

    monkeypatch.setattr(Path, "replace", interleaved)
    first(3)
    assert not was_compiled(fresh(), 3) and not was_compiled(fresh(), 0.25)


def test_a_write_over_the_quota_costs_nothing_else(fresh, monkeypatch):
    def over_quota(path, content):
        path.touch()
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", over_quota)
    kernel = fresh()
    assert was_compiled(kernel) and not entries(kernel)


def test_an_earlier_versions_entries_are_cleared_away(fresh, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(cache, "SUFFIX", ".earlier.kernel")
        fresh()(3)
    kernel = fresh()
    assert was_compiled(kernel) and len(entries(kernel)) == 1


NORMAL = """
import numpy as np, sys
from stopping.kernels import philox
assert philox.__file__.startswith(sys.prefix)
out = np.zeros((1, 1, 4), np.float32)
philox.fill_normals(out, np.uint64(7), 1, 0, 1)
print(out[0, 0, 0], len(philox._fill.stats.cache_misses))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="names a venv's folders")
def test_a_wheel_that_changes_only_a_helper_runs_the_new_code(tmp_path):
    source, python = tmp_path / "source", tmp_path / "env/bin/python"
    for folder in "stopping", "configs":
        shutil.copytree(ROOT / folder, source / folder, ignore=lambda *_: ["__pycache__"])
    for file in "pyproject.toml", "README.md":
        shutil.copy(ROOT / file, source)
    venv.create(tmp_path / "env", symlinks=True)
    libraries = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}

    def install():
        subprocess.run([sys.executable, "-m", "hatchling", "build", "-twheel"], cwd=source)
        flags = "--no-deps", "--no-index", "--no-compile", "--force-reinstall"
        pip = sys.executable, "-m", "pip", "--python", python, "install", *flags
        subprocess.run([*pip, *source.glob("dist/*.whl")], check=True)

    def normal():
        words = subprocess.check_output([python, "-c", NORMAL], cwd=tmp_path, env=libraries).split()
        return float(words[0]), bool(int(words[1]))

    install()
    before, compiled = normal()
    assert compiled and normal() == (before, False)
    helper = source / "stopping/kernels/elementary.py"
    helper.write_text(helper.read_text().replace("return sine, cosine", "return -sine, cosine"))
    install()
    assert normal() == (-before, True)
