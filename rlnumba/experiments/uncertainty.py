"""The sampling error of a mean over independent draws, such as one result for each network."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


def margin(draws: ArrayLike) -> float:
    """Return half the width of the 95% confidence interval for the mean of independent `draws`.

    It is t × s / sqrt(n), where s is the sample standard deviation of the n finite draws, and t is
    the 97.5th percentile of Student's t with n - 1 degrees of freedom. It is NaN if n is under 2.
    """
    values = np.asarray(draws, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return math.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
