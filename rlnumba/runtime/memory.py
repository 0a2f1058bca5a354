"""Refusing work that will not fit in memory."""

import contextlib
from pathlib import Path

import psutil

from ..model.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Free bytes, within any limit on the container or on this process's address space."""
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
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
