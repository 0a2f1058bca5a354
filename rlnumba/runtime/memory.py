"""Refusing work that will not fit in memory."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from ..model.errors import InputError

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, which version 2 leaves blank: the limit, the use, and its reclaimable parts.
_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}


def _cgroup_room() -> Iterator[int]:
    """Free bytes under the limit of this process's control group, and of each one above it."""
    own = dict.fromkeys(_FILES, "/")
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), path)
    for controller, (limit, use, cache) in _FILES.items():
        group = PurePosixPath(own[controller].lstrip("/"))
        for folder in (_CGROUPS / controller / part for part in (group, *group.parents)):
            try:
                room = int((folder / limit).read_text())
            except (OSError, ValueError):  # There is no such group, or its limit is "max".
                continue
            with contextlib.suppress(OSError, ValueError):
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                room -= int((folder / use).read_text()) - sum(int(counts.get(n, 0)) for n in cache)
            yield max(room, 0)


def available_memory() -> int:
    """Free bytes, within any limit on a container, a cluster job or the address space."""
    limits = [psutil.virtual_memory().available, *_cgroup_room()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        ceiling = process.rlimit(psutil.RLIMIT_AS)[0]
        if ceiling != psutil.RLIM_INFINITY:
            limits.append(max(ceiling - process.memory_info().vms, 0))
    return int(min(limits))


def require_memory(size: float, what: str, advice: str = "") -> None:
    if size > 1e7 and size > (free := available_memory()):
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"available{advice and '. ' + advice}"
        )
