"""Utility, powers and logarithms, with the short cuts that a search needs."""

import math

import numpy as np

from .jit import inline
from .scalars import float_bits, from_bits, madd

ROUGH = 0.006  # the most by which `rough_log` errs
_POWERS = 2.0 ** (np.arange(128) / 128)


@inline
def utility(consumption: float, risk_aversion: float) -> float:
    """Return CRRA utility ``(c ** (1 - gamma) - 1) / (1 - gamma)``, which is log c at gamma = 1."""
    if risk_aversion == 1.0:
        return math.log(consumption)
    return math.expm1((1.0 - risk_aversion) * math.log(consumption)) / (1.0 - risk_aversion)


@inline
def power(base: float, exponent: float) -> float:
    """Return ``base ** exponent``, without the slow call where the exponent is 1."""
    return base if exponent == 1.0 else base**exponent


@inline
def inverse_power(base: float, exponent: float) -> float:
    """Return ``base ** -exponent``, faster for the usual risk aversions and their inverses."""
    if exponent == 1.0:
        return 1.0 / base
    if exponent == 0.0:
        return 1.0
    if exponent == 2.0:
        return 1.0 / (base * base)
    return 1.0 / math.sqrt(base) if exponent == 0.5 else base**-exponent


@inline
def mean_power(growth: float, exponent: float) -> float:
    """Return the mean of ``x ** -exponent`` for x from 1 to ``1 + growth``.

    With g the growth and a the exponent, that is ``((1 + g) ** (1 - a) - 1) / ((1 - a) * g)``, or
    ``log(1 + g) / g`` at a = 1. For small g it is faster, and as exact, to sum the Taylor series
    ``(-g) ** n * a (a + 1) ... (a + n - 1) / (n + 1)!`` up to n = 7. Its terms are taken in pairs:
    c2, c4 and c6 are the coefficients of the even ones, and c3, c5 and c7 the ratio of each odd
    coefficient to the one before. ``madd(x, y, z)`` is ``x * y + z``.
    """
    if abs(growth) * (1.0 + exponent) < 0.012:  # The terms left out are then below rounding.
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
    """Return ``exp(x)``, by its cubic Taylor series where that is exact to rounding."""
    return 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0))) if abs(x) < 1e-4 else math.exp(x)


@inline
def quick_exp(x: float) -> float:
    """Return ``exp(x)`` for x from 0 to 700, to a few last bits, without the cost of a call.

    It writes ``x = n * log(2) / 128 + r``, with n the nearest integer, so that
    ``exp(x) = 2 ** (n / 128) * exp(r)``. `_POWERS` tabulates ``2 ** (k / 128)`` for k below 128,
    and the whole powers ``n >> 7`` are added to that double's exponent, which starts at bit 52.
    `rest` is ``exp(r) - 1`` by its Taylor series up to r**5. ``madd(a, b, c)`` is ``a * b + c``.
    """
    n = int(madd(x, 128 / math.log(2.0), 0.5))
    r = madd(float(n), -math.log(2.0) / 128, x)
    rest = madd(madd(madd(madd(r, 1 / 120, 1 / 24), r, 1 / 6), r, 0.5), r * r, r)
    power = from_bits(float_bits(_POWERS[n & 127]) + ((n >> 7) << 52))
    return madd(power, rest, power)


@inline
def rough_log(x: float) -> float:
    """Return the logarithm of a positive number, to within `ROUGH` (0.006), from its bits.

    A double is ``2 ** e * (1 + fraction)``, with e + 1023 in the bits above the fraction's 52. A
    fitted quadratic stands in for ``log(1 + fraction)``.
    """
    bits = float_bits(x)
    fraction = (bits & ((1 << 52) - 1)) * 2.0**-52
    return math.log(2.0) * ((bits >> 52) - 1023) + fraction * (0.9334 - 0.24025 * fraction)
