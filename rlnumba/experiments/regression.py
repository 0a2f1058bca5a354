"""Least squares through statsmodels, with results that depend on no column's unit.

statsmodels solves by a pseudo-inverse, which would drop a dummy that stands beside dollars squared.
So every regression here is fitted on columns of comparable size, and its results are
converted back to the user's units.
"""

import functools
import importlib
import math
import threading
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..model.checks import Floats, Ints
from ..model.errors import InputError
from .effects import Effects
from .least_squares import (
    CHUNK_CELLS,
    FIT_STATISTICS,
    DesignRows,
    Fit,
    can_fit,
    chunked_least_squares,
    invert_triangle,
)

MOST_CELLS = 4_000_000  # of a design that is given to statsmodels, which holds several copies of it
COLLINEAR = 1e-6  # of a column's spread; above the rounding of Stata's floats
_importing = threading.Lock()


@functools.cache
def _statsmodels() -> Any:
    """Return statsmodels' module of linear models, which is slow to import, on first use."""
    with _importing, warnings.catch_warnings():  # Importing it adds filters.
        return importlib.import_module("statsmodels.regression.linear_model")


def _fit(outcome: Floats, columns: Floats, weights: Floats, clusters: Ints | None) -> Any:
    """Return statsmodels' weighted least-squares fit of `outcome` on well-scaled `columns`.

    Errors are clustered by the labels in `clusters`, or are classical if it is None. `hasconst`
    makes R² centred, whether or not a column is constant.
    """
    model = _statsmodels().WLS(outcome, columns, weights, hasconst=True)
    return model.fit(**_covariance_options(clusters))


