"""What the public kernels say, when they are compiled, about arguments of the wrong kind."""

import inspect
from typing import Any

import numba
from numba import types

from .compatibility import optional, require
from .jit import Function

_ARRAYS = {  # dimensions, and how to get it
    "weights": (2, "one household's weights, state.weights[i]"),
    "moments": (3, "one household's moments, state.moments[i]"),
    "out": (2, "an array like one household's weights"),
    "workspace": (2, "from kernels.workspace(weights)"),
    "settings": (
        1,
        "state.settings of a fitted network; for an anchored one, use kernels.anchored",
    ),
    "table": (2, "one table of an anchored network, state.settings[type, date, state]"),
}
_ARRAYS["next_table"] = _ARRAYS["table"]


def _requirement_missed(name: str, kind: Any, weights: Any, written: bool) -> str | None:
    """Return what a public kernel's argument `name` must be, if it is not that, and otherwise None.

    `kind` is the argument's Numba type, and `weights` that of the kernel's weights. `written` says
    whether the kernel changes it. `_ARRAYS` gives each array argument's dimensions and description;
    any other argument must be a number. A workspace may be left out. The arrays that are read as
    vectors must also be C-ordered floats of the weights' precision.
    """
    if name == "workspace" and isinstance(kind, types.NoneType | types.Omitted):
        return None
    if name not in _ARRAYS:
        return None if isinstance(kind, types.Number | types.Boolean) else "a single number"
    dimensions, wanted = _ARRAYS[name]
    if not isinstance(kind, types.Array) or kind.ndim != dimensions:
        return wanted
    if written and not kind.mutable:
        return "writable (send a worker the whole State, or copy the array)"
    if name in ("weights", "moments", "out", "workspace"):
        fits = kind.layout == "C" and isinstance(kind.dtype, types.Float)
        made = "" if name == "workspace" else ", as allocate made it"
        return None if fits and kind.dtype == weights.dtype else wanted + made
    return None


def public(kernel: Function) -> Function:
    """Make a kernel name the argument that is wrong, in place of a failure deep inside it."""
    with optional("an argument of the wrong kind is not named"):
        _check_when_compiled(kernel)
    return kernel


def _check_when_compiled(dispatcher: Any) -> None:
    """Make a Numba dispatcher check its arguments' types before it compiles for them.

    Its `compile` method is replaced by one that raises a TypingError, naming the first argument for
    which `_requirement_missed` has a message. So the check costs nothing once the kernel is
    compiled. A kernel that takes moments writes to them and to the weights; others write only to
    `out` or a workspace. `require` raises AttributeError if Numba lacks a name that is needed.
    """
    require(types, "Array", "Boolean", "Float", "NoneType", "Number", "Omitted")
    require(numba, "TypingError")
    function, compile_unchecked = dispatcher.py_func, dispatcher.compile
    names = list(inspect.signature(function).parameters)
    written = ("weights", "moments") if "moments" in names else ("out",)

    def compile_checked(signature: Any, *rest: Any, **keywords: Any) -> Any:
        """Compile for `signature`, unless one of its types does not suit the argument's name.

        Then raise a TypingError that says what the argument must be. The first type is that of the
        weights, and `written` names the arrays that must be writable. Only a tuple of types, which
        is what a call gives, is checked.
        """
        kinds = signature if isinstance(signature, tuple) else ()
        for name, kind in zip(names, kinds, strict=False):
            if wanted := _requirement_missed(name, kind, kinds[0], name in (*written, "workspace")):
                call = f"{function.__name__}({', '.join(names)})"
                raise numba.TypingError(f"{call}: {name} must be {wanted}, but it is {kind}")
        return compile_unchecked(signature, *rest, **keywords)

    dispatcher.compile = compile_checked
