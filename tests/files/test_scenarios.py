import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch
from helpers import assert_near, put, quick, states
from hypothesis import given
from hypothesis import strategies as st

import stopping as s
from stopping.errors import StoppingWarning
from stopping.files.paths import read_paths
from stopping.kernels.streams import CPU, Stream
from stopping.pricing.loop import Loop
from stopping.pricing.price import price
from stopping.pricing.settings import Evaluation

TIMES = np.linspace(0, 1, 6)


def saved(folder, count):
    np.save(folder / "paths.npy", states(put(), count)[..., 0].T.numpy())
    return s.Scenarios(folder / "paths.npy", rate=0.06, times=TIMES)


@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from(["csv", "parquet"]), st.booleans())
def test_every_layout_gives_the_same_paths(tmp_path_factory, seed, assets, suffix, wide):
    chance, file = np.random.default_rng(seed), tmp_path_factory.mktemp("paths") / f"p.{suffix}"
    values = chance.uniform(50, 150, (9, 6, 1 if wide else assets)).astype(np.float32)
    header, rows = [str(time) for time in TIMES], values[..., 0].tolist()
    if not wide:
        header = ["Time", "Path", *"ABC"[:assets]]
        rows = [
            [TIMES[t], f"p{p}", *values[p, t].tolist()]
            for t in chance.permutation(6)
            for p in range(9)
        ]
    if suffix == "csv":
        file.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    else:
        pq.write_table(pa.table(dict(zip(header, zip(*rows, strict=True), strict=True))), file)
    found = read_paths(file, None)
    np.testing.assert_array_equal(found.values, values)
    np.testing.assert_array_equal(found.times, TIMES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n1,2\n1,\n", "line 3: has 1 cells"),
        ("100,101,102\n100,98,97\n", "first row must hold the times"),
        ("0,2,1\n100,98,97\n", "must increase"),
        ("a,b\n1,2\n", "header must hold the times"),
        ("path,time,x\n1,0,5\n1,1,6\n2,0,5\n", "path 2 has 0 rows for time 1"),
        ("path,time,x\n1,0,5\n1,0,6\n", "path 1 has 2 rows"),
        ("0,1\n1,2\n", "at least 8"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(s.InputError, match=message):
        s.Scenarios(tmp_path / "p.csv")


def test_a_file_prices_like_its_simulator_on_paths_of_its_own(tmp_path):
    scenarios = saved(tmp_path, 100_000)
    assert isinstance(scenarios.values.base, np.memmap)
    result = quick(s.Problem(scenarios, s.Put(40)), paths=None)
    assert result.paths == 50_000
    assert_near((result.price, result.std_error), s.lattice(put()))

    def drawn(purpose, count):
        steps = [scenarios.noise(Stream(1, purpose), step, 0, count, CPU) for step in (1, 2, 3)]
        return set(map(tuple, torch.cat(steps, 1).tolist()))

    others = drawn("training", 200_000) | drawn("validation", 10_000) | drawn("pilot", 4096)
    assert not drawn("evaluation", 50_000) & others


def test_a_small_file_warns_and_keeps_the_policy_that_was_best_on_held_out_paths(tmp_path):
    with pytest.warns(StoppingWarning, match="only 400 paths"):
        scenarios = saved(tmp_path, 400)

    result = quick(s.Problem(scenarios, s.Put(40)), paths=None, out=tmp_path / "run")
    history = torch.load(tmp_path / "run/policy.pt")["history"]
    kept = price(result.policy, Evaluation(), 1, Loop(), "validation").waiting.value
    assert kept == max(row[1] for row in history)


def test_what_a_file_cannot_give_is_refused(tmp_path):
    scenarios = saved(tmp_path, 5000)
    for request in ("upper_bound", "greeks"):
        with pytest.raises(s.InputError, match=f"{request}: needs fresh paths"):
            quick(s.Problem(scenarios, s.Put(40)), **{request: True})
    with pytest.raises(s.InputError, match=r"no time 0\.45; the nearest is 0\.4"):
        s.Problem(scenarios, s.Put(40), s.Exercise(times=[0.45, 1]))
