"""Removing fixed effects from a regression's columns, without a dense matrix of dummies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..model.checks import Floats, Ints
from ..model.errors import InputError

MOST_LEVELS = 5000  # of the effects besides the largest, whose equations are solved as one matrix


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


def _is_nested(codes: Ints, groups: Ints) -> bool:
    """Return whether all the rows of each level in `codes` are in the same one of `groups`."""
    group_of_level = np.zeros(codes.max() + 1, groups.dtype)
    group_of_level[codes] = groups
    return bool((group_of_level[codes] == groups).all())


class _Projection:
    """The weighted least-squares projection on the dummies of some fixed effects.

    Each of `factors` has an integer level for every row. The one with the most levels, usually the
    household, gives the *groups*. A factor that is constant within the groups adds nothing.

    Let M subtract weighted group means, W be the diagonal matrix of `weights`, and D be the other
    factors' dummies, scaled to unit weighted norm. By the Frisch-Waugh-Lovell theorem, the residual
    of X is M X - M D b, where (D' W M D) b = D' W M X. That system has a row for each level of the
    other factors and none for the groups, which may therefore be any number. It is singular, so it
    is solved on the eigenvectors whose eigenvalues exceed rounding error (1e-10, on a scale of
    about 1). The solution is exact, so the panel need not be balanced.

    `root` times its transpose is the pseudo-inverse of D' W M D. `rank` counts the effects that are
    identified, including the constant.
    """

    def __init__(self, factors: Sequence[Ints], weights: Floats) -> None:
        groups = max(factors, key=lambda codes: np.count_nonzero(np.bincount(codes)))
        self.weights, self.groups = weights, np.unique(groups, return_inverse=True)[1]
        self.group_weights = np.bincount(self.groups, weights)
        self.rank = len(self.group_weights)
        self.dummies: Any = None
        if others := [_dummy_matrix(codes) for codes in factors if not _is_nested(groups, codes)]:
            self._solve(sparse.hstack(others, format="csr"))

    def _solve(self, dummies: Any) -> None:
        """Store D, its group means and `root`, given the other factors' sparse 0/1 `dummies`."""
        if dummies.shape[1] > MOST_LEVELS:
            raise InputError(
                f"the effects other than the largest have {dummies.shape[1]:,} levels, and at "
                f"most {MOST_LEVELS:,} are allowed. Is one of them an amount, and so a control?"
            )
        self.dummies = dummies @ sparse.diags_array((dummies.T @ self.weights) ** -0.5)
        weighted = sparse.diags_array(self.weights) @ self.dummies
        group_sums = _dummy_matrix(self.groups).T @ weighted
        self.dummy_means = (sparse.diags_array(1 / self.group_weights) @ group_sums).tocsr()
        normal_matrix = self.dummies.T @ weighted - group_sums.T @ self.dummy_means  # D' W M D
        eigenvalues, eigenvectors = np.linalg.eigh(normal_matrix.toarray())
        identified = eigenvalues > 1e-10
        self.root = eigenvectors[:, identified] / np.sqrt(eigenvalues[identified])
        self.rank += int(identified.sum())

    def remove_from(self, column: Floats) -> None:
        """Replace `column`, which has an entry for each row, by its residual, in place."""
        self._subtract_group_means(column)
        if self.dummies is not None:
            for _ in range(2):  # The second pass removes the rounding error of the first.
                sums = self.dummies.T @ (self.weights * column)
                column -= self.dummies @ (self.root @ (self.root.T @ sums))
                self._subtract_group_means(column)

    def _subtract_group_means(self, column: Floats) -> None:
        means = np.bincount(self.groups, self.weights * column) / self.group_weights
        column -= means[self.groups]

    def diagonal(self) -> Floats:
        """Return each row's leverage, w (1 / its group's weight + |its row of M D root|²).

        Here w is the row's weight. Rows are taken in blocks of about a million cells.
        """
        unweighted = 1 / self.group_weights[self.groups]
        if self.dummies is not None:
            step = 1_000_000 // len(self.root)
            for start in range(0, len(self.groups), step):
                rows = slice(start, start + step)
                demeaned = self.dummies[rows] - self.dummy_means[self.groups[rows]]
                unweighted[rows] += ((demeaned @ self.root) ** 2).sum(axis=1)
        return self.weights * unweighted


@dataclass(frozen=True, eq=False)
class Effects:
    """A regression's fixed effects. Each of `factors` has an integer level for every row."""

    factors: Sequence[Ints]

    def absorb(self, columns: Floats, weights: Floats) -> int:
        """Replace `columns`, in place, by their weighted least-squares residuals on the effects.

        `columns` is ``(rows, variables)``. Returns the number of effects that are identified,
        besides the constant. With no effects it changes nothing.
        """
        if not self.factors:
            return 0
        projection = _Projection(self.factors, weights)
        for column in columns.T:
            projection.remove_from(column)
        return projection.rank - 1

    def leverage(self, weights: Floats) -> Floats:
        """Return each row's leverage in the weighted regression on the effects alone."""
        return _Projection(self.factors, weights).diagonal()

    def count_nested(self, clusterings: Sequence[Ints], weights: Floats) -> int:
        """Return the number of identified effects, besides the constant, nested in clusters.

        Each of `clusterings` has an integer cluster for every row. A factor is nested if each of
        its levels lies within one cluster, as a household's job spells lie within the household.
        Clustered errors already allow for such effects, so reghdfe does not count them in its
        correction for small samples.
        """
        nested = [
            codes
            for codes in self.factors
            if any(_is_nested(codes, clusters) for clusters in clusterings)
        ]
        return _Projection(nested, weights).rank - 1 if nested else 0
