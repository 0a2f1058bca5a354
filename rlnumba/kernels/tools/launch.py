"""Running ``prange`` kernels where Numba's thread pools would abort the process.

GNU OpenMP aborts in a forked child, and the workqueue layer aborts when two threads enter it.
In both cases the same loop runs serially instead, with the same result.
"""

import functools
import multiprocessing
import os
import threading
import types
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numba

from .jit import kernel

# The most threads for the call under way; `None` is all. `runtime.scope` sets it.
THREADS: ContextVar[int | None] = ContextVar("threads", default=None)

_pool = threading.Lock()
_importer = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC among Linux's process flags


def _pool_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _note_fork() -> None:
    global _inherited_pool
    _inherited_pool = _pool_started()


_inherited_pool = _pool_started()  # whether Numba's threads may be those of a parent process
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def _forked() -> bool:
    """Whether this is a fork that cannot start threads. A fork server's children mostly can."""
    if os.getpid() == _importer and not _forked_before_import():
        return False
    return _inherited_pool or multiprocessing.get_start_method(allow_none=True) != "forkserver"


@functools.cache
def _forked_before_import() -> bool:
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        return bool(int(fields[6]) & _FORKED_WITHOUT_EXEC)
    except (OSError, IndexError, ValueError):
        return False


def thread_count() -> int:
    """How many threads the call under way gets, of those that Numba may start."""
    most: int = numba.config.NUMBA_NUM_THREADS
    return min(THREADS.get() or most, most)


class Parallel:
    """A kernel whose outer loop is a ``prange``."""

    def __init__(self, function: Callable[..., None]) -> None:
        # Numba's cache tells functions apart by name, not by compiler options.
        twin = types.FunctionType(function.__code__, function.__globals__)
        twin.__qualname__ = f"{function.__qualname__}_serial"
        self.serial = kernel(twin)
        self.parallel = kernel(function, parallel=True)

    def __call__(self, *args: Any) -> None:
        if thread_count() == 1 or _forked() or not _pool.acquire(blocking=False):
            self.serial(*args)
            return
        try:
            before = numba.get_num_threads()
            numba.set_num_threads(before if THREADS.get() is None else thread_count())
            try:
                self.parallel(*args)
            finally:
                numba.set_num_threads(before)
        finally:
            _pool.release()
