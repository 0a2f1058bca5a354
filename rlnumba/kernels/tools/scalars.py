"""The processor's instructions on single numbers that Numba has no name for."""

from typing import Any

from .intrinsics import call, intrinsic, ir, types

_INT64 = ir.IntType(64)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Count the bits that are set in a 64-bit integer."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def highest_bit(_: Any, bits: Any) -> Any:
    """Give the position of the highest set bit of a non-zero integer: 63 less its leading zeros.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The one-bit flag 1 promises LLVM that the integer is not zero.
        return builder.sub(_INT64(63), builder.ctlz(args[0], ir.IntType(1)(1)))

    return types.int64(types.int64), generate


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Reinterpret the 64 bits of an integer as a double."""
    double = ir.DoubleType()
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], double)


@intrinsic
def madd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute ``a * b + c`` on doubles, in one instruction where the processor has it.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, "fmuladd.f64", *args)

    return types.float64(*[types.float64] * 3), generate


@intrinsic
def float_bits(_: Any, number: Any) -> Any:
    """Reinterpret the 64 bits of a double as an integer."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], _INT64)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Give the position of the lowest set bit of a non-zero integer: its trailing zeros.

    As a Numba intrinsic, it returns a signature and a function that emits the LLVM code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The one-bit flag 1 promises LLVM that the integer is not zero.
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate
