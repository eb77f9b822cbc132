import math

import numba
import numpy as np
import pytest
import torch

from stopping.kernels import elementary
from stopping.kernels.philox import philox
from stopping.kernels.streams import CPU, Stream, device_normals

pytestmark = pytest.mark.usefixtures("two_threads")

# The known-answer vectors for Philox4x32-10 of Random123 (Salmon, Moraes, Dror and Shaw).
KNOWN = [
    ([0] * 6, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 6, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@pytest.mark.parametrize(("given", "expected"), KNOWN)
def test_philox_gives_the_published_answers(given, expected):
    assert list(philox(*map(np.uint64, given))) == expected


def test_normals_are_box_muller_of_philox_words():
    stream, first, step = Stream(3, "test"), 2**36, 5
    expected = []
    for counter in range(first // 4, first // 4 + 50):
        inputs = (
            counter % 2**32,
            counter >> 32,
            step,
            0,
            int(stream.key) % 2**32,
            stream.key >> 32,
        )
        words = np.array(philox(*map(np.uint64, inputs)), np.uint32).view(np.int32).tolist()
        for radial, angular in (words[:2], words[2:]):
            radius = math.sqrt(-2 * math.log((radial % 2**31 + 0.5) / 2**31))
            angle = math.pi * angular / 2**32
            expected += [radius * math.sin(angle), math.copysign(radius, radial) * math.cos(angle)]
    np.testing.assert_allclose(stream.normals(step, first, 200, 1)[:, 0], expected, atol=5e-6)


@numba.njit
def _series(x):
    return (elementary.log(abs(x)), elementary.exp(x), *elementary.sin_cos(x / np.float32(40)))


def test_series_match_the_library_functions():
    x = np.concatenate((np.linspace(-62, 62, 1000), np.geomspace(1e-10, 1, 200))).astype("f")
    log, exp, sin, cos = np.array([_series(value) for value in x]).T
    x = x.astype(float)
    np.testing.assert_allclose(log, np.log(abs(x)), rtol=3e-7, atol=1e-7)
    np.testing.assert_allclose(exp, np.exp(x), rtol=5e-6)
    np.testing.assert_allclose([sin, cos], [np.sin(x / 40), np.cos(x / 40)], atol=3e-7)


def test_the_normal_tail_is_accurate_far_out():
    z = np.linspace(-9, 9, 500).astype("f")
    expected = [math.erfc(float(each) / math.sqrt(2)) / 2 for each in z]
    tail = numba.njit(lambda value: elementary.normal_tail(value))
    np.testing.assert_allclose([tail(each) for each in z], expected, rtol=1e-5)


@pytest.fixture(scope="module")
def draws():
    return Stream(0, "test").normals(1, 0, 2**20, 16).double()


@pytest.mark.parametrize(
    ("power", "mean", "variance"), [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]
)
def test_moments(draws, power, mean, variance):
    assert abs((draws**power).mean() - mean) < 4 * math.sqrt(variance / draws.numel())


@pytest.mark.parametrize("level", [-4.5, -4, -3, 2, 3, 4, 4.5])
def test_tails(draws, level):
    expected = math.erfc(abs(level) / math.sqrt(2)) / 2 * draws.numel()
    assert abs((draws / level > 1).sum() - expected) < 4 * math.sqrt(expected)


def test_distribution(draws):
    """Kolmogorov and Smirnov's test, whose statistic passes 1.95 once in a thousand."""
    uniform = torch.special.ndtr(draws[:, 3].sort().values)
    distance = (uniform - torch.linspace(0, 1, len(uniform))).abs().max()
    assert distance * math.sqrt(len(uniform)) < 1.95


def test_draws_are_independent_across_assets_paths_steps_and_keys(draws):
    count = 2**18
    others = [(Stream(0, "test"), 2), (Stream(1, "test"), 1), (Stream(0, "test", 1), 1)]
    columns = [draws[:count, :5], draws[1 : count + 1, :1]]
    columns += [stream.normals(step, 0, count, 16)[:, :1] for stream, step in others]
    for values in (torch.cat(columns, 1), torch.cat(columns, 1) ** 2):
        apart = torch.corrcoef(values.T) - torch.eye(values.shape[1])
        assert apart.abs().max() < 4 / math.sqrt(count)


@pytest.mark.parametrize(("antithetic", "reuse"), [(False, 1), (True, 1), (True, 4)])
@pytest.mark.parametrize("width", [1, 3, 700])
def test_a_path_has_the_same_draws_in_any_range(antithetic, reuse, width):
    stream = Stream(1, "test", antithetic=antithetic, reuse=reuse)
    assert torch.equal(stream.normals(2, 0, 100, width)[37:80], stream.normals(2, 37, 43, width))


def test_normals_are_reused_within_a_group_and_never_within_a_path_or_between_groups():
    stream = Stream(1, "test", antithetic=True, reuse=4)
    groups = torch.cat([stream.normals(step, 0, 16, 100) for step in (1, 2)], 1).abs().split(8)
    first, second = (set(group.flatten().tolist()) for group in groups)
    assert len(first) <= 2 * (100 + 3 * 16) and not first & second
    assert all(len(set(path.tolist())) == 200 for path in groups[0])


def test_antithetic_pairs_mirror():
    z = Stream(1, "test", antithetic=True).normals(1, 0, 10, 3)
    assert torch.equal(z[::2], -z[1::2])
    assert z.abs().min() > 0


def test_the_device_generator_is_keyed_and_leaves_the_global_one_alone():
    before = torch.get_rng_state()
    first, again, other = (device_normals(seed, 9, 4, CPU) for seed in (2**63 + 1, 2**63 + 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(before, torch.get_rng_state())
