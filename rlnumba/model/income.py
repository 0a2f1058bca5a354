"""The income process: a finite Markov chain."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import MAX_STATES, Floats, floats
from .errors import InputError, note
from .section import Section, setting

ROUNDING = 2e-3  # Published matrices are rounded to three decimals.


@dataclass(frozen=True)
class Income(Section):
    levels: tuple[float, ...] = setting((1.0, 0.472))
    transition: tuple[tuple[float, ...], ...] = setting(((0.9393, 0.0607), (0.392, 0.608)))
    unemployed: int | tuple[int, ...] | None = setting(None, kind=set, low=0)

    def check(self) -> None:
        count, matrix = len(self.levels), np.array(self.transition)
        if not 1 <= count <= MAX_STATES:
            raise InputError(f"income.levels has {count} states; the limit is 1 to {MAX_STATES}")
        if matrix.shape != (count, count):
            raise InputError(
                f"income.transition must be {count} by {count} to match income.levels, "
                f"but its shape is {matrix.shape}"
            )
        if min(self.levels) < 0:
            raise InputError(f"income.levels holds a negative income, {min(self.levels)}")
        if not 0 <= max(self.jobless_states, default=-1) < count:
            raise InputError(f"income.unemployed must index income.levels, from 0 to {count - 1}")
        if matrix.min() < 0:
            raise InputError(f"income.transition holds a negative probability, {matrix.min()}")
        sums = matrix.sum(axis=1)
        row = int(np.abs(sums - 1).argmax())
        gap, problem = abs(sums[row] - 1), f"income.transition row {row} sums to {sums[row]:.6g}"
        if gap > ROUNDING:
            if np.abs(matrix.sum(axis=0) - 1).max() <= ROUNDING:
                raise InputError(
                    f"{problem} but the columns sum to 1: the matrix looks transposed. "
                    "transition[i][j] is the chance of moving from state i to state j"
                )
            raise InputError(f"{problem}, not 1")
        if gap > 1e-12:
            object.__setattr__(self, "transition", tuple(map(tuple, (matrix.T / sums).T.tolist())))
        if gap > 1e-6:
            note(f"{problem}; renormalised to 1")

    @property
    def jobless_states(self) -> list[int]:
        """The states that count as unemployment: unless set, those with the lowest income."""
        if self.unemployed is None:
            return np.flatnonzero(np.equal(self.levels, min(self.levels))).tolist()
        return np.atleast_1d(self.unemployed).tolist()

    @property
    def jobless_state(self) -> int:
        """The one of them that figures show: where job loss most often leads."""
        chances = np.array(self.transition)[self.employed_state, self.jobless_states]
        return self.jobless_states[int(chances.argmax())]

    @property
    def employed_state(self) -> int:
        """The most common state other than unemployment."""
        shares = self.stationary()
        shares[self.jobless_states] = -1
        return int(shares.argmax())

    def stationary(self) -> Floats:
        """The long-run share of each state."""
        count = len(self.levels)
        system = np.vstack([np.array(self.transition).T - np.eye(count), np.ones(count)])
        shares = np.linalg.lstsq(system, np.eye(count + 1)[-1], rcond=None)[0].clip(min=0)
        return np.asarray(shares / shares.sum(), dtype=np.float64)

    def mean(self) -> float:
        return self._mean

    @functools.cached_property
    def _mean(self) -> float:
        return float(self.stationary() @ self.levels)

    def pessimistic(self, factor: float) -> "Income":
        """The chain with every chance of unemployment times `factor`, rows renormalised."""
        matrix = np.array(self.transition)
        matrix[:, self.jobless_states] *= factor
        matrix /= matrix.sum(axis=1, keepdims=True)
        return Income(self.levels, tuple(map(tuple, matrix)), self.unemployed)


def from_chain(chain: Any, log: bool | None) -> Income:
    if hasattr(chain, "P"):
        values, matrix = getattr(chain, "state_values", None), chain.P
    elif isinstance(chain, tuple | list) and len(chain) in (2, 3):
        values, matrix = chain[0], chain[-1]
    else:
        raise InputError("an income chain is a MarkovChain or (levels, [stationary,] transition)")
    if values is None:
        raise InputError("the MarkovChain has no state_values to use as income levels")
    levels = floats("the chain's levels", values, ndim=1)
    if log is None and (log := bool((levels < 0).any())):
        note("the chain has negative values, so they are taken as log income")
    return Income(
        tuple(np.exp(levels) if log else levels),
        matrix.toarray() if hasattr(matrix, "toarray") else matrix,
    )
