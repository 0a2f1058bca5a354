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
    """Return `function` wrapped so that its keyword-only `threads` and `progress` take effect.

    During the call, `running` limits the number of threads, and `showing` displays progress under
    the function's name, or hides it. Whatever the function calls inherits both, so its body need
    not use the two arguments, though it still receives them. None keeps an enclosing call's choice.
    """

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        with running(options.get("threads")), showing(options.get("progress"), function.__name__):
            return function(*args, **options)

    return cast(Function, call)
