"""What a block remembers between calls."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .economy import Economy, Household
from .model import Variables, as_dense

_MAX_ECONOMIES = 512  # that a block remembers
_MAX_CACHES = 4  # So many of them keep their belief grids and Jacobians.


class Economies:
    """The rational steady states that a block has solved, which all its kinds of learner share."""

    def __init__(self, household: Household) -> None:
        self.household = household
        self._solved: dict[bytes, Economy] = {}  # with the most recently used last

    def __call__(self, inputs: Variables, options: Mapping[str, Any]) -> Economy:
        """Return the `Economy` at the block's `inputs` and solver `options`, solving it if new.

        Arrays are copied, so that the caller may change them later. To bound memory, the least
        recently used economy is dropped beyond `_MAX_ECONOMIES`, and only the latest `_MAX_CACHES`
        keep their caches of large arrays.
        """
        named = [(name, comparable(inputs[name])) for name in sorted(inputs)]
        key = hashlib.sha256(repr((named, sorted(options.items()))).encode()).digest()
        economy = self._solved.pop(key, None)
        if economy is None:
            copies = {n: x.copy() if isinstance(x, np.ndarray) else x for n, x in inputs.items()}
            economy = Economy(self.household, copies, options, key)
        self._solved[key] = economy
        if len(self._solved) > _MAX_ECONOMIES:
            del self._solved[next(iter(self._solved))]
        with_caches = [solved for solved in self._solved.values() if solved.cache]
        for older in with_caches[:-_MAX_CACHES]:
            older.cache.clear()
        return economy

    def fix_asset(self, economy: Economy) -> str:
        """Return the learned asset. The first economy decides it, unless the user has."""
        if self.household.asset is None:
            self.household = self.household._replace(asset=economy.preferences.asset)
            others = [key for key, solved in self._solved.items() if solved is not economy]
            for key in others:  # They might choose the other asset.
                del self._solved[key]
        return economy.preferences.asset


def comparable(value: Any) -> Any:
    """Return something to compare and hash in place of an input: its shape and bytes, as floats.

    Adding 0.0 turns -0.0 into 0.0. An input that is not numeric is represented by its ``repr``.
    """
    try:
        dense = as_dense(value)
    except (TypeError, ValueError):
        return repr(value)
    return dense.shape, (dense + 0.0).tobytes()
