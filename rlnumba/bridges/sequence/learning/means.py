"""Step 7, continued: arrays of learners' means, which warn when they are used as a policy.

Rational households at one grid point all make one choice, so a script can take slopes, thresholds
and utility of ``ss.internals[name]["c"]``. Learners at one point differ in their beliefs, and the
array holds their mean. That gives any weighted sum rightly, and nothing else: its slope compares
different learners, and no other array could have both the right level and the right slope.

Users' pickles name the classes here, so they must keep their module and names.
"""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....model.errors import note

_NOT_A_POLICY = (
    "the arrays of choices in internals are means over learners with different beliefs, and are "
    "right only in weighted sums, such as np.vdot(D, c). Their slopes are not MPCs, and shares at "
    "the limit, inequality and utility worked out from them are wrong. Compute such a statistic in "
    "a hetoutput, where it is each learner's own, or from block.panel(ss)"
)
NOT_RECEIVED = (
    "counts on rational choices from the next period on, so it is not what learners will get. For "
    "welfare, return the period's utility from a hetoutput: in a steady state, mean value is its "
    "mean over 1 - beta. block.panel(ss) has it by household"
)

# NumPy's functions that only store, rearrange or check an array, and those that sum it.
_NEUTRAL: set[Any] = {
    np.save,
    np.savez,
    np.savez_compressed,
    np.savetxt,
    np.shape,
    np.ndim,
    np.size,
}
_NEUTRAL |= {np.zeros_like, np.ones_like, np.empty_like, np.full_like, np.result_type}
_NEUTRAL |= {np.min, np.max, np.amin, np.amax, np.isnan, np.isinf, np.isfinite}
_REARRANGING = {np.copy, np.ravel, np.reshape, np.squeeze, np.expand_dims, np.broadcast_to}
_SUMMING: set[Any] = {
    np.sum,
    np.mean,
    np.average,
    np.vdot,
    np.dot,
    np.inner,
    np.tensordot,
    np.einsum,
}
_SUMMING |= {np.matmul, np.vecdot} if hasattr(np, "vecdot") else {np.matmul}
_COMPARING = {np.array_equal, np.allclose, np.isclose, np.equal, np.not_equal}


class _Reading:
    """One look-up of an array in `Internals`, which warns when it ends unless `settle` is called.

    ``np.asarray``, SciPy and Numba take an array's numbers without telling its class. So an array
    that was read, and dropped without any use that `LearnerMeans` saw, may have served as a policy.
    """

    def __init__(self, message: str) -> None:
        self.settle = weakref.finalize(self, note, message).detach


