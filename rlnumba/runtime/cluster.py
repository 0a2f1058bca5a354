"""Sending tasks to a scheduler that the user supplies, such as a Dask cluster."""

import contextlib
import importlib
import pickle
import queue
import uuid
import weakref
from collections.abc import Collection, Iterator
from concurrent.futures import Executor, Future
from typing import Any, ClassVar

from ..model.errors import InputError, note

CONNECT_SECONDS = 10
_WAKE_SECONDS = 0.2


class Pickled:
    """A task's argument, which is unpickled only when a worker in another process calls `value`.

    Dask unpickles a task's arguments in the client too. For a class from a notebook, that replaces
    the class's methods by copies that no longer see the notebook's globals. Bytes are left alone.
    """

    _originals: ClassVar[weakref.WeakValueDictionary[str, Any]] = weakref.WeakValueDictionary()

    def __init__(self, value: Any) -> None:
        self._value, self._key, self._bytes = value, uuid.uuid4().hex, b""
        self._originals[self._key] = self

    def __getstate__(self) -> dict[str, Any]:
        """Return what is sent: the key, and the value's pickle, which is empty if it has none."""
        if self._key in self._originals and not self._bytes:
            try:  # Dask installs cloudpickle, which can send a class that has no file.
                pickler = importlib.import_module("cloudpickle")
            except ImportError:
                pickler = pickle
            with contextlib.suppress(Exception):
                self._bytes = pickler.dumps(self._originals[self._key]._value)
        return {"_key": self._key, "_bytes": self._bytes}

    def value(self) -> Any:
        """Return the value itself in its own process, a copy elsewhere, or None if that fails."""
        if self._key in self._originals:
            return self._originals[self._key]._value
        try:
            return pickle.loads(self._bytes)
        except Exception:  # Unpickling imports the user's modules, which may raise anything.
            return None


def as_finished(futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
    """Yield each of `futures` as it finishes, fails or is cancelled.

    `concurrent.futures.as_completed` does the same, but on Windows Ctrl-C cannot end its wait. Here
    each wait times out after `_WAKE_SECONDS`, which lets Python handle the signal, and is renewed.
    """
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    remaining = len(futures)
    while remaining:
        with contextlib.suppress(queue.Empty):
            yield finished.get(timeout=_WAKE_SECONDS)
            remaining -= 1


def executor_for(scheduler: Any) -> contextlib.AbstractContextManager[Executor]:
    """Return a context manager that gives a `concurrent.futures` executor for `scheduler`.

    `scheduler` is an executor, a Dask client (which has `get_executor`), a Dask cluster (which has
    `scheduler_address`), or such an address. The first two are the user's and are left open. For
    the others we open a connection, and close it on exit. ``pure=False`` tells Dask to run every
    task, and not to hash its arguments in order to reuse an earlier result.
    """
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
    """Connect to the Dask scheduler at `address`, yield its executor, and then disconnect.

    InputError is raised if Dask is not installed, or if nothing answers in `CONNECT_SECONDS`. The
    connection does not replace the user's default client. A scheduler with no workers draws a
    warning, since tasks would wait in silence. With ``pure=False`` Dask runs every task afresh.
    """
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
