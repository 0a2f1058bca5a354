"""Short vectors and stack scratch space for kernels.

A `Vector` is 64 bytes of a row: 8 doubles or 16 floats. It supports ``+ - * /``, with a vector or
a scalar on the right. LLVM maps it to whatever registers the processor has. The network's rows
are too short for the loop vectoriser, whose set-up and remainder loops cost more than the work.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.cgutils import ir
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

VECTOR_BYTES = 64
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _is_matrix(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    row, column = (context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2))
    return cgutils.get_item_pointer(context, builder, signature.args[0], array, [row, column])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = context.get_value_type(Vector(signature.args[0].dtype))
    return builder.bitcast(_element(context, builder, signature, args), vector.as_pointer())


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, _indices([0] * vector.lanes))


def _indices(lanes: list[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)


def _filled(like: Any, number: float) -> Any:
    return ir.Constant(like.type, [number] * like.type.count)


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    suffix = f"v{kind.count}f{8 * VECTOR_BYTES // kind.count}"
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def _lanewise(build: Callable[..., Any], *kinds: Any) -> Any:
    """Type an operation on vectors in which every argument but the first may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, *pair, kinds[0]) for pair in pairs))

    return kinds[0](*kinds), generate


def _define_operator(function: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    @overload(function, jit_options={"forceinline": True})
    def _(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's exact signature.
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """How many of the array's elements make a vector."""
    return types.intp(array), lambda *_: _INT64(Vector(array.dtype).lanes)


@intrinsic
def splat(_: Any, array: Any, number: Any) -> Any:
    """A vector of the array's precision with `number` in every lane."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[1], signature.args[1], vector)

    return vector(array, number), generate


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """``array[row, column:column + lanes]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (Vector(array.dtype)(array, row, column), generate) if _is_matrix(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """``array[row, column:column + lanes] = vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=4)

    fits = _is_matrix(array) and array.mutable and vector == Vector(array.dtype)
    return (types.void(array, row, column, vector), generate) if fits else None


@intrinsic
def at(_: Any, array: Any, row: Any, column: Any) -> Any:
    """``array[row, column]``, without Numba's tests for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_element(context, builder, signature, args))

    fits = isinstance(array, types.Array) and array.ndim == 2  # A user's table has any strides.
    return (array.dtype(array, row, column), generate) if fits else None


@intrinsic
def put(_: Any, array: Any, row: Any, column: Any, number: Any) -> Any:
    """``array[row, column] = number``, likewise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = context.cast(builder, args[3], number, array.dtype)
        builder.store(value, _element(context, builder, signature, args))

    fits = _is_matrix(array) and array.mutable
    return (types.void(array, row, column, number), generate) if fits else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Start ``array[row, column]`` on its way to the second-level cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_element(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])

    return (types.void(array, row, column), generate) if _is_matrix(array) else None


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where the processor has it."""
    return _lanewise(lambda builder, *args: _call(builder, "fmuladd", *args), a, b, c)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "sqrt", x), a)


@intrinsic
def gate(_: Any, test: Any, value: Any) -> Any:
    """Zero where ``test <= 0`` and `value` elsewhere; ``gate(x, x)`` is a ReLU that keeps NaN."""

    def build(builder: Any, x: Any, y: Any) -> Any:
        zero = _filled(x, 0.0)
        return builder.select(builder.fcmp_ordered("<=", x, zero), zero, y)

    return _lanewise(build, test, value)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The larger of each pair of lanes, or `b`'s if either is NaN."""
    return _lanewise(
        lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y), a, b
    )


@intrinsic
def flush(_: Any, a: Any) -> Any:
    """Zero the lanes that are about to become denormal, which is slow on many processors."""
    tiny = float(np.finfo(str(a.dtype)).tiny) * 2.0**24

    def build(builder: Any, x: Any) -> Any:
        small = builder.fcmp_ordered("<", _call(builder, "fabs", x), _filled(x, tiny))
        return builder.select(small, _filled(x, 0.0), x)

    return _lanewise(build, a)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes, added in a fixed order, as a double."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        while (half := x.type.count // 2) > 0:
            low = builder.shuffle_vector(x, x, _indices(list(range(half))))
            high = builder.shuffle_vector(x, x, _indices(list(range(half, 2 * half))))
            x = builder.fadd(low, high)
        return context.cast(builder, builder.extract_element(x, _INT32(0)), a.dtype, types.float64)

    return types.float64(a), generate


@intrinsic
def positive(_: Any, a: Any) -> Any:
    """An integer whose bit i says whether lane i is above zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], _filled(args[0], 0.0))
        return builder.zext(builder.bitcast(above, ir.IntType(a.lanes)), _INT64)

    return types.int64(a), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Stop LLVM from unrolling the enclosing loop, by an empty line of assembly.

    For some processors it unrolls so far that the loop's sums no longer fit in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), generate


@intrinsic
def keep_apart(_: Any) -> Any:
    """Stop LLVM from copying the enclosing kernel into its callers, which slows compiling."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), generate


@intrinsic
def scratch(_: Any, rows: Any, columns: Any, dtype: Any) -> Any:
    """An uninitialised matrix on the stack, valid until the calling kernel returns.

    Call it outside loops, and never return it.
    """
    kind = types.Array(dtype.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        size = _INT64(context.get_abi_sizeof(element))
        data = builder.alloca(element, builder.mul(args[0], args[1]))
        data.align = VECTOR_BYTES
        array = context.make_array(kind)(context, builder)
        strides = [builder.mul(args[1], size), size]
        populate_array(array, data, list(args[:2]), strides, size, meminfo=None)
        return array._getvalue()

    return kind(types.intp, types.intp, dtype), generate
