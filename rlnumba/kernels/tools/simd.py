"""Short vectors and stack scratch space for kernels.

A `Vector` is 64 bytes of a row: 8 doubles or 16 floats, each called a *lane*. `load_row` gives one
of 16 numbers in either precision. It supports ``+ - * /``, with a vector or a scalar on the right.
LLVM maps it to whatever registers the processor has. The network's rows are too short for the loop
vectoriser, whose set-up and remainder loops cost more than the work.

The operations are Numba intrinsics. Each is called while a kernel is compiled, with the types of
its arguments, and returns a signature and a function that emits LLVM code, or None if it does not
take those types. Its docstring says what that code does.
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
ROW = 16  # the lanes of `load_row`: a whole layer of a narrow network
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()


class Vector(types.Type):
    """The Numba type of `lanes` numbers of one `dtype`; by default, as many as fill 64 bytes."""

    def __init__(self, dtype: Any, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.lanes = lanes or 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(PrimitiveModel):
    """Tells Numba to hold a `Vector` as one LLVM vector of its dtype and length."""

    @required()
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _is_matrix(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit a pointer to ``array[row, column]``, an intrinsic's first three `args`, unchecked."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    row, column = (context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2))
    return get_item_pointer(context, builder, signature.args[0], array, [row, column])


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    """Emit a pointer to the `vector` that starts at ``array[row, column]``, the first `args`."""
    pointer = context.get_value_type(vector).as_pointer()
    return builder.bitcast(_element(context, builder, signature, args), pointer)


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit a load of the signature's vector from ``array[row, column]``, which may be unaligned."""
    vector = signature.return_type
    return builder.load(_address(context, builder, signature, args, vector), align=4)


def _shuffle(builder: Any, a: Any, b: Any, chosen: Iterable[int]) -> Any:
    """Emit the vector of the `chosen` lanes of `a` and `b`, numbered as if joined end to end."""
    return builder.shuffle_vector(a, b, _indices(list(chosen)))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """Emit LLVM code for a `value`, of the Numba type `kind`, as a vector of the type `vector`.

    A vector is returned as it is. A scalar is cast to the vector's dtype, put in lane 0, and then
    copied to every lane by a shuffle whose indices are all 0.
    """
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, _indices([0] * vector.lanes))


