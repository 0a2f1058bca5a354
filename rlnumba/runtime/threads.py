"""Running independent Python tasks on several threads.

This is the package's one executor. Threads suffice because the kernels release the GIL. Loops may
nest, and an inner loop uses the threads that the outer one leaves idle, which a
`concurrent.futures` pool cannot do without risk of deadlock.
"""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from typing import TypeVar

from ..kernels.tools.launch import THREADS, thread_count
from ..progress.tasks import hide_in_this_thread, task

Item = TypeVar("Item")
Result = TypeVar("Result")


class _ThreadBudget:
    """What all the loops nested inside one `parallel_map` share."""

    def __init__(self) -> None:
        self.idle = threading.Semaphore(thread_count() - 1)  # threads that may still be started
        self.interrupted = False  # set by Ctrl-C, so that the other threads' loops stop too


_BUDGET: contextvars.ContextVar[_ThreadBudget | None] = contextvars.ContextVar(
    "budget", default=None
)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], label: str = "", serial: bool = False
) -> list[Result]:
    """Return ``[function(item) for item in items]``, computed on the running call's threads.

    The calling thread works through the items in order, and starts another thread whenever the
    budget has one idle. Each task then runs its kernels on one thread. With `serial`, as for a
    user's class that may not be thread-safe, or with a single item, all tasks run on the calling
    thread and their kernels keep every thread. If there is a `label`, the progress display counts
    the finished items under it.

    After an error no further item is begun, and the error of the earliest failed item is raised,
    so that the error does not depend on the number of threads.
    """
    # `task` shows the count. `_map_on_threads` shares out the items, within a budget of idle
    # threads that nested calls of this function have in common.
    items = list(items)
    with task(label, len(items) if label else None) as progress:

        def counted(item: Item) -> Result:
            result = function(item)
            progress.advance(1 if label else 0)
            return result

        if serial or len(items) < 2:
            return [counted(item) for item in items]
        return _map_on_threads(counted, items)


def _map_on_threads(function: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    """Return ``[function(item) for item in items]``, computed on this thread and any idle ones.

    All threads take items, in order, from the one queue `waiting`. The `budget` is shared with any
    enclosing loop: its semaphore `idle` counts the threads that may still be started, and its flag
    `interrupted` tells every loop to stop after Ctrl-C. Each thread runs in a copy of the context,
    so that what it sets in `_BUDGET` and `THREADS` does not reach the caller.

    After an error no further item is begun, and the earliest failed item's error is raised. If
    items are left only because another loop was interrupted, CancelledError is raised.
    """
    budget, waiting = _BUDGET.get() or _ThreadBudget(), deque(enumerate(items))
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    workers: list[threading.Thread] = []

    def take_items() -> None:
        """Process waiting items until none is left or one fails, starting idle threads to help."""
        _BUDGET.set(budget)  # Loops inside `function` draw on the same threads.
        THREADS.set(1)  # The items already use the threads, so each one's kernels run serially.
        while not errors and not budget.interrupted:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                if waiting and budget.idle.acquire(blocking=False):
                    worker = threading.Thread(target=contextvars.copy_context().run, args=[assist])
                    worker.start()
                    workers.append(worker)
                results[index] = function(item)
            except BaseException as error:
                errors[index] = error
                budget.interrupted |= not isinstance(error, Exception)  # Ctrl-C or SystemExit

    def assist() -> None:
        """Work as an extra thread that shows no progress, and then return it to the budget."""
        hide_in_this_thread()
        try:
            take_items()
        finally:
            budget.idle.release()

    try:
        contextvars.copy_context().run(take_items)
        if workers:
            budget.idle.release()  # While this thread waits, another may work in its place.
            for worker in workers:
                worker.join()
            budget.idle.acquire()
    except BaseException:
        budget.interrupted = True
        raise
    if errors:
        # Ctrl-C, which is not an Exception, comes before the cancellations that it caused.
        raise errors[min(errors, key=lambda index: (isinstance(errors[index], Exception), index))]
    if waiting:
        raise CancelledError
    return [results[index] for index in range(len(results))]
