"""One day or one night for many households, each of which keeps its own weights."""

from numba import prange

from .either import day, night
from .launch import Parallel
from .layout import Array


@Parallel
def choose_all(
    weights: Array, seen: Array, cash: Array, beta: Array, settings: Array, savings: Array
) -> None:
    """`seen`, `cash` and `savings` hold one row of situations for each household."""
    for i in prange(len(weights)):
        for j in range(cash.shape[1]):
            savings[i, j] = day(weights[i], seen[i, j], cash[i, j], beta[i], settings)


@Parallel
def learn_all(
    weights: Array,
    moments: Array,
    age: Array,
    today: Array,
    tomorrow: Array,
    beta: Array,
    rate: Array,
    settings: Array,
    td_error: Array,
) -> None:
    """`today` and `tomorrow` each have the two rows that `night` takes as pairs."""
    for i in prange(len(weights)):
        now, then = (today[0, i], today[1, i]), (tomorrow[0, i], tomorrow[1, i])
        td_error[i] = night(weights[i], moments[i], age[i], now, then, beta[i], rate[i], settings)