class LearnerMeans(np.ndarray):
    """An outcome's mean over the learners at each grid point. Its numbers are an ordinary array's.

    Sums, and arithmetic that is linear in it, are silent. Any other use gives the same result as an
    ordinary array would, with an `RlnumbaWarning`.

    Attributes
    ----------
    asset_shape
        The lengths of the grid's asset axes, which come last.
    carried
        The outcome's name if it rests on a carried value function, when even its sums warn.
    """

    asset_shape: tuple[int, ...] = ()
    carried: str | None = None
    _reading: _Reading | None = None

    def __array_finalize__(self, source: Any) -> None:
        """Give a view or a copy the attributes of its `source`."""
        if isinstance(source, LearnerMeans):
            vars(self).update(vars(source))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return learner_means, (self._used(), self.asset_shape, self.carried)

    def __deepcopy__(self, memo: Any) -> "LearnerMeans":
        return self._like(self._used().copy())

    def __repr__(self) -> str:
        return repr(self._used())

    def __str__(self) -> str:
        return str(self._used())

    def __getitem__(self, index: Any) -> Any:
        """Select silently by date, income state or a mask. Cutting an asset axis warns."""
        selected = np.asarray(self)[index]
        parts = index if isinstance(index, tuple) else (index,)
        kinds = {np.asarray(x).dtype.kind for x in parts if isinstance(x, list | np.ndarray)}
        whole = selected.shape[-len(self.asset_shape) :] == self.asset_shape
        if kinds == {"b"} or (not kinds and (whole or selected.size == self.size)):
            return self._like(selected, self._reading)
        self._used()
        note(self._message)
        return selected

    def __setitem__(self, index: Any, value: Any) -> None:
        self._used()[index] = value

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        """Apply an elementwise function, or its reduction, and warn unless that is linear.

        The mean of ``x + y``, or of ``x`` times a number fixed at each grid point, is that function
        of the means. So such a result is a `LearnerMeans` too.
        """
        means: list[LearnerMeans] = []
        result = getattr(ufunc, method)(*_unwrapped(args, means), **_unwrapped(kwargs, []))
        scaling = ufunc is np.multiply or (ufunc is np.divide and args[0] is self)
        linear = ufunc in (np.add, np.subtract, np.negative, np.positive)
        if method == "__call__" and (linear or (scaling and len(means) == 1)):
            return max(means or [self], key=lambda x: bool(x.carried))._like(result)
        reduces = {np.add: np.sum, np.minimum: np.min, np.maximum: np.max}
        operation = ufunc if method == "__call__" else reduces.get(ufunc)
        if means and not self._is_right(operation, args, means):
            note(self._message)
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """Apply one of NumPy's other functions, and warn unless means give its result rightly."""
        means: list[LearnerMeans] = []
        result = function(*_unwrapped(args, means), **_unwrapped(kwargs, means))
        if function in _REARRANGING:
            return self._like(result)
        if not self._is_right(function, args, means):
            note(self._message)
        return result

    def dot(self, other: Any, out: Any = None) -> Any:
        return np.dot(self, other, out)

    def _is_right(self, operation: Any, args: Any, means: list["LearnerMeans"]) -> bool:
        """Return whether `operation` on `args`, of which `means` are means, says what it seems to.

        It does if it is a sum that is linear in them, or only stores or checks the array. Equality
        with another whole array, or with infinity, is a check. With a number it is a threshold.
        """
        if operation in _COMPARING:
            first, second = (np.asarray(x) for x in args[:2])
            return first.shape == second.shape or bool(np.isinf(second).all())
        return operation in _NEUTRAL or (
            operation in _SUMMING and len(means) == 1 and not self.carried
        )

    @property
    def _message(self) -> str:
        return f"{self.carried} in internals {NOT_RECEIVED}" if self.carried else _NOT_A_POLICY

    def _used(self) -> np.ndarray:
        """Record that this array's use has been seen, and return it as an ordinary array."""
        if self._reading is not None:
            self._reading.settle()
        return np.asarray(self)

    def _like(self, array: Any, reading: _Reading | None = None) -> Any:
        """Return a view of `array` with this one's attributes and `reading`. A number stays one."""
        if not isinstance(array, np.ndarray):
            return array
        view = learner_means(array, self.asset_shape, self.carried)
        view._reading = reading
        return view


def learner_means(array: Any, asset_shape: tuple[int, ...], carried: str | None) -> LearnerMeans:
    """Return a view of `array` as `LearnerMeans`, with these attributes."""
    view = np.asarray(array).view(LearnerMeans)
    view.asset_shape, view.carried = asset_shape, carried
    return view


def _unwrapped(argument: Any, found: list[LearnerMeans]) -> Any:
    """Return nested arguments with each `LearnerMeans` made ordinary, and append it to `found`."""
    if isinstance(argument, LearnerMeans):
        found.append(argument)
        return argument._used()
    if type(argument) in (list, tuple):
        return type(argument)(_unwrapped(item, found) for item in argument)
    if type(argument) is dict:
        return {name: _unwrapped(item, found) for name, item in argument.items()}
    return argument


class Internals(dict[str, Any]):
    """``ss.internals[name]``: a dict that follows what becomes of each `LearnerMeans` it gives."""

    def __getitem__(self, name: str) -> Any:
        value = super().__getitem__(name)
        if isinstance(value, LearnerMeans):
            return value._like(value, _Reading(value._message))
        return value

    def __or__(self, other: Mapping[str, Any]) -> "Internals":  # type: ignore[override]
        """Merge as dicts do. A dict of means in `other`, such as a stage's, is followed too."""
        merged = Internals(super().__or__(dict(other)))
        for name, value in other.items():
            means: list[LearnerMeans] = []
            if type(value) is dict and _unwrapped(value, means) and means:
                merged[name] = Internals(value)
        return merged
