"""Short vectors and stack scratch space for kernels.

A `Vector` is 64 bytes of a row: 8 doubles or 16 floats. `load_row` gives one of 16 numbers in
either precision. It supports ``+ - * /``, with a vector or
a scalar on the right. LLVM maps it to whatever registers the processor has. The network's rows
are too short for the loop vectoriser, whose set-up and remainder loops cost more than the work.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .compatibility import required
from .intrinsics import (
    PrimitiveModel,
    call,
    get_item_pointer,
    intrinsic,
    ir,
    overload,
    populate_array,
    register_model,
    types,
)

VECTOR_BYTES = 64
ROW = 16
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.lanes = lanes or 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(PrimitiveModel):
    @required()
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _is_matrix(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    row, column = (context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2))
    return get_item_pointer(context, builder, signature.args[0], array, [row, column])


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    pointer = context.get_value_type(vector).as_pointer()
    return builder.bitcast(_element(context, builder, signature, args), pointer)


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = signature.return_type
    return builder.load(_address(context, builder, signature, args, vector), align=4)


def _lanes_of(builder: Any, a: Any, b: Any, chosen: Iterable[int]) -> Any:
    return builder.shuffle_vector(a, b, _indices(list(chosen)))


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
    return call(builder, f"{name}.v{kind.count}{kind.element.intrinsic_name}", *args)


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
    return (Vector(array.dtype)(array, row, column), _load) if _is_matrix(array) else None


@intrinsic
def load_like(_: Any, array: Any, row: Any, column: Any, other: Any) -> Any:
    """As many entries from there as the vector `other` has."""
    return (other(array, row, column, other), _load) if _is_matrix(array) else None


@intrinsic
def load_row(_: Any, array: Any, row: Any) -> Any:
    """``array[row, :ROW]``."""
    vector = Vector(array.dtype, ROW)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(context, builder, vector(array, row, types.intp), [*args, _INT64(0)])

    return (vector(array, row), generate) if _is_matrix(array) else None


@intrinsic
def like(_: Any, other: Any, number: Any) -> Any:
    """A vector like `other`, with `number` in every lane."""
    return _lanewise(lambda builder, x, y: y, other, number)


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """``array[row, column:column + lanes] = vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args, vector), align=4)

    fits = _is_matrix(array) and array.mutable and vector.dtype == array.dtype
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
        address = builder.bitcast(_element(context, builder, signature, args), _BYTES)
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
def smaller(_: Any, a: Any, b: Any) -> Any:
    """The smaller of each pair of lanes, or `b`'s if either is NaN."""
    return _lanewise(_smaller, a, b)


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


@intrinsic
def where(_: Any, bits: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes whose bit is set, and `b`, which may be a scalar, in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short = builder.trunc(args[0], ir.IntType(a.lanes))
        mask = builder.bitcast(short, ir.VectorType(ir.IntType(1), a.lanes))
        return builder.select(mask, args[1], _broadcast(context, builder, args[2], b, a))

    return a(types.int64, a, b), generate


@intrinsic
def flush(_: Any, a: Any) -> Any:
    """Zero the lanes that are about to become denormal, which is slow on many processors."""
    tiny = float(np.finfo(str(a.dtype)).tiny) * 2.0**24

    def build(builder: Any, x: Any) -> Any:
        small = builder.fcmp_ordered("<", _call(builder, "fabs", x), _filled(x, tiny))
        return builder.select(small, _filled(x, 0.0), x)

    return _lanewise(build, a)


def _halved(combine: Callable[..., Any], a: Vector) -> Any:
    """Type a reduction of the lanes to a double, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        while (half := x.type.count // 2) > 0:
            parts = (_lanes_of(builder, x, x, range(k, k + half)) for k in (0, half))
            x = combine(builder, *parts)
        return context.cast(builder, builder.extract_element(x, _INT32(0)), a.dtype, types.float64)

    return types.float64(a), generate


@intrinsic
def total(_: Any, a: Any) -> Any:
    return _halved(lambda builder, x, y: builder.fadd(x, y), a)


@intrinsic
def least(_: Any, a: Any) -> Any:
    return _halved(_smaller, a)


@intrinsic
def dots(_: Any, array: Any, first: Any, a: Any) -> Any:
    """``array[first:first + ROW, :ROW] @ a``, by adding the halves of two products at a time."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds, parts = a(array, types.intp, types.intp), []
        for j in range(ROW):
            address = [args[0], builder.add(args[1], _INT64(j)), _INT64(0)]
            parts.append(builder.fmul(_load(context, builder, kinds, address), args[2]))
        while size := len(parts) // 2:
            sides = [[k for k in range(2 * ROW) if k // size % 2 == odd] for odd in (0, 1)]
            parts = [
                builder.fadd(*(_lanes_of(builder, x, y, side) for side in sides))
                for x, y in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    return (a(array, types.intp, a), generate) if _is_matrix(array) else None


@intrinsic
def positive(_: Any, a: Any) -> Any:
    """An integer whose bit i says whether lane i is above zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _bits(builder, ">", args[0], _filled(args[0], 0.0))

    return types.int64(a), generate


def _bits(builder: Any, test: str, a: Any, b: Any) -> Any:
    passed = builder.bitcast(builder.fcmp_ordered(test, a, b), ir.IntType(a.type.count))
    return builder.zext(passed, _INT64)


def _comparison(test: str) -> Any:
    @intrinsic
    def compare(_: Any, a: Any, b: Any) -> Any:
        """An integer whose bit i says whether lane i passes the test against the scalar `b`."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _bits(builder, test, args[0], _broadcast(context, builder, args[1], b, a))

        return types.int64(a, b), generate

    return compare


at_most, at_least = _comparison("<="), _comparison(">=")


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