def _weighted_triangle(columns: Floats, weights: Floats) -> Any:
    """Return R of the QR factorisation of sqrt(W) X, so that R'R = X'WX. X is `columns`.

    Each block of rows is stacked under the factor so far, so that X is never copied whole.
    """
    triangle: Any = np.empty((0, columns.shape[1]))
    step = max(CHUNK_CELLS // columns.shape[1], columns.shape[1])
    for start in range(0, len(columns), step):
        block = columns[start : start + step] * np.sqrt(weights[start : start + step])[:, None]
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
    return triangle


def redundant_columns(columns: Floats, weights: Floats, spreads: Floats) -> dict[int, list[int]]:
    """Return ``{i: [j, …]}`` for each column i that is a linear combination of earlier columns j.

    `columns` is ``(rows, variables)``, already centred, and `weights` has an entry for each row.
    `spreads` are the columns' weighted norms about their means before any fixed effects were
    removed. Each column is divided by its spread, or set to zero if that is 0, so no unit matters.
    The triangular QR factor has the same inner products as the weighted columns, and stands in for
    them.

    Going from left to right, a column is redundant if its residual on the columns kept so far has a
    norm of at most `COLLINEAR`. Its list names those that contribute over 100 times that, and is
    empty if the column is itself zero: constant, or absorbed by the effects.
    """
    triangle = _weighted_triangle(columns, weights) / np.where(spreads > 0, spreads, np.inf)
    kept: list[int] = []
    spanned = {}
    for i, column in enumerate(triangle.T):
        coefficients = np.linalg.lstsq(triangle[:, kept], column, rcond=None)[0]
        if np.linalg.norm(column - triangle[:, kept] @ coefficients) > COLLINEAR:
            kept.append(i)
        else:
            contributions = np.abs(coefficients) * np.linalg.norm(triangle[:, kept], axis=0)
            spanned[i] = [
                j for j, size in zip(kept, contributions, strict=True) if size > 100 * COLLINEAR
            ]
    return spanned


def last_slope(outcome: Floats, columns: Floats, spreads: Floats) -> float:
    """Return the least-squares coefficient on the last of `columns`, or NaN if the others span it.

    `outcome` and `columns`, which is ``(rows, variables)``, are already centred, so there is no
    constant. `spreads` are the columns' norms about their means before any fixed effects were
    removed. Columns that earlier ones span are dropped. The rest are divided by their spreads for
    the fit, so that no unit matters, and the coefficient is converted back.
    """
    weights = np.ones(len(columns))
    spanned = list(redundant_columns(columns, weights, spreads))
    if columns.shape[1] - 1 in spanned:
        return math.nan
    unitless = np.delete(columns, spanned, axis=1) / np.delete(spreads, spanned)
    return float(_fit(outcome, unitless, weights, None).params[-1] / spreads[-1])


def _fit_orthonormal(
    outcome: Floats, design: Floats, weights: Floats, clusters: Ints | None
) -> tuple[Any, Floats] | None:
    """Return statsmodels' fit on an orthonormal version of `design`, and the change of basis.

    With R the triangular QR factor of the weighted design, `basis` is inv(R), so the columns of
    ``design @ basis`` are orthonormal under `weights`. Coefficients on the original design are
    ``basis @ fit.params``. Errors are clustered by `clusters`, or classical if it is None. Returns
    None if the design is singular. On the design itself, statsmodels' pseudo-inverse would drop a
    dummy that stands beside dollars squared.
    """
    basis = invert_triangle(_weighted_triangle(design, weights))
    if basis is None:
        return None
    return _fit(outcome, design @ basis, weights, clusters), basis


def _covariance_options(clusters: Ints | None) -> dict[str, Any]:
    """Return statsmodels' options for t tests, with errors clustered unless `clusters` is None."""
    if clusters is None:
        return {"use_t": True}
    return {"cov_type": "cluster", "cov_kwds": {"groups": clusters}, "use_t": True}


def clustered_regression(
    outcome: pd.Series,
    design: pd.DataFrame,
    weights: Floats,
    whitened: tuple[Floats, Floats],
    clusters: Ints,
    effects: Effects,
    absorbed: int,
    largest_log: float | None,
) -> Any:
    """Return statsmodels' results for weighted least squares, with errors clustered by `clusters`.

    `design` is n by k, and its first column is the constant. `whitened` has the outcome and the
    design net of the fixed `effects`, times the square roots of `weights`. `absorbed` counts the
    identified effects besides the constant. `largest_log` is the largest log income, or None in
    levels. It is an `InputError` if the design is singular.
    """
    basis = invert_triangle(_weighted_triangle(whitened[1], np.broadcast_to(1.0, len(design))))
    if basis is None:
        raise InputError(
            "the terms are too nearly collinear to fit. Centre any control whose mean is far "
            "larger than its spread"
        )
    _statsmodels()  # This imports it without leaving its filters of warnings.
    from .within_model import WithinWLS
    from .within_results import cluster_by_household

    model = WithinWLS(outcome, design, weights, whitened, basis, effects, absorbed, largest_log)
    results = model.fit()
    cluster_by_household(results._results, clusters)
    return results


def statsmodels_least_squares(
    design: DesignRows, outcome: Floats, starts: Ints, by_household: bool
) -> Fit | None:
    """Regress `outcome` on a design through statsmodels; return None if it is not identified.

    ``design(rows)`` returns a slice of the design matrix's rows, and each household's rows begin at
    its entry in `starts`. If `by_household`, errors are clustered and F is NaN; otherwise they are
    classical. The fit is on the orthonormal columns ``design @ basis``, so the original
    coefficients are the linear combinations ``basis @ params``. A t test of those gives the
    result's estimates, standard errors, p-values and 95% intervals.
    """
    n = len(outcome)
    columns = design(slice(0, n))
    # A fit needs more rows than columns, an outcome that varies and, for clustering, two
    # households.
    if not can_fit(outcome, columns.shape[1], len(starts), by_household):
        return None
    households = np.repeat(np.arange(len(starts)), np.diff(starts, append=n))
    clusters = households if by_household else None
    with np.errstate(divide="ignore", invalid="ignore"):  # The fit may be perfect.
        if (solution := _fit_orthonormal(outcome, columns, np.ones(n), clusters)) is None:
            return None
        fit, basis = solution
        terms = fit.t_test(basis)
        f = math.nan if by_household else fit.fvalue
        values = (fit.nobs, fit.rsquared, fit.rsquared_adj, fit.llf, fit.aic, fit.bic, f)
        statistics = dict(zip(FIT_STATISTICS, values, strict=True))
        return Fit(statistics, terms.effect, terms.sd, terms.pvalue, *terms.conf_int().T)


def least_squares_of_any_size(
    design: DesignRows, outcome: Floats, starts: Ints, by_household: bool
) -> Fit | None:
    """Return the OLS fit from statsmodels, or in chunks if the design has over `MOST_CELLS` cells.

    ``design(rows)`` returns a slice of the design matrix's rows, and each household's rows begin at
    its entry in `starts`. Errors are clustered if `by_household`. Returns None if the regression is
    not identified.
    """
    cells = len(outcome) * design(slice(0, 1)).shape[1]
    solve = chunked_least_squares if cells > MOST_CELLS else statsmodels_least_squares
    return solve(design, outcome, starts, by_household)
