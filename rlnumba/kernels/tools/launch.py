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

_pool_lock = threading.Lock()
_importing_pid = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC among Linux's process flags


def _pool_started() -> bool:
    """Return whether Numba has started its threads; until then it has no threading layer."""
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _after_fork() -> None:
    global _inherited_pool
    _inherited_pool = _pool_started()


_inherited_pool = _pool_started()  # whether Numba's threads may be those of a parent process
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _in_unsafe_fork() -> bool:
    """Return whether this process is a fork in which starting Numba's threads could abort it.

    It is a fork if its id has changed since this module was imported, or if it was forked before
    that. Every fork is unsafe, except the child of a fork server that had not started the threads.
    """
    if os.getpid() == _importing_pid and not _forked_before_import():
        return False
    return _inherited_pool or multiprocessing.get_start_method(allow_none=True) != "forkserver"


@functools.cache
def _forked_before_import() -> bool:
    """Return whether Linux says that this process was forked and has not called exec since.

    The process's flags are the seventh field after its name, which ends in ")", in /proc/self/stat.
    On other systems the answer is False.
    """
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
    """A decorator for a kernel whose outer loop is a ``prange``, and which returns nothing.

    `parallel` is the function compiled for threads, and `serial` the same compiled without. A call
    uses the first where that is safe and more than one thread is allowed, and otherwise the second.
    The results are the same.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        """Make the `serial` and the `parallel` kernel of `function`, each compiled on first call.

        The cache tells functions apart by name, not by options, so the serial one is a renamed
        copy.
        """
        serial_copy = types.FunctionType(function.__code__, function.__globals__)
        serial_copy.__qualname__ = f"{function.__qualname__}_serial"
        self.serial = kernel(serial_copy)
        self.parallel = kernel(function, parallel=True)

    def __call__(self, *args: Any) -> None:
        """Run the kernel on Numba's threads, or serially where that is needed or no slower.

        It is serial with one thread, in a fork that cannot start threads, and while another thread
        holds `_pool_lock`, since some of Numba's pools abort if entered twice. If the current call
        has set `THREADS`, Numba's thread count is changed to that and then restored; otherwise the
        user's own setting stands.
        """
        if thread_count() == 1 or _in_unsafe_fork() or not _pool_lock.acquire(blocking=False):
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
            _pool_lock.release()
