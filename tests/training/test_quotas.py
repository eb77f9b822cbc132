"""A container's quotas, on a mock of the files in which Linux states them."""

import math
import os

import pytest
import torch
from helpers import max_call, quick

import stopping as s
from stopping.book import workers
from stopping.kernels.threads import keep_to_quota
from stopping.system import quotas
from stopping.training import cluster

GIB = 2**30
# This process's groups, and the files below /sys/fs/cgroup. Each allows 3 cores and 2 GiB.
CONTAINERS = {
    "version 2": ("0::/", {"cpu.max": "350000 100000", "memory.max": 2 * GIB}),
    "a limit further out": (
        "0::/job/step",
        {
            "job/cpu.max": "300000 100000",
            "job/memory.max": 2 * GIB,
            "job/step/cpu.max": "max 100000",
            "job/step/memory.max": "max",
        },
    ),
    "version 1, named as on the host": (
        "5:memory:/docker/a1\n3:cpu,cpuacct:/docker/a1\n2:cpuset:/",
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/cpu.cfs_period_us": 50000,
            "memory/memory.limit_in_bytes": 2 * GIB,
        },
    ),
}


@pytest.fixture
def host(tmp_path, monkeypatch):
    """64 cores and 512 GiB. It gives the thread counts that torch was set to."""
    monkeypatch.setattr(quotas, "ROOT", tmp_path)
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if "OMP" not in k})
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": GIB, "SC_PHYS_PAGES": 512}.get)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    counts = [64]
    monkeypatch.setattr(torch, "get_num_threads", lambda: counts[-1])
    for module in torch, cluster:
        monkeypatch.setattr(module, "set_num_threads", counts.append)
    return counts


def contain(root, groups, files):
    named = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, content in named.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")


@pytest.mark.parametrize("kind", CONTAINERS)
def test_threads_workers_and_ranks_keep_to_the_quota(kind, host, tmp_path):
    contain(tmp_path, *CONTAINERS[kind])
    keep_to_quota()
    assert (host[-1], quotas.memory()) == (3, 2 * GIB)
    assert workers._cores() in (1, 2)  # for want of memory; 1 where nothing is forked
    cluster._share_quota(3)
    assert (host[-1], os.environ["OMP_NUM_THREADS"]) == (1, "1")


def test_no_quota_and_the_users_own_count_change_nothing(host, tmp_path):
    contain(tmp_path, "1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000})
    keep_to_quota()
    assert (host, quotas.cores(), quotas.memory()) == ([64], math.inf, 512 * GIB)
    contain(tmp_path, "0::/", {"cpu.max": "50000 100000"})
    os.environ["OMP_NUM_THREADS"] = "64"
    keep_to_quota()
    assert (host, quotas.cores()) == ([64], 1)


def test_a_step_beyond_the_memory_quota_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(quotas, "ROOT", tmp_path)
    contain(tmp_path, "0::/", {"memory.max": GIB // 2})
    with pytest.raises(s.InputError, match=r"the device has 0\.5"):
        quick(max_call(5), data={"batch_size": 10**6})
