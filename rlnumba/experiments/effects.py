"""Fixed effects, taken out of a regression's columns with no dummy for any household."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..model.checks import Floats, Ints
from ..model.errors import InputError

MOST_LEVELS = 5000  # of the effects besides households', whose equations are solved as one matrix


def singletons(factors: Sequence[Ints]) -> Any:
    """The rows that an effect fits exactly, or would once the other such rows were gone."""
    alone = np.zeros(len(factors[0]), bool)
    while True:
        found = alone.copy()
        for codes in factors:
            found |= np.bincount(codes, ~found)[codes] == 1
        if found.sum() == alone.sum():
            return alone
        alone = found


def _dummies(codes: Ints) -> Any:
    codes = np.unique(codes, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def absorb(columns: Floats, weights: Floats, groups: Ints, factors: Sequence[Ints]) -> int:
    """Replace `columns` by their weighted residuals on the effects of `groups` and `factors`.

    Groups are demeaned, and may be any number. The factors' effects are then solved for exactly,
    so the panel need not be balanced. Returns how many of those the data identify.
    """
    first = _dummies(groups)
    means = sparse.diags_array(1 / (first.T @ weights)) @ first.T @ sparse.diags_array(weights)
    columns -= first @ (means @ columns)
    if not factors:
        return 0
    rest = sparse.hstack([_dummies(codes) for codes in factors], format="csr")
    if rest.shape[1] > MOST_LEVELS:
        raise InputError(
            f"the effects other than households' have {rest.shape[1]:,} levels, and at most "
            f"{MOST_LEVELS:,} are allowed. Is one of them an amount, and so a control?"
        )
    rest = rest @ sparse.diags_array((rest.T @ weights) ** -0.5)
    sums = rest.T @ sparse.diags_array(weights)
    values, vectors = np.linalg.eigh((sums @ rest - (sums @ first) @ (means @ rest)).toarray())
    identified = values > 1e-10
    values, vectors = values[identified], vectors[:, identified]
    for _ in range(2):  # The second pass removes the rounding error of the first.
        columns -= rest @ (vectors / values @ (vectors.T @ (sums @ columns)))
        columns -= first @ (means @ columns)
    return len(values)
