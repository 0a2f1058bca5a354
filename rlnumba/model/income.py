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

ROUNDING_TOLERANCE = 2e-3  # Published matrices are rounded to three decimals.
# Forty years of quarters. Shares are averaged over them if households leave some states for good.
AVERAGING_PERIODS = 160
# The income floor, as a share of the highest income. It replaces an income of 0 if a household at
# the borrowing limit would otherwise have nothing to consume.
INCOME_FLOOR = 2.0**-30


@dataclass(frozen=True)
class Income(Section):
    """The settings ``income.*``: a Markov chain over income states.

    Attributes
    ----------
    levels
        Income in each state. A *state* is an index into this tuple.
    transition
        ``transition[i][j]`` is the probability of moving from state i to state j.
    unemployed
        The state or states that count as unemployment. If None, those with the lowest income.
    initial
        The share of households born in each state. If None, the stationary distribution.
    """

    levels: tuple[float, ...] = setting((1.0, 0.472))
    transition: tuple[tuple[float, ...], ...] = setting(((0.9393, 0.0607), (0.392, 0.608)))
    unemployed: int | tuple[int, ...] | None = setting(None, kind=set, low=0)
    initial: tuple[float, ...] | None = setting(None, kind=tuple)

    def check(self) -> None:
        """Raise `InputError` unless the fields describe a Markov chain, and make its rows sum to 1.

        `levels` must be non-negative, `transition` a matching square matrix of probabilities, and
        the unemployed states valid indices. A row may miss 1 by `ROUNDING_TOLERANCE` (0.002), as
        published matrices do. Rows are then divided by their sums, with a warning if the gap is
        above 1e-6. Gaps up to 1e-12 are left, so that checking a checked matrix changes no bit.
        `_checked_shares` treats `initial`, the shares at birth, in the same way. The dataclass is
        frozen, so fields are set through ``object.__setattr__``.
        """
        count = len(self.levels)
        matrix = np.array(self.transition)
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
        row_sums = matrix.sum(axis=1)
        worst_row = int(np.abs(row_sums - 1).argmax())
        gap = abs(row_sums[worst_row] - 1)
        problem = f"income.transition row {worst_row} sums to {row_sums[worst_row]:.6g}"
        if gap > ROUNDING_TOLERANCE:
            if np.abs(matrix.sum(axis=0) - 1).max() <= ROUNDING_TOLERANCE:
                raise InputError(
                    f"{problem} but the columns sum to 1: the matrix looks transposed. "
                    "transition[i][j] is the chance of moving from state i to state j"
                )
            raise InputError(f"{problem}, not 1")
        if gap > 1e-12:
            object.__setattr__(
                self, "transition", tuple(map(tuple, (matrix.T / row_sums).T.tolist()))
            )
        if gap > 1e-6:
            note(f"{problem}; renormalised to 1")
        if self.initial is not None:
            object.__setattr__(
                self, "initial", _checked_shares("income.initial", self.initial, count)
            )

    @property
    def jobless_states(self) -> list[int]:
        """The states that count as unemployment: unless set, those with the lowest income."""
        if self.unemployed is None:
            return np.flatnonzero(np.equal(self.levels, min(self.levels))).tolist()
        return np.atleast_1d(self.unemployed).tolist()

    @property
    def jobless_state(self) -> int:
        """The unemployed state that figures show: the likeliest one after `employed_state`."""
        probabilities = np.array(self.transition)[self.employed_state, self.jobless_states]
        return self.jobless_states[int(probabilities.argmax())]

    @property
    def employed_state(self) -> int:
        """The state that stands for employment: the most common one that is not unemployment.

        `usual` gives the share of time spent in each state, and `_long_run` the stationary shares.
        If households are sometimes unemployed but never in the long run, they end in an absorbing
        state such as retirement. The long-run states are then scaled by 1e-9, so that one is picked
        only if no working state is ever visited. A share of -1 rules out the `jobless_states`.
        """
        shares = self.usual()
        if shares[self.jobless_states].any() and not self._long_run[self.jobless_states].any():
            shares[self._long_run > 0] *= 1e-9
        shares[self.jobless_states] = -1
        return int(shares.argmax())

    def stationary(self) -> Floats:
        """Return each state's long-run share. If some states never mix, `initial` decides it."""
        return self._long_run.copy()

    def births(self) -> Floats:
        """Return the share of households born in each income state: `initial`, if it is set.

        Otherwise return the stationary distribution, and warn (`note`) in the two cases where it is
        a poor guess. `_classes` lists the states of each closed class of the chain. With several
        classes the split between them is arbitrary, and the warning shows up to six. With one class
        that leaves some states out, nobody is ever in those states.
        """
        if self.initial is not None:
            return np.array(self.initial)
        shares = self.stationary()
        remedy = "Set income.initial, the share born in each state"
        if len(self._classes) > 1:
            groups = ", ".join(
                f"{shares[states].sum():.1%} in {states.tolist()}" for states in self._classes[:6]
            )
            note(
                f"income.transition has {len(self._classes)} groups of states that never mix, and "
                f"does not say how many households are in each. An arbitrary split is used: "
                f"{groups}{', ...' if len(self._classes) > 6 else ''}. {remedy}"
            )
        elif len(self._classes[0]) < len(shares):
            note(
                f"income.transition leads in the end to states {self._classes[0].tolist()} and "
                f"never out of them, so every household is born there. {remedy}"
            )
        return shares

    def usual(self) -> Floats:
        """Return the share of a typical life that is spent in each income state.

        These are the long-run shares, unless some households are born in states that they will
        leave for good. They are then averages over the first `AVERAGING_PERIODS` of life.
        """
        return self._usual.copy()

    def mean(self) -> float:
        """Return mean income, weighting each state by the share of life spent in it (`usual`)."""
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
        """The share of a typical life spent in each income state, with shape (states,).

        `initial` holds the shares at birth, and `_classes` the states of each closed class. If
        nobody is born outside those classes, the stationary shares `_long_run` are used. Otherwise
        they would leave out states that households pass through, such as work before retirement, so
        the result is the mean of ``initial @ transition ** t`` over the first `AVERAGING_PERIODS`
        (160) ages t.
        """
        if self.initial is None or not np.delete(self.initial, np.concatenate(self._classes)).any():
            return self._long_run
        matrix = np.array(self.transition)
        shares_by_age = [np.array(self.initial)]
        while len(shares_by_age) < AVERAGING_PERIODS:
            shares_by_age.append(shares_by_age[-1] @ matrix)
        return np.asarray(np.mean(shares_by_age, axis=0))

    @functools.cached_property
    def _mean(self) -> float:
        return float(self._usual @ self.levels)

    def with_income_floor(self) -> "Income":
        """Return a copy in which each income of 0 is replaced by 2⁻³⁰ of the highest income."""
        floor = INCOME_FLOOR * max(self.levels)
        return dataclasses.replace(self, levels=tuple(level or floor for level in self.levels))

    def pessimistic(self, factor: float) -> "Income":
        """Return the income process that a pessimist believes in.

        Every probability of moving into one of the `jobless_states`, which are columns of the
        transition matrix, is multiplied by `factor`. Each row is then divided by its sum.
        """
        matrix = np.array(self.transition)
        matrix[:, self.jobless_states] *= factor
        matrix /= matrix.sum(axis=1, keepdims=True)
        return dataclasses.replace(self, transition=tuple(map(tuple, matrix)))


