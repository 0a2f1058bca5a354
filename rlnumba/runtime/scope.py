"""The threads and progress bars of the call under way.

A public function sets them once, and whatever it calls finds them here.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from ..kernels.tools.launch import THREADS
from ..model.checks import checked_threads

Function = TypeVar("Function", bound=Callable[..., Any])

PROGRESS: ContextVar[bool] = ContextVar("progress", default=False)


@contextlib.contextmanager
def running(threads: int | None = None, progress: bool = False) -> Iterator[None]:
    """Use `threads` and show `progress` inside the block. What is not asked for is inherited."""
    count = THREADS.set(checked_threads(threads) or THREADS.get())
    shown = PROGRESS.set(progress or PROGRESS.get())
    try:
        yield
    finally:
        PROGRESS.reset(shown)
        THREADS.reset(count)


def scoped(function: Function) -> Function:
    """Apply a public function's keyword-only `threads` and `progress` to all that it does."""

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        with running(options.get("threads"), options.get("progress", False)):
            return function(*args, **options)

    return cast(Function, call)
