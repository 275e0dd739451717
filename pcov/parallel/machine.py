"""What this process may use of the machine."""

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

from pcov.parallel.environment import number

_CGROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory_at_hand(sharers: int = 1) -> float:
    """Bytes for each of the processes on this node, within any limit set by a container, Slurm or ulimit."""
    import psutil

    # A job that has both of Slurm's limits inherited one, and nothing says which. Its cgroup holds the true one.
    of_slurm = max(_slurm_limits(sharers), default=math.inf)
    limits = [psutil.virtual_memory().available, *_cgroup_limits(), of_slurm]
    each = min(limits) / sharers
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return (
        each
        if address_space == resource.RLIM_INFINITY
        else min(each, address_space - psutil.Process().memory_info().vms)
    )


def _slurm_limits(sharers: int) -> Iterator[float]:
    """Slurm states megabytes, with 0 for the whole node."""
    if (megabytes := number("SLURM_MEM_PER_NODE")) is not None:
        yield megabytes << 20 or math.inf
    if megabytes := number("SLURM_MEM_PER_CPU"):
        cpus = number("SLURM_CPUS_ON_NODE") or max(number("SLURM_CPUS_PER_TASK") or 1, sharers)
        yield cpus * megabytes << 20


def _cgroup_limits() -> Iterator[int]:
    try:
        memberships = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, place in memberships:
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for level in (Path(place), *Path(place).parents):
            limit = _CGROUPS / controllers / level.relative_to("/") / name
            if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
                yield int(text)
