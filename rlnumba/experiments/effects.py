"""Removing fixed effects from a regression's columns, without a dense matrix of dummies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..model.checks import Floats, Ints
from ..model.errors import InputError

MOST_LEVELS = 5000  # of the effects besides households', whose equations are solved as one matrix


def singletons(factors: Sequence[Ints]) -> Any:
    """Return a mask of the singletons: rows that are alone in their level of some fixed effect.

    Each of `factors` has an integer level for every row. An effect fits such a row exactly, so it
    tells nothing. Leaving it out can make another row a singleton, so we count the remaining rows
    of each level again until no more are found.
    """
    alone = np.zeros(len(factors[0]), bool)
    while True:
        updated = alone.copy()
        for codes in factors:
            updated |= np.bincount(codes, ~updated)[codes] == 1
        if updated.sum() == alone.sum():
            return alone
        alone = updated


def _dummy_matrix(codes: Ints) -> Any:
    """Return a sparse matrix with a column for each level present, and a 1 at each row's level."""
    codes = np.unique(codes, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def absorb(columns: Floats, weights: Floats, groups: Ints, factors: Sequence[Ints]) -> int:
    """Replace `columns`, in place, by their weighted least-squares residuals on fixed effects.

    `columns` is ``(rows, variables)``. `groups` (usually households) and each of `factors` have an
    integer level for every row. Returns the number of the factors' effects that are identified,
    given the groups'.

    Let M subtract weighted group means, W be the diagonal matrix of `weights`, and D be the
    factors' dummies, scaled to unit weighted norm. By the Frisch-Waugh-Lovell theorem, the residual
    of X is M X - M D b, where (D' W M D) b = D' W M X. That system has a row for each level of the
    factors and none for the groups, which may therefore be any number. It is singular, so it is
    solved on the eigenvectors whose eigenvalues exceed rounding error (1e-10, on a scale of about
    1). The solution is exact, so the panel need not be balanced.
    """
    group_dummies = _dummy_matrix(groups)
    group_means = (
        sparse.diags_array(1 / (group_dummies.T @ weights))
        @ group_dummies.T
        @ sparse.diags_array(weights)
    )
    columns -= group_dummies @ (group_means @ columns)
    if not factors:
        return 0
    factor_dummies = sparse.hstack([_dummy_matrix(codes) for codes in factors], format="csr")
    if factor_dummies.shape[1] > MOST_LEVELS:
        raise InputError(
            f"the effects other than households' have {factor_dummies.shape[1]:,} levels, and at "
            f"most {MOST_LEVELS:,} are allowed. Is one of them an amount, and so a control?"
        )
    factor_dummies = factor_dummies @ sparse.diags_array((factor_dummies.T @ weights) ** -0.5)
    weighted_sums = factor_dummies.T @ sparse.diags_array(weights)
    normal_matrix = weighted_sums @ factor_dummies - (weighted_sums @ group_dummies) @ (
        group_means @ factor_dummies
    )  # D' W M D
    eigenvalues, eigenvectors = np.linalg.eigh(normal_matrix.toarray())
    identified = eigenvalues > 1e-10
    eigenvalues, eigenvectors = eigenvalues[identified], eigenvectors[:, identified]
    for _ in range(2):  # The second pass removes the rounding error of the first.
        columns -= factor_dummies @ (
            eigenvectors / eigenvalues @ (eigenvectors.T @ (weighted_sums @ columns))
        )
        columns -= group_dummies @ (group_means @ columns)
    return len(eigenvalues)
