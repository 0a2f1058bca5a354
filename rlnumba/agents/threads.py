"""A pool of threads for independent tasks. The kernels release the GIL, so threads are enough."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

from ..kernels.launch import thread_count
from ..model.checks import checked_threads


@contextlib.contextmanager
def thread_pool(threads: int | None) -> Iterator[Executor]:
    """On an error or Ctrl-C, tasks that have not started are dropped."""
    pool = ThreadPoolExecutor(thread_count(checked_threads(threads)))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