def _checked_shares(name: str, values: Any, count: int) -> tuple[float, ...]:
    """Return `values` as a distribution over `count` income states, or raise `InputError`.

    `name` is what messages call it. The shares must be non-negative and sum to 1 within
    `ROUNDING_TOLERANCE` (0.002), which allows for rounded published numbers. They are divided by
    their sum, with a warning (`note`) if it is off by over 1e-6. A gap up to 1e-12 is left, so that
    checking the result again changes no bit.
    """
    shares = floats(name, values, ndim=1)
    if len(shares) != count:
        raise InputError(
            f"{name} needs one share for each of the {count} income.levels, not {len(shares)}"
        )
    if shares.min() < 0:
        raise InputError(f"{name} holds a negative share, {shares.min()}")
    gap = abs(shares.sum() - 1)
    problem = f"{name} sums to {shares.sum():.6g}"
    if gap > ROUNDING_TOLERANCE:
        raise InputError(f"{problem}, not 1")
    if gap > 1e-6:
        note(f"{problem}; renormalised to 1")
    return tuple((shares / shares.sum() if gap > 1e-12 else shares).tolist())


def from_chain(chain: Any, log: bool | None) -> Income:
    """Return the `Income` that another package's Markov chain describes.

    `chain` is a QuantEcon ``MarkovChain``, with the matrix `P` (which may be sparse) and
    `state_values`, or a tuple ``(values, matrix)`` or ``(values, shares, matrix)``. Income is the
    exponential of the values if `log` is true. If `log` is None, it is taken to be true when any
    value is negative, with a warning (`note`).

    The shares become the distribution at birth, `initial`, unless they are within 1e-6 of the
    chain's only stationary distribution. It has only one if `_classes`, its closed classes, has one
    entry.
    """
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
    if log is None and (levels < 0).any():
        log = True
        note("the chain has negative values, so they are taken as log income")
    income = Income(
        tuple(np.exp(levels) if log else levels),
        matrix.toarray() if hasattr(matrix, "toarray") else matrix,
    )
    if shares is None:
        return income
    initial = _checked_shares("the chain's distribution", shares, len(levels))
    # Shares that the chain implies are left out, so that they follow a later change to it.
    # The 0 and 1e-6 are the relative and absolute tolerances.
    implied = len(income._classes) == 1 and np.allclose(initial, income.stationary(), 0, 1e-6)
    return income if implied else dataclasses.replace(income, initial=initial)
