"""The rational steady states that a block remembers, and the test that they still hold."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .economy import Economy, Household
from .model import Variables
from .signatures import numeric

_MAX_ECONOMIES = 512  # that a block remembers
_MAX_CACHES = 4  # So many of them keep their belief grids and Jacobians.


class Economies:
    """The rational steady states that a block has solved, which all its kinds of learner share."""

    def __init__(self, household: Household) -> None:
        self.household = household
        # Each has the hash of its numeric inputs and options. The most recently used is last.
        self._solved: list[tuple[bytes, Economy]] = []
        self._checked: list[Economy] = []  # those found to hold during the present call

    def begin_call(self) -> None:
        """Note that the user's code has run, and so may have changed what the model computes."""
        self._checked = []

    @property
    def latest(self) -> Economy | None:
        """The economy that was used last, if any was."""
        return self._solved[-1][1] if self._solved else None

    def __call__(self, inputs: Variables, options: Mapping[str, Any]) -> Economy:
        """Return the `Economy` at the block's `inputs` and solver `options`, solving it if new.

        Equal numbers only suggest a remembered solution. It is used if the model's functions, run
        again at `inputs`, give what they gave (`Economy.renewed`). Arrays are copied, so that the
        caller may change them later. To bound memory, the least recently used economy is dropped
        beyond `_MAX_ECONOMIES`, and only the latest `_MAX_CACHES` keep their large arrays.
        """
        inputs = {n: x.copy() if isinstance(x, np.ndarray) else x for n, x in inputs.items()}
        digest, economy = _hash_numbers(inputs, options), None
        for n in reversed(range(len(self._solved))):
            if self._solved[n][0] == digest:
                economy = self._still_holding(self._solved[n][1], inputs)
                if economy is not None:
                    del self._solved[n]
                    break
        if economy is None:
            economy = Economy(self.household, inputs, options)
        if economy not in self._checked:
            self._checked.append(economy)
        self._solved = [*self._solved[1 - _MAX_ECONOMIES :], (digest, economy)]
        for older in [solved for _, solved in self._solved if solved.cache][:-_MAX_CACHES]:
            older.cache.clear()
        return economy

    def _still_holding(self, economy: Economy, inputs: Variables) -> Economy | None:
        """Return `economy`, or a copy of it with `inputs`, or None if it does not solve them.

        The inputs that are numbers are known to be its own. Within one call to the block nothing
        else can have changed, so an economy that was checked with the same objects is not again.
        """
        objects = [name for name, value in inputs.items() if numeric(value) is None]
        if economy in self._checked and all(inputs[x] is economy.inputs[x] for x in objects):
            return economy
        return economy.renewed(inputs)

    def fix_asset(self, economy: Economy) -> str:
        """Return the learned asset. The first economy decides it, unless the user has."""
        if self.household.asset is None:
            self.use_asset(economy.preferences.asset, economy)
        return economy.preferences.asset

    def use_asset(self, asset: str, keep: Economy | None = None) -> None:
        """Make `asset` the learned one. Economies that might choose another are dropped."""
        if self.household.asset != asset:
            self.household = self.household._replace(asset=asset)
            self._solved = [pair for pair in self._solved if pair[1] is keep]


def _hash_numbers(inputs: Variables, options: Mapping[str, Any]) -> bytes:
    """Return a hash of the solver's `options`, and of the `inputs` that are numbers or arrays."""
    digest = hashlib.sha256(repr(sorted(options.items())).encode())
    for name in sorted(inputs):
        array = numeric(inputs[name])
        if array is not None:
            # Adding 0.0 turns -0.0 into 0.0.
            digest.update(f"{name}{array.shape}".encode() + (array.astype(float) + 0.0).tobytes())
    return digest.digest()
