"""Who is unemployed, and the index of unemployment experience.

A household's *age* counts periods from its first, which is 0. With u_s = 1 if it is unemployed at
age s and 0 if not, its experience index at age t is

    E_t = sum(s**recency * u_s) / sum(s**recency),  summing over s = 1, ..., t - 2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .checks import Floats, Ints
from .config import Config

FIRST_EXPERIENCE_AGE = 3  # At any earlier age, the index's sums have no terms.


def jobless_indicator(config: Config, states: Ints) -> Floats:
    """Return 1.0 where `states`, indices into ``income.levels``, are unemployment, and else 0.0."""
    by_state = np.zeros(len(config.income.levels))
    by_state[config.income.jobless_states] = 1
    return by_state[states]


def recency_weight(age: Any, recency: float) -> Any:
    """Return the experience index's weight on the period at `age`: age**recency, but 0 at age 0."""
    return np.maximum(age, 1.0) ** recency * (age > 0)


def _running_index(
    jobless: Floats, ages: Any, recency: float, running_sum: Callable[[Floats], Floats]
) -> Floats:
    """Return the recency-weighted share of unemployment up to and including each entry.

    `jobless` is 0 or 1, `ages` has each entry's age, and `running_sum` accumulates an array over
    each household's life. The result is NaN until some entry has had a positive weight.
    """
    weights = recency_weight(ages, recency)
    with np.errstate(invalid="ignore"):
        return running_sum(jobless * weights) / running_sum(weights)


def experience_index(jobless: Floats, recency: float) -> Floats:
    """Return the experience index at ages 3 to T - 1, as ``(households, T - 3)``.

    `jobless` is ``(households, T)``, 1 in unemployment and 0 otherwise. The index at age t is its
    mean over ages s = 1 to t - 2, weighted by s**recency, so the last two ages never enter.
    """
    ages = np.arange(1.0, jobless.shape[1] - 2)
    return _running_index(jobless[:, 1:-2], ages, recency, lambda terms: terms.cumsum(axis=-1))


def experience_index_with_gaps(
    jobless: Floats, households: Ints, periods: Ints, recency: float
) -> Floats:
    """Return the experience index for each row of a panel in which periods may be missing.

    The arrays are flat, and sorted by household and then period. `jobless` is 1 in unemployment and
    0 otherwise. Age counts from a household's first period, gaps included. The index at age t is
    the mean of `jobless` over the observed ages s from 1 to t - 2, weighted by s**recency, and is
    NaN if there are none.
    """
    import pandas as pd  # It is slow to load, and nothing else in this layer needs it.

    def running_sum(terms: Floats) -> Floats:
        return pd.Series(terms).groupby(households).cumsum().to_numpy()

    first_rows = np.searchsorted(households, households)
    ages = periods - periods[first_rows]
    # The last row at age t - 2 or less is two rows up if the row above is at t - 1, and else one.
    # A household's first row has no weight, so stopping there gives NaN.
    rows_up = 1 + (np.diff(ages, prepend=0) == 1)
    last_counted = np.maximum(np.arange(len(ages)) - rows_up, first_rows)
    return _running_index(jobless, ages, recency, running_sum)[last_counted]
