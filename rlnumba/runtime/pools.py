"""Where independent tasks run: local threads or a Dask cluster."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from ..kernels.launch import THREADS, thread_count
from ..model.errors import InputError, note

CONNECT_SECONDS = 10


@contextlib.contextmanager
def thread_pool() -> Iterator[Executor]:
    """One task for each thread, and one thread for each task. The kernels release the GIL.

    On an error or Ctrl-C, tasks that have not started are dropped.
    """
    pool = ThreadPoolExecutor(thread_count(), initializer=THREADS.set, initargs=(1,))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def local_threads() -> Iterator[Executor]:
    """A `thread_pool` for tasks that run regressions."""
    # BLAS threads only slow regressions this small, and would change their last digits.
    with threadpool_limits(1, "blas"), thread_pool() as pool:
        yield pool


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs the extra: pip install '.[dask]' in a clone") from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            note(f"the scheduler at {address} has no workers yet; waiting for them")
        yield client.get_executor(pure=False)
