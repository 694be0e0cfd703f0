"""The cores and the memory that this process may use: in a container or a job, not the host's."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT = Path("/")
_UNKNOWN_MEMORY = 16 * 2**30


def usable_cores() -> int:
    limits = [os.cpu_count() or 1, *_from_environment("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS")]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    for group in _control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match _numbers_in(group, *files):
                case [quota, period] if quota > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


@functools.cache
def usable_memory() -> int:
    """In bytes."""
    limits = [megabytes * 2**20 for megabytes in _from_environment("SLURM_MEM_PER_NODE")]
    for megabytes in _from_environment("SLURM_MEM_PER_CPU"):
        limits += [megabytes * 2**20 * cpus for cpus in _from_environment("SLURM_CPUS_ON_NODE")]
    with suppress(AttributeError, ValueError, OSError, ImportError):  # Windows has neither
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        import resource

        limits += [resource.getrlimit(x)[0] for x in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for group in _control_groups("memory"):
        for file in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers_in(group, file)
    return min((limit for limit in limits if limit > 0), default=_UNKNOWN_MEMORY)


def _from_environment(*names: str) -> list[int]:
    texts = (os.environ.get(name, "") for name in names)
    return [int(text) for text in texts if text.isdecimal() and int(text)]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux cgroups, v1 or v2, and of all those above them."""
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = _ROOT / "sys/fs/cgroup" / (controllers and controller)
            own = Path(path.lstrip("/"))
            yield from (top / folder for folder in (own, *own.parents))


def _numbers_in(folder: Path, *files: str) -> list[int]:
    """Empty where a file is missing, or says that there is no limit."""
    try:
        return [int(word) for file in files for word in (folder / file).read_text().split()]
    except (OSError, ValueError):
        return []
