"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba import types

from ...progress.tasks import showing
from .cache import keep_on_disk
from .compatibility import optional, require

Function = TypeVar("Function", bound=Callable[..., Any])

_SLOW_TO_COMPILE = "kernels take longer to compile"


def _if_known(loss: str, **options: bool) -> dict[str, bool]:
    """Private options of Numba's, or none: an unknown one would fail every compilation."""
    with optional(loss):
        from numba.core.cpu import CPUTargetOptions

        require(CPUTargetOptions, *options)
        return options
    return {}


def _uncounted() -> dict[str, bool]:
    return _if_known("kernels count references, which is slower", _nrt=False)


def compile_lazily(function: Function, **options: Any) -> Function:
    """``njit`` without fastmath, so that NaN propagates and no sum is reordered."""
    # Unless it is set, `forceinline` is inherited from whichever caller is compiled first.
    options |= _if_known(_SLOW_TO_COMPILE, forceinline=False, no_cfunc_wrapper=True)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    keep_on_disk(dispatcher)
    with optional("compiling shows no progress"):
        dispatcher.compile = showing(None, "compiling")(dispatcher.compile)
    return _once_for_constants(dispatcher)


def kernel(function: Function, **options: Any) -> Function:
    """A kernel without reference counting, which would make threads contend for shared arrays."""
    return compile_lazily(function, **options, **_uncounted())


def _private(function: Function, merged: bool) -> Function:
    """It has no wrapper for Python, and no cache of its own: both take long to compile."""
    helper = numba.njit(
        error_model="numpy",
        **_if_known("helpers are not merged into kernels, which is slower", forceinline=merged),
        **_if_known(_SLOW_TO_COMPILE, no_cpython_wrapper=True, no_cfunc_wrapper=True),
        **_uncounted(),
    )(function)
    return _once_for_constants(helper)


def inline(function: Function) -> Function:
    """A helper that is merged into the kernels that call it and cannot be called from Python."""
    return _private(function, True)


def routine(function: Function) -> Function:
    """A larger helper, which need not be merged. It too cannot be called from Python."""
    return _private(function, False)


def _plain(kind: Any) -> Any:
    if type(kind) is types.Tuple:
        return types.Tuple([_plain(part) for part in kind])
    return types.unliteral(kind)


def _once_for_constants(dispatcher: Any) -> Any:
    """Numba would compile a function again for each constant that a caller passes it."""
    with optional(_SLOW_TO_COMPILE):
        require(types, "unliteral")
        usual = dispatcher.get_call_template

        def plainly(args: Any, *rest: Any, **named: Any) -> Any:
            return usual(tuple(map(_plain, args)), *rest, **named)

        dispatcher.get_call_template = plainly
    return dispatcher
