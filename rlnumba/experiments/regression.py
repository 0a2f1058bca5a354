"""Least squares through statsmodels, with results that depend on no column's unit."""

import functools
import importlib
import math
import threading
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..model.checks import Floats, Ints
from ..model.errors import InputError
from .least_squares import FIT, Design, Fit, inverted, least_squares

MOST_CELLS = 4_000_000  # of a design for `summarised`; statsmodels holds several copies of it
COLLINEAR = 1e-6  # of a column's spread; above the rounding of Stata's floats
_importing = threading.Lock()


@functools.cache
def _statsmodels() -> Any:
    with _importing, warnings.catch_warnings():  # Importing it adds filters.
        return importlib.import_module("statsmodels.regression.linear_model")


def _triangle(columns: Floats, weights: Floats) -> Any:
    return np.linalg.qr(columns * np.sqrt(weights)[:, None], mode="r")


def redundant(columns: Floats, weights: Floats, spreads: Floats) -> dict[int, list[int]]:
    """The columns that earlier ones span, each with those that it is made of.

    `spreads` are the columns' weighted norms about their means, before any effects were removed.
    """
    triangle = _triangle(columns, weights) / np.where(spreads > 0, spreads, np.inf)
    kept: list[int] = []
    found = {}
    for i, column in enumerate(triangle.T):
        parts = np.linalg.lstsq(triangle[:, kept], column, rcond=None)[0]
        if np.linalg.norm(column - triangle[:, kept] @ parts) > COLLINEAR:
            kept.append(i)
        else:
            sizes = np.abs(parts) * np.linalg.norm(triangle[:, kept], axis=0)
            found[i] = [j for j, size in zip(kept, sizes, strict=True) if size > 100 * COLLINEAR]
    return found


def last_slope(outcome: Floats, columns: Floats, spreads: Floats) -> float:
    """The last column's coefficient; NaN if the others span it. They may be collinear."""
    spanned = list(redundant(columns, np.ones(len(columns)), spreads))
    if columns.shape[1] - 1 in spanned:
        return math.nan
    unitless = np.delete(columns, spanned, axis=1) / np.delete(spreads, spanned)
    return float(
        _statsmodels().OLS(outcome, unitless, hasconst=True).fit().params[-1] / spreads[-1]
    )


def _orthonormal(
    outcome: Floats, design: Floats, weights: Floats, clusters: Ints | None
) -> tuple[Any, Floats] | None:
    """The fit on ``design @ basis``, which is orthonormal, and `basis`; None if unidentified.

    On the design itself, statsmodels' pseudo-inverse would drop a dummy beside dollars squared.
    """
    basis = inverted(_triangle(design, weights))
    if basis is None:
        return None
    model = _statsmodels().WLS(outcome, design @ basis, weights, hasconst=True)
    return model.fit(**_errors(clusters)), basis


def _errors(clusters: Ints | None) -> dict[str, Any]:
    if clusters is None:
        return {"use_t": True}
    return {"cov_type": "cluster", "cov_kwds": {"groups": clusters}, "use_t": True}


def clustered(
    outcome: pd.Series,
    design: pd.DataFrame,
    weights: Floats,
    clusters: Ints,
    nested: int = 0,
    crossed: int = 0,
) -> Any:
    """A statsmodels result, for a design whose first column is the constant.

    Effects may have been taken out of the data: `nested` within clusters, and `crossed` with
    them. Both cost degrees of freedom, but only the second inflate the errors, as in Stata's xtreg.
    """
    (n, k), groups = design.shape, len(np.unique(clusters))
    found = _orthonormal(outcome.to_numpy(), design.to_numpy(), weights, clusters)
    if found is None:
        raise InputError(
            "the terms are too nearly collinear to fit. Centre any control whose mean is far "
            "larger than its spread"
        )
    fit, basis = found
    fit._results.cov_params_default *= (n - k) / (n - k - crossed)
    params, bread, covariance = fit.params, fit.normalized_cov_params, fit.cov_params()
    # In the user's units F would depend on them, and adjusted R² would ignore the effects.
    f, absorbed = math.nan, nested + crossed
    if groups >= k and np.linalg.matrix_rank(covariance[1:, 1:]) == k - 1:
        f = float(fit.f_test(np.eye(k)[1:]).fvalue)
    adjusted = 1 - (n - 1 - absorbed) / (n - k - absorbed) * (1 - fit.rsquared)
    pseudo_inverse = basis @ fit.model.pinv_wexog
    del fit, found  # They hold three copies of the design.
    library = _statsmodels()
    model = library.WLS(outcome, design, weights, hasconst=True)
    model.df_model, model.df_resid = float(k - 1 + absorbed), float(n - k - absorbed)
    model.rank, model.pinv_wexog = k, pseudo_inverse
    model.wexog_singular_values = np.linalg.svd(np.linalg.inv(basis), compute_uv=False)
    results = library.RegressionResults(
        model, basis @ params, basis @ bread @ basis.T, **_errors(clusters)
    )
    results.cov_params_default = basis @ covariance @ basis.T
    results._cache.update(fvalue=f, f_pvalue=fdtrc(k - 1, groups - 1, f), rsquared_adj=adjusted)
    return library.RegressionResultsWrapper(results)


def summarised(design: Design, outcome: Floats, starts: Ints, by_household: bool) -> Fit | None:
    """What `least_squares` gives, from statsmodels unless the design is too large to hold."""
    n, k = len(outcome), design(slice(0, 1)).shape[1]
    if n * k > MOST_CELLS:
        return least_squares(design, outcome, starts, by_household)
    if n <= k or np.ptp(outcome) == 0 or (by_household and len(starts) < 2):
        return None
    households = np.repeat(np.arange(len(starts)), np.diff(starts, append=n))
    clusters, columns = households if by_household else None, design(slice(0, n))
    with np.errstate(divide="ignore", invalid="ignore"):  # The fit may be perfect.
        if (found := _orthonormal(outcome, columns, np.ones(n), clusters)) is None:
            return None
        fit, basis = found
        terms = fit.t_test(basis)
        f = math.nan if by_household else fit.fvalue
        values = (fit.nobs, fit.rsquared, fit.rsquared_adj, fit.llf, fit.aic, fit.bic, f)
        statistics = dict(zip(FIT, values, strict=True))
        return Fit(statistics, terms.effect, terms.sd, terms.pvalue, *terms.conf_int().T)
