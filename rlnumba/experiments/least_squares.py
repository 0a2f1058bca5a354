"""Least squares on a design matrix that is built, and factored, a few households at a time.

It serves only where statsmodels costs too much (see `python -m bench regressions`): in thousands of
replications, and on designs too large to hold. Everything else goes through `regression.py`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ..model.checks import Floats, Ints

CHUNK_CELLS = 2_000_000  # of the design matrix, held at a time
_SMALL_SAMPLE = 20_000  # With fewer rows, the whole design is built once and kept.
FIT_STATISTICS = ("observations", "r2", "adjusted_r2", "log_likelihood", "aic", "bic", "f")


class Fit(NamedTuple):
    """The results of a regression.

    `statistics` has the measures of fit named in `FIT_STATISTICS`. The arrays have an entry for
    each regressor: its `estimate`, standard error `se`, two-sided p-value `p`, and the ends `low`
    and `high` of its 95% confidence interval.
    """

    statistics: dict[str, float]
    estimate: Floats
    se: Floats
    p: Floats
    low: Floats
    high: Floats


DesignRows = Callable[[slice], Floats]  # returns the given rows of a design matrix
Solver = Callable[[DesignRows, Floats, Ints, bool], Fit | None]


def invert_triangle(triangle: Floats) -> Floats | None:
    """Return the inverse of R, the triangular QR factor of a design X, or None if X is singular.

    R's columns have the same norms as X's, and are scaled to 1 first, so that the verdict depends
    on no column's unit. The squared singular values are then the eigenvalues of the scaled X'X. It
    is singular if the smallest is at most the largest times its size times machine precision, which
    is NumPy's rule for a matrix's rank.
    """
    scales = np.linalg.norm(triangle, axis=0)
    if not scales.all():
        return None
    eigenvalues = np.linalg.svd(triangle / scales, compute_uv=False) ** 2
    if eigenvalues[-1] <= eigenvalues[0] * len(scales) * np.finfo(float).eps:
        return None
    return np.linalg.inv(triangle / scales) / scales[:, None]


def can_fit(outcome: Floats, regressors: int, households: int, clustered: bool) -> bool:
    """Return whether there are more rows than regressors, variation, and two clusters if needed."""
    too_few = len(outcome) <= regressors or (clustered and households < 2)
    return not (too_few or np.ptp(outcome) == 0)


def chunked_least_squares(
    design: DesignRows, outcome: Floats, starts: Ints, clustered: bool
) -> Fit | None:
    """Return the OLS fit of `outcome` on a design X, or None if it is not identified.

    ``design(rows)`` returns a slice of the rows of X, which is n by k. Each household's rows begin
    at its entry in `starts`. A chunk is the row boundaries of some whole households, with about
    `CHUNK_CELLS` cells of X. Stacking each chunk under the triangular QR factor so far, and
    factoring again, gives that of [X, y], which is [[R, z], [0, e]]. The estimate is inv(R) z, the
    residual sum of squares is e², and inv(X'X) is inv(R) inv(R)'.

    If `clustered`, the variance is inv(X'X) (sum of s s') inv(X'X) × G/(G - 1) × (n - 1)/(n - k),
    where s is a household's sum of x times the residual and G counts households; tests have G - 1
    degrees of freedom, and F is NaN. Otherwise errors are classical, with n - k. R² is centred, and
    it and F count one column as the constant. The likelihood is Gaussian.
    """
    n, households = len(outcome), len(starts)
    first_rows = design(slice(0, n if n < _SMALL_SAMPLE else 1))  # One row is enough to learn k.
    k = first_rows.shape[1]
    # A fit needs n > k, an outcome that varies and, for clustering, two households.
    if not can_fit(outcome, k, households, clustered):
        return None
    edges = np.append(starts, n)
    households_per_chunk = max(CHUNK_CELLS * households // (n * k), 1)
    chunks = [
        edges[i : i + households_per_chunk + 1] for i in range(0, households, households_per_chunk)
    ]

    def chunk_data(chunk: Ints) -> tuple[Floats, Floats]:
        rows = slice(chunk[0], chunk[-1])
        return first_rows[rows] if len(first_rows) == n else design(rows), outcome[rows]

    triangle: Any = np.empty((0, k + 1))
    for chunk in chunks:
        triangle = np.linalg.qr(np.vstack([triangle, np.column_stack(chunk_data(chunk))]), mode="r")
    # `invert_triangle` returns None if the columns of X are collinear.
    if (inverse := invert_triangle(triangle[:k, :k])) is None:
        return None
    estimate = inverse @ triangle[:k, k]
    residual_ss = triangle[k, k] ** 2
    if clustered:
        variance = np.zeros(k)
        degrees_of_freedom = households - 1
        for chunk in chunks:
            x, y = chunk_data(chunk)
            # Row g is household g's score s; `reduceat` sums the rows between its boundaries.
            scores = np.add.reduceat(x * (y - x @ estimate)[:, None], chunk[:-1] - chunk[0])
            variance += ((scores @ inverse @ inverse.T) ** 2).sum(axis=0)
        variance *= households / (households - 1) * (n - 1) / (n - k)
    else:
        variance = (inverse**2).sum(axis=1) * residual_ss / (n - k)
        degrees_of_freedom = n - k
    se = np.sqrt(variance)
    total_ss = n * outcome.var()
    with np.errstate(divide="ignore", invalid="ignore"):  # The fit may be perfect.
        log_likelihood = -n / 2 * (np.log(2 * math.pi * residual_ss / n) + 1)
        f = math.nan if clustered else (total_ss - residual_ss) / (k - 1) / (residual_ss / (n - k))
        p = 2 * stdtr(degrees_of_freedom, -np.abs(estimate / se))
    r2 = 1 - residual_ss / total_ss
    statistics = {
        "observations": float(n),
        "r2": r2,
        "adjusted_r2": 1 - (n - 1) / (n - k) * (1 - r2),
        "log_likelihood": log_likelihood,
        "aic": 2 * k - 2 * log_likelihood,
        "bic": math.log(n) * k - 2 * log_likelihood,
        "f": f,
    }
    half_width = stdtrit(degrees_of_freedom, 0.975) * se
    return Fit(statistics, estimate, se, p, estimate - half_width, estimate + half_width)
