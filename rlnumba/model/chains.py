"""Where a finite Markov chain ends up."""

import numpy as np

from .checks import Floats, Ints


def closed_classes(matrix: Floats) -> list[Ints]:
    """The groups of states that lead to each other, and that nobody leaves."""
    reach = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    for middle in range(len(matrix)):
        reach |= reach[:, middle, None] & reach[middle]
    closed = (reach <= reach.T).all(axis=1)
    return [np.flatnonzero(reach[first]) for first in np.unique(reach[closed].argmax(axis=1))]


def invariant(matrix: Floats) -> Floats:
    """Shares that the chain keeps as they are. Of several, those with the least sum of squares."""
    count = len(matrix)
    system = np.vstack([matrix.T - np.eye(count), np.ones(count)])
    shares = np.linalg.lstsq(system, np.eye(count + 1)[-1], rcond=None)[0].clip(min=0)
    return np.asarray(shares / shares.sum(), dtype=np.float64)


def long_run(matrix: Floats, classes: list[Ints], start: Floats | None) -> Floats:
    """The shares that `start` leads to, or without one those of `invariant`."""
    passing = np.setdiff1d(np.arange(len(matrix)), np.concatenate(classes))
    if start is None or len(classes) == 1:
        shares = invariant(matrix)
        shares[passing] = 0
        return shares
    staying = matrix[np.ix_(passing, passing)]
    visits = np.linalg.solve(np.eye(len(passing)) - staying.T, start[passing])
    arrivals, shares = start + visits @ matrix[passing], np.zeros(len(matrix))
    for states in classes:
        shares[states] = arrivals[states].sum() * invariant(matrix[np.ix_(states, states)])
    return shares
