"""Turning what users pass into clean numbers and arrays, or into an error that names it."""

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
    """A finite number in ``[low, high]``."""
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
    """A whole number in ``[low, high]``."""
    if not number(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(value)


def checked_threads(threads: Any) -> int | None:
    """A number of threads, or `None` for all."""
    return None if threads is None else integer("threads", threads, 1)


def floats(name: str, values: ArrayLike, ndim: int | None = None) -> Floats:
    """A new C-ordered float64 array of finite numbers."""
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
        where = np.argwhere(~np.isfinite(array))[0].tolist() if array.ndim else ""
        raise InputError(f"{name}{where} is NaN or infinite")
    return array


def one_or_each(name: str, values: ArrayLike, count: int) -> Floats:
    """A scalar, or one number for each of `count` households."""
    array = floats(name, values)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} must be a scalar or have shape ({count},), not {array.shape}")
    return array


def per_household(name: str, values: ArrayLike, count: int) -> Floats:
    """One number for each of `count` households; a scalar serves them all."""
    return np.full(count, one_or_each(name, values, count))


def state_indices(name: str, values: ArrayLike, states: int) -> Ints:
    """Whole numbers that index the income levels."""
    array = floats(name, values)
    wrong = (array != np.floor(array)) | (array < 0) | (array >= states)
    if wrong.any():
        where = np.argwhere(wrong)[0].tolist() if array.ndim else ""
        raise InputError(
            f"{name}{where} is {array[wrong][0]:g}, but a state is a whole number from 0 to "
            f"{states - 1} that indexes income.levels"
        )
    return array.astype(np.int64)
