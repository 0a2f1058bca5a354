"""From a few simulated columns to a whole sequence-space matrix. Every step is linear."""

import functools

import numpy as np
from scipy.interpolate import CubicSpline

from ..model.checks import Floats

DATES = (0, 1, 4, 16, 64)  # of the shocks that are simulated, with foresight
_KNOTS = np.unique(np.r_[0:5, np.geomspace(4, 2**14, 25).round()])


def smoothed(response: Floats) -> Floats:
    """A fit by distance from the shock: exact near it, and ever smoother further out.

    The distance runs along the first axis.
    """
    if len(response) < 9:
        return response
    design, fit = _splines(len(response) - 1)
    return np.tensordot(design, np.tensordot(fit, response, 1), 1)


@functools.lru_cache(maxsize=32)
def _splines(last: int) -> tuple[Floats, Floats]:
    knots = np.r_[_KNOTS[last / 1.2 > _KNOTS], last]
    basis = CubicSpline(np.log1p(knots), np.eye(len(knots)), bc_type="natural")
    design = basis(np.log1p(np.arange(last + 1)))
    return design, np.linalg.pinv(design)


def delayed(column: Floats) -> Floats:
    """The matrix ``J[t, s] = column[t - s]`` of households whom every shock surprises."""
    lag = np.subtract.outer(*[np.arange(len(column))] * 2)
    return np.where(lag >= 0, column[lag], 0.0)


def filled(columns: Floats) -> Floats:
    """The matrix whose columns at the first few `DATES` are `columns`, each of length T.

    From the shock on, a column is a blend of its two neighbours at the same distance from their
    shocks. Before it, they are blended at the same share of the wait. Later columns repeat
    the last.
    """
    horizon, dates = columns.shape[1], DATES[: len(columns)]
    before = [smoothed(column[:s][::-1])[::-1] for s, column in zip(dates, columns, strict=True)]
    after = [smoothed(column[s:]) for s, column in zip(dates, columns, strict=True)]
    for k in range(1, len(after)):  # A later shock has less of its aftermath in view.
        after[k] = np.r_[after[k], after[k - 1][len(after[k]) :]]
    matrix = np.zeros((horizon, horizon))
    for s in range(horizon):
        place = np.interp(np.log1p(s), np.log1p(dates), range(len(dates)))
        for k in range(len(dates)):
            if (weight := 1 - abs(place - k)) <= 0:
                continue
            matrix[s:, s] += weight * after[k][: horizon - s]
            if s > dates[-1]:
                matrix[s - dates[k] : s, s] = before[k]
            elif s:
                ours, theirs = (np.arange(1, n + 1) / n for n in (s, dates[k]))
                matrix[:s, s] += weight * np.interp(ours, theirs, before[k])
    return matrix
