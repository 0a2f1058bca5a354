"""The threads and the progress display of the running call.

A public function sets them once, and whatever it calls inherits them.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from ..kernels.tools.launch import THREADS
from ..model.checks import checked_threads
from ..progress.tasks import showing

Function = TypeVar("Function", bound=Callable[..., Any])


@contextlib.contextmanager
def running(threads: int | None = None) -> Iterator[None]:
    """Use at most `threads` threads inside the ``with`` block; with None, as many as outside it."""
    outside = THREADS.set(checked_threads(threads) or THREADS.get())
    try:
        yield
    finally:
        THREADS.reset(outside)


def scoped(function: Function) -> Function:
    """Show a public function's progress, and apply its keyword-only `threads` and `progress`."""

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        with running(options.get("threads")), showing(options.get("progress"), function.__name__):
            return function(*args, **options)

    return cast(Function, call)
