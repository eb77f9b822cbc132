"""What a container or a batch job may use of its host, by Linux's control groups."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")


def cores() -> float:
    """The CPU quota in whole cores, or infinity."""
    shares = [math.inf]
    for folder in _groups("cpu"):
        words = _read(folder / "cpu.max").split()
        words = words or [_read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
            # Rounded down, since threads that wait for each other stall when one is throttled.
            shares.append(max(1, int(words[0]) // int(words[1])))
    return min(shares)


def memory() -> float:
    """The bytes of the host, or of the quota if that is less. Infinity if neither is known."""
    sizes = [math.inf]
    if hasattr(os, "sysconf"):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for folder in _groups("memory"):
        limits = (_read(folder / name) for name in ("memory.max", "memory.limit_in_bytes"))
        sizes += [int(limit) for limit in limits if limit.isdigit()]
    return min(sizes)


def _groups(controller: str) -> Iterator[Path]:
    """This process's group and those around it, in versions 1 and 2. Inside a container, only
    the outermost of these folders may exist."""
    for line in _read(ROOT / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount, inner = ROOT / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
            yield from (mount / each for each in (inner, *inner.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
