"""Taking single households' jumps out of a response, the more so the older the shock.

Both fits are linear, so they apply to each group alike and the jackknife covers them.
"""

import functools

import numpy as np
from scipy.interpolate import CubicSpline

from ...model.checks import Floats

SHORT, EXACT = 8, 4  # dates of a short run, and those that are not smoothed
_PERSISTENCE = 0.95  # of the noise in a running sum
_TRUST = 4.0  # how much less noise a short run has
_KNOTS = np.unique(np.r_[0:5, np.geomspace(4, 2**20, 25).round()])


def smoothed(response: Floats) -> Floats:
    """A fit along the second axis: exact at first, and ever smoother further out."""
    return response if response.shape[1] < 9 else _splines(response.shape[1] - 1) @ response


@functools.lru_cache(maxsize=32)
def _splines(last: int) -> Floats:
    knots = np.r_[_KNOTS[last / 1.2 > _KNOTS], last]
    basis = CubicSpline(np.log1p(knots), np.eye(len(knots)), bc_type="natural")
    design = basis(np.log1p(np.arange(last + 1)))
    return design @ np.linalg.pinv(design)


def running_sums(short: Floats, long: Floats, horizon: int) -> Floats:
    """One fit to a short and a long run, whose dates are on the last axis but one."""
    smoother = _smoother(long.shape[-2])
    rows = np.arange(horizon).clip(max=len(smoother) - 1)
    return np.einsum(
        "ts,...sc->...tc", smoother[rows], np.concatenate([short, long], -2), optimize=True
    )


@functools.lru_cache(maxsize=32)
def _smoother(length: int) -> Floats:
    """The matrix from a short and a long run to a running sum.

    The sum's first steps stand as measured. The rest are fitted by generalised least squares, with
    a penalty on their curvature that averages over about a third of the time since the shock. Past
    the long run's end they fade, and are zero from half as far again.
    """
    count = length * 3 // 2
    dates, steps = np.arange(count), np.eye(count)
    short, long = np.split(np.eye(SHORT + length), [SHORT])
    short, sums = np.diff(short, axis=0, prepend=0), steps.cumsum(axis=0)[:length]
    trust = (_TRUST * (SHORT / dates.clip(min=SHORT)) ** 2).clip(min=1)[:, None]
    penalty = ((trust * (dates[:, None] / 3) ** 2)[1:-1] * np.diff(steps, 2, axis=0))[EXACT - 1 :]
    design, data = (x[SHORT:] - _PERSISTENCE * x[SHORT - 1 : -1] for x in (sums, long))
    design = np.vstack([_TRUST * steps[EXACT:SHORT], design, penalty])
    data = np.vstack([_TRUST * short[EXACT:], data, np.zeros((len(penalty), SHORT + length))])
    data -= design[:, :EXACT] @ short[:EXACT]
    fitted = np.linalg.lstsq(design[:, EXACT:-2], data, rcond=None)[0]
    return np.vstack([short[:EXACT], fitted]).cumsum(axis=0)
