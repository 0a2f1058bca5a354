"""The processor's instructions on single numbers that Numba has no name for."""

from typing import Any

from .intrinsics import call, intrinsic, ir, types

_INT64 = ir.IntType(64)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def highest_bit(_: Any, bits: Any) -> Any:
    """The position of the highest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(_INT64(63), builder.ctlz(args[0], ir.IntType(1)(1)))

    return types.int64(types.int64), generate


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """The reverse of `float_bits`."""
    double = ir.DoubleType()
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], double)


@intrinsic
def madd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, "fmuladd.f64", *args)

    return types.float64(*[types.float64] * 3), generate


@intrinsic
def float_bits(_: Any, number: Any) -> Any:
    """The bits of a double, as an integer."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], _INT64)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate
