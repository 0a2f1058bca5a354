"""Sending tasks to a scheduler that the user supplies, such as a Dask cluster."""

import contextlib
import queue
from collections.abc import Collection, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from ..model.errors import InputError, note

CONNECT_SECONDS = 10
_WAKE_SECONDS = 0.2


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
    """Return the executor of `scheduler`: an executor, or a Dask client, cluster or address."""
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
    """Connect to the Dask scheduler at `address`, yield its executor, and then disconnect."""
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
