"""One day or one night for many households, each of which keeps its own weights."""

from numba import prange

from .launch import Parallel
from .layout import Array
from .td import choose, learn


@Parallel
def choose_all(
    weights: Array, income: Array, cash: Array, beta: Array, settings: Array, savings: Array
) -> None:
    """`income`, `cash` and `savings` hold one row of situations for each household."""
    for i in prange(len(weights)):
        for j in range(cash.shape[1]):
            savings[i, j] = choose(weights[i], income[i, j], cash[i, j], beta[i], settings)[0]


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
    """The two rows of `today` are income and savings; those of `tomorrow`, income and cash."""
    for i in prange(len(weights)):
        td_error[i] = learn(
            weights[i],
            moments[i],
            age[i],
            today[0, i],
            today[1, i],
            tomorrow[0, i],
            tomorrow[1, i],
            beta[i],
            rate[i],
            settings,
        )
