"""How much memory this process may use: the least that the machine, a container and a batch system allow.

Dask looks only at the root of the control groups, and a batch job's limit is set further down.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """Return the bytes that this process and its children may use together."""
    limits = (psutil.virtual_memory().total, *_group_limits(), *_slurm_limits(), *_process_limits("RLIMIT_RSS"))
    return int(min(limit for limit in limits if limit > 0))


def free_memory() -> int:
    """Return the bytes that this process can take on top of what it holds."""
    held = psutil.Process().memory_info()
    addresses = (limit - held.vms for limit in _process_limits("RLIMIT_AS"))
    return int(max(0, min(psutil.virtual_memory().available, memory_limit() - held.rss, *addresses)))


def _group_limits() -> Iterator[int]:
    """Yield the memory limits of this process's control group and of each one above it, in cgroup v1 or v2."""
    for line in OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        names = ["memory.limit_in_bytes"] if controllers else ["memory.max", "memory.high"]
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            for name in names:
                with suppress(OSError, ValueError):  # no such group here, or "max"
                    yield int((GROUPS / ("memory" if controllers else "") / folder / name).read_text())


def _slurm_limits() -> Iterator[int]:
    """Yield Slurm's memory limits, which it states in MiB and may enforce by watching, with no control group."""
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_NODE"]) << 20
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) << 20


def _process_limits(name: str) -> Iterator[int]:
    if hasattr(psutil, name) and (limit := psutil.Process().rlimit(getattr(psutil, name))[0]) > 0:
        yield limit
