"""Loops within loops, of unequal tasks, that share the threads of the call under way."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from typing import TypeVar

from ..kernels.tools.launch import THREADS, thread_count
from ..progress.tasks import hide_in_this_thread

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Team:
    def __init__(self) -> None:
        self.idle = threading.Semaphore(thread_count() - 1)
        self.interrupted = False


_TEAM: contextvars.ContextVar[_Team | None] = contextvars.ContextVar("team", default=None)


def spread(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order. The caller works through them, and idle threads join in.

    A task has one thread for its kernels and no progress bars, but may call `spread` itself. After
    an error no more items are begun, and the error raised is the earliest item's.
    """
    team, waiting = _TEAM.get() or _Team(), deque(enumerate(items))
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    helpers: list[threading.Thread] = []

    def work() -> None:
        _TEAM.set(team)
        THREADS.set(1)
        hide_in_this_thread()
        while not errors and not team.interrupted:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                if waiting and team.idle.acquire(blocking=False):
                    helper = threading.Thread(target=contextvars.copy_context().run, args=[assist])
                    helper.start()
                    helpers.append(helper)
                results[index] = function(item)
            except BaseException as error:
                errors[index] = error
                team.interrupted |= not isinstance(error, Exception)

    def assist() -> None:
        try:
            work()
        finally:
            team.idle.release()

    try:
        contextvars.copy_context().run(work)
        if helpers:
            team.idle.release()  # While this thread waits, another may work in its place.
            for helper in helpers:
                helper.join()
            team.idle.acquire()
    except BaseException:
        team.interrupted = True
        raise
    if errors:
        raise errors[min(errors, key=lambda index: (isinstance(errors[index], Exception), index))]
    if waiting:
        raise CancelledError
    return [results[index] for index in range(len(results))]
