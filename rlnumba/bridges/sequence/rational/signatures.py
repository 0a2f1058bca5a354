"""Recognising a model by what it computes, and keeping simulations under that description.

An input's name, ``repr`` or identity does not say what a model will do: an object can change in
place, and a function can read a global variable. So a simulation is kept under a *signature*, a few
weighted means of the arrays that the model's functions return. Two models with the same signature
give the same simulation, whatever their inputs are.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ....model.checks import Floats

ROUNDING = 1e-12  # Signatures from one machine match within this,
PORTABLE = 1e-7  # and those from a file within this, since another machine rounds differently.

Result = TypeVar("Result")


def numeric(value: Any) -> np.ndarray | None:
    """Return a number, or an array or list of numbers, as an array; otherwise None."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biuf" else None


def signature(arrays: Iterable[Any]) -> Floats:
    """Return three weighted means of each of `arrays`, end to end.

    The means are of ``asinh(x)``, so that huge marginal values do not hide other changes. Entries
    that are not finite count as 0. Unlike a hash, the result moves little when the arrays do.
    """
    means = [np.zeros(0)]
    for array in arrays:
        values = np.arcsinh(np.ravel(array), dtype=float)
        values[~np.isfinite(values)] = 0
        means.append(_weights(len(values)) @ values)
    return np.concatenate(means)


@functools.lru_cache(maxsize=32)
def _weights(length: int) -> Floats:
    """Return (3, length) weights: equal ones, and two waves whose periods no grid shares."""
    return np.cos(np.outer([0, 2**0.5, 5**0.5], np.arange(length))) / max(length, 1)


def matches(first: Floats, second: Floats, tolerance: float = ROUNDING) -> bool:
    """Return whether two signatures are equally long, and within `tolerance` in every entry."""
    return first.shape == second.shape and np.abs(first - second).max(initial=0) <= tolerance


class Entry(NamedTuple, Generic[Result]):
    """A result, with what it is the result of."""

    label: str  # what was asked, such as an input's name
    signature: Floats  # of the model that was asked
    tolerance: float
    result: Result


class Store(Generic[Result]):
    """Simulated results of one type, each under a label and a signature, from the oldest."""

    def __init__(self) -> None:
        self.entries: list[Entry[Result]] = []

    def _positions(self, label: str, signature: Floats) -> Iterator[int]:
        for n, entry in enumerate(self.entries):
            if entry.label == label and matches(entry.signature, signature, entry.tolerance):
                yield n

    def get(self, signature: Floats, label: str = "") -> Result | None:
        """Return the oldest result with this `label` whose signature matches, or None."""
        n = next(self._positions(label, signature), None)
        return None if n is None else self.entries[n].result

    def put(self, signature: Floats, result: Result, label: str = "") -> None:
        """Keep `result`, in place of the one that `get` would return, if there is one."""
        n = next(self._positions(label, signature), None)
        if n is None:
            self.entries.append(Entry(label, signature, ROUNDING, result))
        else:
            self.entries[n] = self.entries[n]._replace(result=result)

    def put_first(self, loaded: list[Entry[Result]]) -> None:
        """Put the entries of a file before the present ones, and drop any that they replace."""
        present, self.entries = self.entries, list(loaded)
        self.entries += [old for old in present if self.get(old.signature, old.label) is None]
