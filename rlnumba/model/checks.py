"""Check users' arguments: return clean numbers and arrays, or raise an error that names one."""

import math
import numbers
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_STATES = 500
MAX_AGENTS = 10**9
MAX_PERIODS = 10**6


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite real number in ``[low, high]``.

    Otherwise raise an `InputError` that calls it `name`. True and False are refused, although
    Python counts them as numbers. Finiteness is tested against ±1e300 because that also refuses
    NaN, and an integer too large to convert to a float. Only NaN differs from itself.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not -1e300 < cast(float, value) < 1e300:
        raise InputError(
            f"{name} must be a finite number, not {'NaN' if value != value else value}"
        )
    if float(value) < low:
        raise InputError(f"{name} must be at least {low:,}, not {value}")
    if float(value) > high:
        raise InputError(f"{name} is {value:,}, above the limit of {high:,}")
    return float(value)


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Return `value` as an int if it is whole and in ``[low, high]``, or raise `InputError`."""
    if not number(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(value)


def checked_threads(threads: Any) -> int | None:
    """Return `threads` as a positive int, or None, which stands for all cores."""
    return None if threads is None else integer("threads", threads, 1)


def floats(name: str, values: ArrayLike, ndim: int | None = None) -> Floats:
    """Return a copy of `values` as a C-ordered float64 array of finite numbers.

    Raise an `InputError` that calls the array `name` if it is ragged or not real, if `ndim` is
    given and is not its number of dimensions, or if it holds a NaN or an infinity, in which case
    the message gives the first one's index. The dtype kinds "biufO" are booleans, signed and
    unsigned integers, floats and Python objects; text and complex numbers are refused.
    """
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}")
    if not np.isfinite(array).all():
        position = np.argwhere(~np.isfinite(array))[0].tolist() if array.ndim else ""
        raise InputError(f"{name}{position} is NaN or infinite")
    return array


def one_or_each(name: str, values: ArrayLike, count: int) -> Floats:
    """Return `values` as a finite array of shape () or ``(count,)``, or raise `InputError`."""
    array = floats(name, values)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} must be a scalar or have shape ({count},), not {array.shape}")
    return array


def per_household(name: str, values: ArrayLike, count: int) -> Floats:
    """Return one number for each of `count` households. A scalar is repeated for all of them."""
    return np.full(count, one_or_each(name, values, count))


def state_indices(name: str, values: ArrayLike, states: int) -> Ints:
    """Return `values` as an int64 array of income states, in the same shape.

    A state is an index into ``income.levels``, whose length is `states`. `floats` converts to
    finite float64 numbers. If any is fractional or outside 0 to ``states - 1``, raise an
    `InputError` that gives the argument's `name` and the first such entry's index and value.
    """
    array = floats(name, values)
    invalid = (array != np.floor(array)) | (array < 0) | (array >= states)
    if invalid.any():
        position = np.argwhere(invalid)[0].tolist() if array.ndim else ""
        raise InputError(
            f"{name}{position} is {array[invalid][0]:g}, but a state is a whole number from 0 to "
            f"{states - 1} that indexes income.levels"
        )
    return array.astype(np.int64)
