"""Least squares on a design that is built, and factored, a few households at a time.

It serves where statsmodels costs too much (`python -m bench regressions`): in thousands of
replications, and on designs too large to hold.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ..model.checks import Floats, Ints

CHUNK_CELLS = 2_000_000
FIT = ("observations", "r2", "adjusted_r2", "log_likelihood", "aic", "bic", "f")


class Fit(NamedTuple):
    statistics: dict[str, float]
    estimate: Floats
    se: Floats
    p: Floats
    low: Floats
    high: Floats


Design = Callable[[slice], Floats]
Solver = Callable[[Design, Floats, Ints, bool], Fit | None]


def inverted(triangle: Floats) -> Floats | None:
    """The inverse of a design's triangular factor; None if it is singular, whatever the units."""
    scales = np.linalg.norm(triangle, axis=0)
    if not scales.all():
        return None
    spread = np.linalg.svd(triangle / scales, compute_uv=False) ** 2
    if spread[-1] <= spread[0] * len(scales) * np.finfo(float).eps:
        return None
    return np.linalg.inv(triangle / scales) / scales[:, None]


def least_squares(design: Design, outcome: Floats, starts: Ints, clustered: bool) -> Fit | None:
    """Regress `outcome` on the columns that `design` gives for any rows; None if unidentified.

    Each household's rows begin at its entry in `starts`. R² is centred, and it and F count one
    column as the constant. No result depends on the unit of a column, except by rescaling.
    """
    n, households = len(outcome), len(starts)
    built = design(slice(0, n if n < 20_000 else 1))
    k = built.shape[1]
    if n <= k or np.ptp(outcome) == 0 or (clustered and households < 2):
        return None
    edges = np.append(starts, n)
    step = max(CHUNK_CELLS * households // (n * k), 1)
    chunks = [edges[i : i + step + 1] for i in range(0, households, step)]

    def part(chunk: Ints) -> tuple[Floats, Floats]:
        rows = slice(chunk[0], chunk[-1])
        return built[rows] if len(built) == n else design(rows), outcome[rows]

    triangle: Any = np.empty((0, k + 1))
    for chunk in chunks:
        triangle = np.linalg.qr(np.vstack([triangle, np.column_stack(part(chunk))]), mode="r")
    if (inverse := inverted(triangle[:k, :k])) is None:
        return None
    estimate, unexplained = inverse @ triangle[:k, k], triangle[k, k] ** 2
    if clustered:
        variance, freedom = np.zeros(k), households - 1
        for chunk in chunks:
            x, y = part(chunk)
            scores = np.add.reduceat(x * (y - x @ estimate)[:, None], chunk[:-1] - chunk[0])
            variance += ((scores @ inverse @ inverse.T) ** 2).sum(axis=0)
        variance *= households / (households - 1) * (n - 1) / (n - k)
    else:
        variance, freedom = (inverse**2).sum(axis=1) * unexplained / (n - k), n - k
    se, total = np.sqrt(variance), n * outcome.var()
    with np.errstate(divide="ignore", invalid="ignore"):  # The fit may be perfect.
        likelihood = -n / 2 * (np.log(2 * math.pi * unexplained / n) + 1)
        f = math.nan if clustered else (total - unexplained) / (k - 1) / (unexplained / (n - k))
        p = 2 * stdtr(freedom, -np.abs(estimate / se))
    r2 = 1 - unexplained / total
    criteria = (2 * k - 2 * likelihood, math.log(n) * k - 2 * likelihood)
    values = (float(n), r2, 1 - (n - 1) / (n - k) * (1 - r2), likelihood, *criteria, f)
    margin = stdtrit(freedom, 0.975) * se
    statistics = dict(zip(FIT, values, strict=True))
    return Fit(statistics, estimate, se, p, estimate - margin, estimate + margin)
