"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba import types

from ...progress.tasks import showing
from .cache import keep_on_disk
from .compatibility import optional, require

Function = TypeVar("Function", bound=Callable[..., Any])

_COUNTED = "kernels count references, which is slower"
_SLOW_TO_COMPILE = "kernels take longer to compile"


def _if_known(loss: str, **options: bool) -> dict[str, bool]:
    """Return private `options` for ``numba.njit``, or none if this Numba does not know them all.

    An unknown option would fail every compilation. `require` raises for one, and `optional` turns
    that into a single warning, which states the `loss`, and goes on after the block.
    """
    with optional(loss):
        from numba.core.cpu import CPUTargetOptions

        require(CPUTargetOptions, *options)
        return options
    return {}


def _without_reference_counts() -> dict[str, bool]:
    return _if_known(_COUNTED, _nrt=False)


def compile_lazily(function: Function, **options: Any) -> Function:
    """Return `function` as ``numba.njit`` would, compiled on first call and cached on disk.

    It releases the GIL, and divides by zero as NumPy does. There is no fastmath, so NaN propagates
    and no sum is reordered. `options` go to Numba, but for the two that are set here. It shows
    "compiling" as progress. Callers that pass different literal constants, such as 1 and 2, share
    one compilation. `_if_known` and `optional` drop what a later Numba lacks, with a warning whose
    text is their first argument.
    """
    # No kernel is called from C, so its wrapper for C is not worth compiling.
    # Unless it is set, `forceinline` is inherited from whichever caller is compiled first.
    options |= _if_known(_SLOW_TO_COMPILE, forceinline=False, no_cfunc_wrapper=True)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    keep_on_disk(dispatcher)
    with optional("compiling shows no progress"):
        dispatcher.compile = showing(None, "compiling")(dispatcher.compile)
    return _once_for_constants(dispatcher)


def kernel(function: Function, **options: Any) -> Function:
    """Compile lazily, without reference counts: threads would contend for those of shared arrays.

    So the function cannot allocate.
    """
    return compile_lazily(function, **options, **_without_reference_counts())


def allocating(function: Function) -> Function:
    """Compile lazily, with reference counts, so that the function can make arrays.

    That must be asked for, since Numba otherwise inherits the choice of the first caller.
    """
    return compile_lazily(function, **_if_known(_COUNTED, _nrt=True))


def _private(function: Function, inlined: bool) -> Function:
    """Return `function` as a Numba helper that only other kernels can call.

    It has no wrapper for Python or C, and no cache of its own: those take long to compile. It
    counts no references, divides by zero as NumPy does, and is compiled once for all constants of a
    type. If `inlined`, LLVM must copy it into its callers. `_if_known` drops the options that a
    later Numba lacks, with a warning of what is lost.
    """
    helper = numba.njit(
        error_model="numpy",
        **_if_known("helpers are not merged into kernels, which is slower", forceinline=inlined),
        **_if_known(_SLOW_TO_COMPILE, no_cpython_wrapper=True, no_cfunc_wrapper=True),
        **_without_reference_counts(),
    )(function)
    return _once_for_constants(helper)


def inline(function: Function) -> Function:
    """Decorate a small helper, which is copied into its callers. Python cannot call it."""
    return _private(function, True)


def routine(function: Function) -> Function:
    """Decorate a larger helper, which need not be copied into callers. Python cannot call it."""
    return _private(function, False)


def _without_literals(kind: Any) -> Any:
    """Return a Numba type with each constant's type, also inside tuples, made the general one."""
    if type(kind) is types.Tuple:
        return types.Tuple([_without_literals(element) for element in kind])
    return types.unliteral(kind)


def _once_for_constants(dispatcher: Any) -> Any:
    """Make a Numba dispatcher compile once for all constants of a type, and return it.

    Numba gives each constant that a kernel passes a type of its own, such as ``Literal[int](3)``,
    and would compile the callee again for each. So the method that types a call is wrapped, to
    replace those with the general type. If Numba has changed, `optional` warns and skips this.
    """
    with optional(_SLOW_TO_COMPILE):
        require(types, "unliteral")
        original = dispatcher.get_call_template

        def template_without_literals(args: Any, *rest: Any, **keywords: Any) -> Any:
            return original(tuple(map(_without_literals, args)), *rest, **keywords)

        dispatcher.get_call_template = template_without_literals
    return dispatcher
