"""Starting the ranks, however they were launched, and requeueing under SLURM."""

import atexit
import functools
import itertools
import math
import os
import socket
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from torch import cuda, distributed, set_num_threads

from stopping.errors import InputError, warn
from stopping.system import quotas, signals
from stopping.system.team import Team, wait_for_messages

_PARENT = "STOPPING_PARENT_PID"
_LAUNCHERS = "SLURM_", "TORCHELASTIC_", "MASTER_", "RANK", "NODE_RANK", "LOCAL_", "WORLD_SIZE"
_GET_ADDRESS = 0x8915  # SIOCGIFADDR
_message_groups: weakref.WeakSet[Any] = weakref.WeakSet()
_connections = itertools.count()


def _env_int(name: str, default: int = 1) -> int:
    return int(os.environ.get(name, default))


def _slurm_starts_ranks() -> bool:
    if "SLURM_NTASKS" not in os.environ or TorchElasticEnvironment.detect():
        return False
    shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
    return not shell or _env_int("SLURM_STEP_NUM_TASKS") > 1


def _in_slurm_step() -> bool:
    """Whether srun started this process, rather than a batch script or a notebook within one."""
    return "SLURM_STEP_ID" in os.environ


def launched() -> bool:
    """Whether a launcher started this process as one of several ranks."""
    by_slurm = _slurm_starts_ranks() and _in_slurm_step() and _env_int("SLURM_NTASKS") > 1
    by_hand = {"MASTER_ADDR", "NODE_RANK"} <= set(os.environ)
    return by_slurm or by_hand or _env_int("WORLD_SIZE") > 1


@contextmanager
def on_its_own() -> Iterator[Any]:
    """Hide the launcher from Lightning, so that this rank trains alone. Gives its `devices`."""
    if not launched():
        yield 1
        return
    local = _env_int("LOCAL_RANK", _env_int("SLURM_LOCALID", 0))
    gpus = cuda.device_count()
    hidden = {name: os.environ.pop(name) for name in [*os.environ] if name.startswith(_LAUNCHERS)}
    try:
        yield [local % gpus] if gpus else 1
    finally:
        os.environ.update(hidden)


