"""Refusing work that will not fit in memory, before the system kills the process for it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from ..model.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")  # lists the Linux control groups that this process is in
_CGROUPS = Path("/sys/fs/cgroup")  # has a folder for each group
# For each version of control groups: the file with a group's limit, the file with its use, and the
# entries of memory.stat that count reclaimable file cache. The key is the controller's name, which
# is "memory" in version 1 and empty in version 2.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}


def _cgroup_free_bytes() -> Iterator[int]:
    """Yield the bytes free under the memory limit of this process's control group and its parents.

    Containers and cluster jobs are limited in this way on Linux; elsewhere nothing is yielded.
    Each line of `_MEMBERSHIP` is "id:controllers:path", and that group's files are in the folder
    `_CGROUPS`/controller/path. `_CGROUP_FILES` names them for the controller "memory" (version 1)
    and "" (version 2). In each group that has a limit,

        free = limit − (use − file cache),

    since the system reclaims the cache on demand. If the use cannot be read, the limit is yielded.
    """
    group_paths = dict.fromkeys(_CGROUP_FILES, "/")
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group_paths |= dict.fromkeys(controllers.split(","), path)
    for controller, (limit_file, use_file, cache_entries) in _CGROUP_FILES.items():
        innermost = PurePosixPath(group_paths[controller].lstrip("/"))
        for group in (innermost, *innermost.parents):
            folder = _CGROUPS / controller / group
            try:
                free = int((folder / limit_file).read_text())
            except (OSError, ValueError):  # There is no such group, or its limit is "max".
                continue
            with contextlib.suppress(OSError, ValueError):
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                cache = sum(int(counts.get(entry, 0)) for entry in cache_entries)
                free -= int((folder / use_file).read_text()) - cache
            yield max(free, 0)


def available_memory() -> int:
    """Return the bytes that this process can still allocate.

    That is the least of the machine's available memory, what is free under the limit of each Linux
    control group (a container or a cluster job), and what is left of the process's address space
    under ``ulimit -v``, on systems that have that limit.
    """
    limits = [psutil.virtual_memory().available, *_cgroup_free_bytes()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        soft_limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if soft_limit != psutil.RLIM_INFINITY:
            limits.append(max(soft_limit - process.memory_info().vms, 0))
    return int(min(limits))


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Raise InputError if the work described by `what` needs more bytes, `size`, than are free.

    `advice`, if any, ends the message. Needs of up to 10 MB are not checked, because the check
    reads several system files and small calls are frequent.
    """
    if size <= 1e7:
        return
    free = available_memory()
    if size > free:
        message = (
            f"{what} would need {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            "available"
        )
        raise InputError(f"{message}. {advice}" if advice else message)
