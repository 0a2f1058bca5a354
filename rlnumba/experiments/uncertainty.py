"""How sure a mean over networks is."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


def margin(draws: ArrayLike) -> float:
    """Half the 95% confidence interval for the mean of independent draws; NaN with under two."""
    values = np.asarray(draws, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return math.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
