"""Writing LLVM's instructions directly. Every part of Numba that this takes is imported here."""

import functools
from collections.abc import Callable
from typing import Any

from .compatibility import required

with required():
    from llvmlite import ir
    from numba import extending, types
    from numba.core.cgutils import get_item_pointer
    from numba.extending import overload, register_model
    from numba.np.arrayobj import populate_array

    PrimitiveModel: Any = extending.models.PrimitiveModel
    _intrinsic = extending.intrinsic

__all__ = [
    "PrimitiveModel",
    "call",
    "get_item_pointer",
    "intrinsic",
    "ir",
    "overload",
    "populate_array",
    "register_model",
    "types",
]


def intrinsic(define: Callable[..., Any]) -> Any:
    """Decorate like Numba's ``intrinsic``, but give a clear error if Numba has changed inside.

    `define` returns a signature and a code generator, or None for types that it does not take. The
    generator uses private parts of the compiler, so it is wrapped in `required`, which turns its
    failure into an ImportError that says what to install.
    """

    @functools.wraps(define)
    def checked(*args: Any, **keywords: Any) -> Any:
        typed = define(*args, **keywords)
        return typed and (typed[0], required()(typed[1]))

    return _intrinsic(checked)


def call(builder: Any, name: str, *args: Any) -> Any:
    """Call one of LLVM's functions whose arguments and result are all of one type."""
    signature = ir.FunctionType(args[0].type, [args[0].type] * len(args))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", fnty=signature), args)