def _indices(lanes: list[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)


def _filled(other: Any, number: float) -> Any:
    """Return an LLVM constant of the type of the vector `other`, with `number` in every lane."""
    return ir.Constant(other.type, [number] * other.type.count)


def _call(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call of LLVM's function `name`, in its version for the vector type of the `args`."""
    kind = args[0].type
    return call(builder, f"{name}.v{kind.count}{kind.element.intrinsic_name}", *args)


def _lanewise(build: Callable[..., Any], *kinds: Any) -> Any:
    """Return the signature and the code generator of a Numba intrinsic that acts lane by lane.

    `kinds` are the Numba types of its arguments. The first is a vector, and is the result's type
    too; any of the others that is a scalar is broadcast to it. ``build(builder, *vectors)`` emits
    the LLVM instructions.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, *pair, kinds[0]) for pair in pairs))

    return kinds[0](*kinds), generate


def _define_operator(function: Any, instruction: str) -> None:
    """Make the Python operator `function` work in kernels when its left operand is a `Vector`.

    It applies the LLVM `instruction`, such as "fadd", lane by lane; `_lanewise` first broadcasts a
    scalar on the right. For other operands the overload returns None, so Numba looks elsewhere.
    """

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
    """Give a vector of the array's dtype with `number` in every lane.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code. The array
    only supplies the dtype. `_broadcast` casts the number, ``args[1]``, to it and repeats it.
    """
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
    """Load as many entries from ``array[row, column]`` on as the vector `other` has lanes."""
    return (other(array, row, column, other), _load) if _is_matrix(array) else None


@intrinsic
def load_row(_: Any, array: Any, row: Any) -> Any:
    """Load ``array[row, :ROW]`` from a C-ordered matrix as one vector, in either precision.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    `_load` emits the load, given column 0 as a third argument. None refuses other arrays.
    """
    vector = Vector(array.dtype, ROW)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(context, builder, vector(array, row, types.intp), [*args, _INT64(0)])

    return (vector(array, row), generate) if _is_matrix(array) else None


@intrinsic
def splat_like(_: Any, other: Any, number: Any) -> Any:
    """A vector like `other`, with `number` in every lane."""
    return _lanewise(lambda builder, x, y: y, other, number)


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """Set ``array[row, column:column + lanes] = vector``, with no check of bounds or alignment.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    It returns None, which refuses the call, unless the array is a writable C-ordered matrix of
    the vector's dtype.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args, vector), align=4)

    fits = _is_matrix(array) and array.mutable and vector.dtype == array.dtype
    return (types.void(array, row, column, vector), generate) if fits else None


@intrinsic
def at(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Read ``array[row, column]``, without Numba's tests for negative indices.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    `_element` emits the entry's address. None refuses anything but a matrix.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_element(context, builder, signature, args))

    fits = isinstance(array, types.Array) and array.ndim == 2  # A user's table has any strides.
    return (array.dtype(array, row, column), generate) if fits else None


@intrinsic
def put(_: Any, array: Any, row: Any, column: Any, number: Any) -> Any:
    """Set ``array[row, column] = number``, without Numba's tests for negative indices.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    `_element` emits the entry's address. None refuses anything but a writable C-ordered matrix.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = context.cast(builder, args[3], number, array.dtype)
        builder.store(value, _element(context, builder, signature, args))

    fits = _is_matrix(array) and array.mutable
    return (types.void(array, row, column, number), generate) if fits else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Start ``array[row, column]`` on its way to the second-level cache. It need not exist.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    The constants of ``llvm.prefetch`` mean a read (0), moderate locality (2), and data (1).
    """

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
    """The square root of each lane."""
    return _lanewise(lambda builder, x: _call(builder, "sqrt", x), a)


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """Zero in the lanes where ``test <= 0``, and `value` in the others, as where `test` is NaN."""
    return _lanewise(_where_positive, test, value)


def _where_positive(builder: Any, test: Any, value: Any) -> Any:
    zero = _filled(test, 0.0)
    return builder.select(builder.fcmp_ordered("<=", test, zero), zero, value)


@intrinsic
def relu(_: Any, a: Any) -> Any:
    """``max(a, 0)`` in each lane of a vector. A NaN stays NaN."""
    return _lanewise(lambda builder, x: _where_positive(builder, x, x), a)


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
def where_bits(_: Any, bits: Any, a: Any, b: Any) -> Any:
    """Give the vector with `a` in each lane i for which bit i of `bits` is set, and else `b`.

    `b` may be a scalar. The integer is cut to one bit a lane, and read as LLVM's mask.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short = builder.trunc(args[0], ir.IntType(a.lanes))
        mask = builder.bitcast(short, ir.VectorType(ir.IntType(1), a.lanes))
        return builder.select(mask, args[1], _broadcast(context, builder, args[2], b, a))

    return a(types.int64, a, b), generate


@intrinsic
def flush_tiny(_: Any, a: Any) -> Any:
    """Zero the lanes of a vector whose size is below 2**24 times the least normal number.

    They are about to become denormal, which is slow on many processors. `_lanewise` makes a Numba
    intrinsic of `build`, which emits the LLVM code; `_filled` is a vector of one constant.
    """
    tiny = float(np.finfo(str(a.dtype)).tiny) * 2.0**24

    def build(builder: Any, x: Any) -> Any:
        small = builder.fcmp_ordered("<", _call(builder, "fabs", x), _filled(x, tiny))
        return builder.select(small, _filled(x, 0.0), x)

    return _lanewise(build, a)


def _reduce_lanes(combine: Callable[..., Any], a: Vector) -> Any:
    """Return the signature and code generator of an intrinsic that reduces a vector to a double.

    `a` is the vector's Numba type. ``combine(builder, x, y)`` emits a lane-by-lane operation, such
    as a sum. It is applied to the vector's two halves, which `_shuffle` picks out, and so on until
    one lane is left. So the order of the arithmetic is the same on every processor.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit code that applies `combine` to a vector's halves until one double is left."""
        x = args[0]
        while x.type.count > 1:
            half = x.type.count // 2
            halves = (_shuffle(builder, x, x, range(k, k + half)) for k in (0, half))
            x = combine(builder, *halves)
        return context.cast(builder, builder.extract_element(x, _INT32(0)), a.dtype, types.float64)

    return types.float64(a), generate


@intrinsic
def sum_lanes(_: Any, a: Any) -> Any:
    """The sum of a vector's lanes, as a double."""
    return _reduce_lanes(lambda builder, x, y: builder.fadd(x, y), a)


@intrinsic
def min_lane(_: Any, a: Any) -> Any:
    """The least of a vector's lanes, as a double."""
    return _reduce_lanes(_smaller, a)


@intrinsic
def matvec(_: Any, array: Any, first: Any, a: Any) -> Any:
    """Compute ``array[first:first + ROW, :ROW] @ a`` as one vector, for `a` of `ROW` (16) lanes.

    It starts from 16 vectors, each a row times `a`, whose lanes must be summed. Each round merges
    them in pairs. Every sum then occupies a block of ``2 * size`` lanes; `sides` picks the first
    and the second half of each block, from both vectors joined end to end, and the two are added.
    After four rounds one vector is left, whose lane j is row j's sum.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit ``array[first:first + ROW, :ROW] @ a``; `args` are the array, `first` and `a`.

        Each row is multiplied by `a`, and the vectors are merged in pairs until one is left. Each
        merge adds the two halves of every block of ``2 * size`` lanes, which hold one row's terms.
        """
        kinds = a(array, types.intp, types.intp)  # the signature of a load
        vectors = []
        for j in range(ROW):
            address = [args[0], builder.add(args[1], _INT64(j)), _INT64(0)]
            vectors.append(builder.fmul(_load(context, builder, kinds, address), args[2]))
        while len(vectors) > 1:
            size = len(vectors) // 2
            sides = [[k for k in range(2 * ROW) if k // size % 2 == odd] for odd in (0, 1)]
            vectors = [
                builder.fadd(*(_shuffle(builder, x, y, side) for side in sides))
                for x, y in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return (a(array, types.intp, a), generate) if _is_matrix(array) else None


@intrinsic
def positive_bits(_: Any, a: Any) -> Any:
    """Give an integer whose bit i says whether lane i of the vector `a` is above zero.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # `_bits` compares each lane with a vector of zeros, and packs the results. NaN gives 0.
        return _bits(builder, ">", args[0], _filled(args[0], 0.0))

    return types.int64(a), generate


def _bits(builder: Any, test: str, a: Any, b: Any) -> Any:
    """Emit a 64-bit integer whose bit i is the comparison `test` of lane i; NaN fails it."""
    passed = builder.bitcast(builder.fcmp_ordered(test, a, b), ir.IntType(a.type.count))
    return builder.zext(passed, _INT64)


def _comparison(test: str) -> Any:
    """Return a Numba intrinsic ``compare(a, b)`` for the comparison `test`, such as "<=".

    It takes a vector and a scalar, and gives an integer whose bit i is ``a[i] test b``.
    `_broadcast` repeats the scalar in every lane, and `_bits` emits the comparison and packs its
    results.
    """

    @intrinsic
    def compare(_: Any, a: Any, b: Any) -> Any:
        """Give an integer whose bit i says whether lane i of `a` passes `test` against `b`.

        `b` is a scalar. This returns a Numba intrinsic's signature and its LLVM code generator.
        """

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _bits(builder, test, args[0], _broadcast(context, builder, args[1], b, a))

        return types.int64(a, b), generate

    return compare


at_most, at_least = _comparison("<="), _comparison(">=")


@intrinsic
def no_unroll(_: Any) -> Any:
    """Stop LLVM from unrolling the enclosing loop, by an empty line of assembly.

    For some processors it unrolls so far that the loop's sums no longer fit in registers. The line
    does nothing, but is marked as having a side effect so that LLVM does not delete it.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), generate


@intrinsic
def no_inline(_: Any) -> Any:
    """Stop LLVM from copying the enclosing kernel into its callers, which slows compiling.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), generate


@intrinsic
def scratch(_: Any, rows: Any, columns: Any, dtype: Any) -> Any:
    """Give an uninitialised (rows, columns) matrix on the stack, valid until the kernel returns.

    Call it outside loops, and never return it. It is C-ordered, aligned for vectors, and has no
    reference count (`meminfo`), so it costs no allocation.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """
    kind = types.Array(dtype.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the stack allocation, and a C-ordered Numba array of the type `kind` on it.

        `args` start with the rows and the columns. Strides are in bytes.
        """
        element = context.get_data_type(kind.dtype)
        size = _INT64(context.get_abi_sizeof(element))
        data = builder.alloca(element, builder.mul(args[0], args[1]))
        data.align = VECTOR_BYTES
        array = context.make_array(kind)(context, builder)
        strides = [builder.mul(args[1], size), size]
        populate_array(array, data, list(args[:2]), strides, size, meminfo=None)
        return array._getvalue()

    return kind(types.intp, types.intp, dtype), generate
