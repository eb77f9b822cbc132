"""What the first run compiles, and where."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from helpers import max_call, put, quick

from stopping.kernels import ahead, backward, dense, hermite, parallel, stops, warm_up
from stopping.kernels.jit import compiled
from stopping.kernels.threads import threads


def test_the_kernels_compiled_ahead_are_those_that_a_fit_uses():
    warm_up.compile_networks()
    for problem in (put(), max_call(3)):
        quick(problem, steps=2, paths=100)
    for kernel in (dense._outputs, backward._gradients, stops._stop, stops._win, hermite._expand):
        assert len(kernel.signatures) == 1
    assert ahead.has_finished(Path(stops._win.stats.cache_path))


def test_the_helper_runs_without_loading_torch():
    command = [sys.executable, "-X", "importtime", "-m", warm_up.__name__]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported and "torch" not in imported


@compiled
def _double(_, low, high, values):
    for i in range(low, high):
        values[i] *= 2


def test_a_kernel_follows_the_types_of_its_arguments(two_threads):
    for kind in (np.float32, np.int64, np.float32, np.float64):
        values = np.arange(5).astype(kind)
        parallel.share(_double, (values,), len(values), threads())
        assert values.tolist() == [0, 2, 4, 6, 8]
