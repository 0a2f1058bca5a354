"""The long-run distribution and the roots of a finite Markov chain, irreducible or not."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from .checks import Floats, Ints


def _reachable(matrix: Floats) -> Any:
    """Return, by Warshall's algorithm, whether state j can be reached from i, as ``[i, j]``."""
    reachable = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    for via in range(len(matrix)):
        reachable |= reachable[:, via, None] & reachable[via]
    return reachable


def closed_classes(matrix: Floats) -> list[Ints]:
    """Return the closed communicating classes of a Markov chain, each as an array of states.

    ``matrix[i, j]`` is the probability of moving from state i to state j, and
    ``reachable[i, j]`` says whether j can be reached from i in any number of steps. A state is in
    a closed class if every state that it reaches leads back to it. Its class is then all that it
    reaches, and is identified by its lowest state, which also orders the list.
    """
    reachable = _reachable(matrix)
    closed = (reachable <= reachable.T).all(axis=1)
    return [
        np.flatnonzero(reachable[first]) for first in np.unique(reachable[closed].argmax(axis=1))
    ]


def invariant(matrix: Floats) -> Floats:
    """Return a stationary distribution p of the chain whose row i is the distribution after state
    i.

    It solves ``p @ matrix = p`` and ``sum(p) = 1`` together by least squares. If there are several
    solutions, that gives the one with the least sum of squares. Clipping and dividing by the sum
    only remove rounding error.
    """
    count = len(matrix)
    system = np.vstack([matrix.T - np.eye(count), np.ones(count)])
    shares = np.linalg.lstsq(system, np.eye(count + 1)[-1], rcond=None)[0].clip(min=0)
    return np.asarray(shares / shares.sum(), dtype=np.float64)


def long_run(matrix: Floats, classes: list[Ints], start: Floats | None) -> Floats:
    """Return the long-run share of each state of a Markov chain that starts from the shares
    `start`.

    ``matrix[i, j]`` is the probability of moving from i to j, and `classes` lists the states of
    each closed class. All other states are transient, and get a share of 0. If there is one class
    the start is irrelevant, and if `start` is None it is unknown; `invariant`, which returns a
    stationary distribution of a matrix, then gives the answer.

    Otherwise the expected visits to transient states solve ``visits = start + visits @ Q``, where Q
    is the matrix among those states. A class ends up with the mass that starts in it plus the mass
    that flows in from those visits, spread by the class's stationary distribution.
    """
    transient = np.setdiff1d(np.arange(len(matrix)), np.concatenate(classes))
    if start is None or len(classes) == 1:
        shares = invariant(matrix)
        shares[transient] = 0
        return shares
    among_transient = matrix[np.ix_(transient, transient)]
    visits = np.linalg.solve(np.eye(len(transient)) - among_transient.T, start[transient])
    arrivals, shares = start + visits @ matrix[transient], np.zeros(len(matrix))
    for states in classes:
        shares[states] = arrivals[states].sum() * invariant(matrix[np.ix_(states, states)])
    return shares


def stochastic_power(matrix: Floats, exponent: Fraction) -> Floats | None:
    """Return a transition matrix Q that is `matrix` to the power p/q, or None if we find none.

    Each candidate root loses its imaginary parts, its negative entries and any moves that the chain
    can never make, all of which may be rounding error. It is accepted only if Q^q is then still
    ``matrix``^p to within 1e-9, so the result is never just an approximation.
    """
    target = np.linalg.matrix_power(matrix, exponent.numerator)
    if exponent.denominator == 1:
        return target
    for candidate in _candidate_powers(matrix, exponent):
        root = np.nan_to_num(candidate.real).clip(0, 1) * _reachable(matrix)
        if root.sum(axis=1).min() > 0:
            root /= root.sum(axis=1, keepdims=True)
            if np.abs(np.linalg.matrix_power(root, exponent.denominator) - target).max() < 1e-9:
                return np.asarray(root, np.float64)
    return None


def _candidate_powers(matrix: Floats, exponent: Fraction) -> Iterator[Any]:
    """Yield matrices, which may be complex, whose q-th power should be `matrix` to the power p.

    The first is V Λ^(p/q) V⁻¹, from the eigenvalues Λ and eigenvectors V. It takes principal roots,
    except that a negative eigenvalue gets its real root if q is odd. The second is SciPy's
    principal power, which also serves a matrix that has too few eigenvectors.
    """
    values, vectors = np.linalg.eig(matrix)
    values = np.where(np.abs(values) < 1e-13, 0, values).astype(complex)  # Roots magnify rounding.
    powers = values ** float(exponent)
    if exponent.denominator % 2:
        negative = (values.real < 0) & (np.abs(values.imag) < 1e-13)
        powers[negative] = (-1) ** exponent.numerator * np.abs(powers[negative])
    yield (vectors * powers) @ np.linalg.pinv(vectors)

    from scipy.linalg import fractional_matrix_power  # It is slow to load, and seldom needed.

    yield fractional_matrix_power(matrix, float(exponent))
