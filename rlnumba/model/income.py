"""The income process: a finite Markov chain."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .chains import closed_classes, long_run
from .checks import MAX_STATES, Floats, Ints, floats
from .errors import InputError, note
from .section import Section, setting

ROUNDING = 2e-3  # Published matrices are rounded to three decimals.
LIFE = 160  # periods, over which shares are averaged if households leave states for good
PITTANCE = 2.0**-30  # of the highest level, paid in place of nothing where that is infeasible


@dataclass(frozen=True)
class Income(Section):
    levels: tuple[float, ...] = setting((1.0, 0.472))
    transition: tuple[tuple[float, ...], ...] = setting(((0.9393, 0.0607), (0.392, 0.608)))
    unemployed: int | tuple[int, ...] | None = setting(None, kind=set, low=0)
    initial: tuple[float, ...] | None = setting(None, kind=tuple)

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
        if self.initial is not None:
            object.__setattr__(self, "initial", _shares("income.initial", self.initial, count))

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
        """The most common state other than unemployment, and other than a retirement from it."""
        shares = self.usual()
        if shares[self.jobless_states].any() and not self._long_run[self.jobless_states].any():
            shares[self._long_run > 0] *= 1e-9
        shares[self.jobless_states] = -1
        return int(shares.argmax())

    def stationary(self) -> Floats:
        """The long-run share of each state. Where types never mix, `initial` decides it."""
        return self._long_run.copy()

    def births(self) -> Floats:
        """The share born in each state, with a note if the chain is a poor guide to it."""
        if self.initial is not None:
            return np.array(self.initial)
        shares, remedy = self.stationary(), "Set income.initial, the share born in each state"
        if len(self._classes) > 1:
            groups = ", ".join(f"{shares[c].sum():.1%} in {c.tolist()}" for c in self._classes[:6])
            note(
                f"income.transition has {len(self._classes)} groups of states that never mix, and "
                f"does not say how many households are in each. An arbitrary split is used: "
                f"{groups}{', ...' * (len(self._classes) > 6)}. {remedy}"
            )
        elif len(self._classes[0]) < len(shares):
            note(
                f"income.transition leads in the end to states {self._classes[0].tolist()} and "
                f"never out of them, so every household is born there. {remedy}"
            )
        return shares

    def usual(self) -> Floats:
        """The shares that households live through.

        They are the long-run ones, unless some are born in states that they will leave for good.
        """
        return self._usual.copy()

    def mean(self) -> float:
        """Mean income, at the `usual` shares."""
        return self._mean

    @functools.cached_property
    def _classes(self) -> list[Ints]:
        return closed_classes(np.array(self.transition))

    @functools.cached_property
    def _long_run(self) -> Floats:
        start = None if self.initial is None else np.array(self.initial)
        return long_run(np.array(self.transition), self._classes, start)

    @functools.cached_property
    def _usual(self) -> Floats:
        if self.initial is None or not np.delete(self.initial, np.concatenate(self._classes)).any():
            return self._long_run
        matrix, path = np.array(self.transition), [np.array(self.initial)]
        while len(path) < LIFE:
            path.append(path[-1] @ matrix)
        return np.asarray(np.mean(path, axis=0))

    @functools.cached_property
    def _mean(self) -> float:
        return float(self._usual @ self.levels)

    def with_pittance(self) -> "Income":
        """The same, but states without income pay next to nothing."""
        least = PITTANCE * max(self.levels)
        return dataclasses.replace(self, levels=tuple(level or least for level in self.levels))

    def pessimistic(self, factor: float) -> "Income":
        """The chain with every chance of unemployment times `factor`, rows renormalised."""
        matrix = np.array(self.transition)
        matrix[:, self.jobless_states] *= factor
        matrix /= matrix.sum(axis=1, keepdims=True)
        return dataclasses.replace(self, transition=tuple(map(tuple, matrix)))


def _shares(name: str, values: Any, count: int) -> tuple[float, ...]:
    shares = floats(name, values, ndim=1)
    if len(shares) != count:
        raise InputError(
            f"{name} needs one share for each of the {count} income.levels, not {len(shares)}"
        )
    if shares.min() < 0:
        raise InputError(f"{name} holds a negative share, {shares.min()}")
    gap, problem = abs(shares.sum() - 1), f"{name} sums to {shares.sum():.6g}"
    if gap > ROUNDING:
        raise InputError(f"{problem}, not 1")
    if gap > 1e-6:
        note(f"{problem}; renormalised to 1")
    return tuple((shares / shares.sum() if gap > 1e-12 else shares).tolist())


def from_chain(chain: Any, log: bool | None) -> Income:
    shares = None
    if hasattr(chain, "P"):
        values, matrix = getattr(chain, "state_values", None), chain.P
    elif isinstance(chain, tuple | list) and len(chain) in (2, 3):
        values, matrix = chain[0], chain[-1]
        shares = chain[1] if len(chain) == 3 else None
    else:
        raise InputError("an income chain is a MarkovChain or (levels, [stationary,] transition)")
    if values is None:
        raise InputError("the MarkovChain has no state_values to use as income levels")
    levels = floats("the chain's levels", values, ndim=1)
    if log is None and (log := bool((levels < 0).any())):
        note("the chain has negative values, so they are taken as log income")
    income = Income(
        tuple(np.exp(levels) if log else levels),
        matrix.toarray() if hasattr(matrix, "toarray") else matrix,
    )
    if shares is None:
        return income
    initial = _shares("the chain's distribution", shares, len(levels))
    # Shares that the chain implies are left out, so that they follow a later change to it.
    implied = len(income._classes) == 1 and np.allclose(initial, income.stationary(), 0, 1e-6)
    return income if implied else dataclasses.replace(income, initial=initial)
