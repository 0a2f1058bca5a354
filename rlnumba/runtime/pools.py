"""Where independent tasks run: local threads or a Dask cluster."""

import contextlib
import queue
from collections.abc import Collection, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from ..kernels.tools.launch import THREADS, thread_count
from ..model.errors import InputError, note
from ..progress.tasks import hide_in_this_thread

CONNECT_SECONDS = 10
_WAKE_SECONDS = 0.2


def _prepare_worker() -> None:
    THREADS.set(1)
    hide_in_this_thread()


@contextlib.contextmanager
def thread_pool() -> Iterator[Executor]:
    """One task for each thread, and one thread for each task. The kernels release the GIL.

    On an error or Ctrl-C, tasks that have not started are dropped.
    """
    pool = ThreadPoolExecutor(thread_count(), initializer=_prepare_worker)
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


def as_finished(futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
    """Like `concurrent.futures.as_completed`, whose wait Ctrl-C cannot end on Windows."""
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left:
        with contextlib.suppress(queue.Empty):
            yield finished.get(timeout=_WAKE_SECONDS)
            left -= 1


def executor_for(scheduler: Any) -> contextlib.AbstractContextManager[Executor]:
    """Local threads for `None`; else an executor, or Dask's by its client, cluster or address."""
    if scheduler is None:
        return local_threads()
    if isinstance(scheduler, Executor):
        return contextlib.nullcontext(scheduler)
    if hasattr(scheduler, "get_executor"):
        return contextlib.nullcontext(scheduler.get_executor(pure=False))
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str):
        raise InputError(
            "scheduler must be a Dask client, cluster or address, or a concurrent.futures "
            f"executor, not a {type(scheduler).__name__}"
        )
    return dask_cluster(address)


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('a scheduler needs the extra: pip install ".[dask]" in a clone') from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            note(f"the scheduler at {address} has no workers yet; waiting for them")
        yield client.get_executor(pure=False)