def environment(alone: bool) -> Any:
    """Lightning's view of the cluster, without its requeueing, which can hang. `alone` says that
    exactly one device was asked for."""
    if not _slurm_starts_ranks() or (alone and not _in_slurm_step()):
        if TorchElasticEnvironment.detect():
            return TorchElasticEnvironment()
        return LightningEnvironment()
    tasks = _env_int("SLURM_NTASKS")
    if tasks > 1 and not _in_slurm_step():
        raise InputError("", f"this job has {tasks} tasks: start the command with srun")
    if tasks > 1 and "SLURM_NTASKS_PER_NODE" not in os.environ:
        each = max(1, tasks // _env_int("SLURM_NNODES"))
        raise InputError("", f"replace --ntasks={tasks} with --ntasks-per-node={each}")
    return SLURMEnvironment(auto_requeue=False)


def check_launch(trainer: Trainer) -> None:
    """Refuse a launch that would hang, or run as several unrelated jobs."""
    devices, nodes = trainer.num_devices, trainer.num_nodes
    if _slurm_starts_ranks() and (_in_slurm_step() or devices * nodes > 1):
        tasks, hosts = _env_int("SLURM_NTASKS"), _env_int("SLURM_NNODES")
        remedy = f"#SBATCH --nodes={nodes} --ntasks-per-node={devices}"
    elif "WORLD_SIZE" in os.environ and "LOCAL_RANK" in os.environ:
        tasks = _env_int("WORLD_SIZE")
        hosts = tasks // _env_int("LOCAL_WORLD_SIZE", min(devices, tasks))
        remedy = f"torchrun --nnodes={nodes} --nproc-per-node={devices}"
    elif nodes > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= set(os.environ):
        cause = "needs srun, torchrun, or MASTER_ADDR, MASTER_PORT and NODE_RANK on every node"
        raise InputError("trainer.num_nodes", cause)
    else:
        return
    if (tasks, hosts) != (devices * nodes, nodes):
        raise InputError(
            "trainer.devices",
            f"{tasks} task(s) were started on {hosts} node(s), but the trainer has {devices} "
            f"device(s) on each of {nodes}. Either pass --trainer.devices={tasks // hosts} "
            f"--trainer.num_nodes={hosts}, or launch with {remedy}",
        )


def join(trainer: Trainer) -> Team:
    """Start the other ranks if that is Lightning's job, and connect to them.

    This comes before `fit`, so that the ranks can agree on a run directory.
    """
    strategy: Any = trainer.strategy
    if trainer.num_devices * trainer.num_nodes == 1:
        return Team(device=strategy.root_device, signal=signals.received)
    if strategy.launcher.is_interactive_compatible:
        raise InputError("trainer.devices", "several devices need a script or the command line")
    cluster = strategy.cluster_environment
    if not cluster.creates_processes_externally:
        os.environ[_PARENT] = str(os.getpid())
    elif _env_int(_PARENT, os.getpid()) != os.getpid():
        threading.Thread(target=follow_parent, args=(_env_int(_PARENT),), daemon=True).start()
    _share_quota(trainer.num_devices)
    strategy.launcher.launch(lambda: None)
    strategy.set_world_ranks()
    if not distributed.is_initialized():
        _connect(cluster, distributed.get_default_backend_for_device(strategy.root_device))
    strategy.setup_environment()
    rank, size = cluster.global_rank(), cluster.world_size()
    return Team(rank, size, strategy.root_device, signals.received, _message_group())


def _share_quota(ranks: int) -> None:
    """Lightning would divide the host's cores among a node's ranks."""
    if "OMP_NUM_THREADS" not in os.environ and quotas.cores() < math.inf:
        each = max(1, int(min(quotas.cores(), len(os.sched_getaffinity(0)))) // ranks)
        os.environ["OMP_NUM_THREADS"] = str(each)
        set_num_threads(each)


def _message_group() -> Any:
    """One group serves every job of this process, unless the user's script has destroyed it."""
    for group in _message_groups:
        with suppress(ValueError):
            distributed.get_backend(group)
            return group
    group = distributed.new_group(backend="gloo")
    _message_groups.add(group)
    return group


def _connect(cluster: Any, backend: str) -> None:
    """As Lightning would, except that ranks which meet on loopback listen nowhere else."""
    rank, size = cluster.global_rank(), cluster.world_size()
    address, port = cluster.main_address, cluster.main_port
    store = None
    os.environ.update(MASTER_ADDR=address, MASTER_PORT=str(port))
    if address == "localhost" or address.startswith("127."):
        if sys.platform == "linux":
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
        if not TorchElasticEnvironment.detect():
            # The store outlives a destroyed group, whose keys the next must not see.
            prefix = f"connection {next(_connections)}"
            store = distributed.PrefixStore(prefix, _loopback_store(address, port, rank, size))
    elif _is_loopback(socket.gethostname()) and (interface := _interface_towards(address)):
        # gloo listens where the host's name resolves to, which no other node could reach.
        os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
    distributed.init_process_group(backend, store=store, rank=rank, world_size=size)
    atexit.register(_disconnect)


def _disconnect() -> None:
    wait_for_messages()
    if distributed.is_initialized():
        distributed.destroy_process_group()


@functools.cache
def _loopback_store(address: str, port: int, rank: int, size: int) -> Any:
    listener = socket.create_server((address, port)).detach() if rank == 0 else None
    given = address, port, size, rank == 0, timedelta(minutes=30)
    try:
        return distributed.TCPStore(*given, master_listen_fd=listener)
    except (RuntimeError, ValueError) as error:
        if "libuv" not in str(error):
            raise
    # In older versions of torch, the libuv server cannot take over a socket.
    return distributed.TCPStore(*given, master_listen_fd=listener, use_libuv=False)


def _is_loopback(host: str) -> bool:
    try:
        return socket.gethostbyname(host).startswith("127.")
    except OSError:
        return True  # gloo then falls back on loopback too


def _interface_towards(address: str) -> str | None:
    """The name of the network interface that leads to an address, on Linux. Nothing is sent."""
    if sys.platform != "linux":
        return None
    import fcntl

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, suppress(OSError):
        probe.connect((address, 9))
        own = socket.inet_aton(probe.getsockname()[0])
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                reply = fcntl.ioctl(probe, _GET_ADDRESS, name.encode().ljust(256, b"\0"))
                if reply[20:24] == own:  # where struct ifreq holds the IPv4 address
                    return name
    return None


def follow_parent(parent: int) -> None:
    """End this process when its parent does. It would otherwise wait or work for nobody."""
    if sys.platform == "win32":
        # There a venv's launcher stands between the two, and getppid never changes.
        import _winapi

        with suppress(OSError):  # it has ended already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)


def slurm_job() -> str | None:
    return os.environ.get("SLURM_JOB_ID")


def requeue() -> None:
    """Ask SLURM to run this job again."""
    job = slurm_job()
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        job = "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    try:
        subprocess.run(["scontrol", "requeue", str(job)], check=True, timeout=60)
    except (OSError, subprocess.SubprocessError) as error:
        warn(f"could not requeue job {job}; submit it again to continue ({error})")
