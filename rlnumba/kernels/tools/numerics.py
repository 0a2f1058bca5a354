"""Utility, powers and logarithms, with the short cuts that a search needs."""

import math

import numpy as np

from .jit import inline
from .scalars import float_bits, from_bits, madd

ROUGH = 0.006
_POWERS = 2.0 ** (np.arange(128) / 128)


@inline
def utility(consumption: float, risk_aversion: float) -> float:
    if risk_aversion == 1.0:
        return math.log(consumption)
    return math.expm1((1.0 - risk_aversion) * math.log(consumption)) / (1.0 - risk_aversion)


@inline
def power(base: float, exponent: float) -> float:
    return base if exponent == 1.0 else base**exponent


@inline
def inverse_power(base: float, exponent: float) -> float:
    """``base ** -exponent``, sooner for the usual risk aversions and their inverses."""
    if exponent == 1.0:
        return 1.0 / base
    if exponent == 0.0:
        return 1.0
    if exponent == 2.0:
        return 1.0 / (base * base)
    return 1.0 / math.sqrt(base) if exponent == 0.5 else base**-exponent


@inline
def mean_power(growth: float, exponent: float) -> float:
    """The mean of ``x ** -exponent`` from 1 to ``1 + growth``."""
    if abs(growth) * (1.0 + exponent) < 0.012:  # The series is then exact, and sooner.
        a, square = exponent, growth * growth
        c2, c3 = a * (a + 1.0) * (1 / 6), (a + 2.0) * 0.25
        c4, c5 = c2 * c3 * (a + 3.0) * 0.2, (a + 4.0) * (1 / 6)
        c6, c7 = c4 * c5 * (a + 5.0) * (1 / 7), (a + 6.0) * 0.125
        low = madd(square * c2, madd(c3, -growth, 1.0), madd(0.5 * a, -growth, 1.0))
        high = madd(square * c6, madd(c7, -growth, 1.0), c4 * madd(c5, -growth, 1.0))
        return madd(square * square, high, low)
    logarithm, rest = math.log1p(growth), 1.0 - exponent
    return (logarithm if rest == 0 else math.expm1(rest * logarithm) / rest) / growth


@inline
def small_exp(x: float) -> float:
    """`exp`, sooner across a step of the usual savings grid."""
    return 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0))) if abs(x) < 1e-4 else math.exp(x)


@inline
def quick_exp(x: float) -> float:
    """`exp` from 0 to 700, to a few last bits, without the cost of a call."""
    n = int(madd(x, 128 / math.log(2.0), 0.5))
    r = madd(float(n), -math.log(2.0) / 128, x)
    rest = madd(madd(madd(madd(r, 1 / 120, 1 / 24), r, 1 / 6), r, 0.5), r * r, r)
    power = from_bits(float_bits(_POWERS[n & 127]) + (n >> 7 << 52))
    return madd(power, rest, power)


@inline
def rough_log(x: float) -> float:
    """The logarithm of a positive number, to within `ROUGH`."""
    bits = float_bits(x)
    fraction = (bits & (1 << 52) - 1) * 2.0**-52
    return math.log(2.0) * ((bits >> 52) - 1023) + fraction * (0.9334 - 0.24025 * fraction)
