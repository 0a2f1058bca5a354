"""One day or one night for many households, each of which keeps its own weights."""

from numba import prange

from . import anchored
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


@Parallel
def learn_grown_all(
    weights: Array,
    moments: Array,
    age: Array,
    nights: Array,
    rate: float,
    tables: Array,
    td_error: Array,
) -> None:
    """Anchored households whose unit of money has grown overnight.

    The rows of `nights` are today's table and savings, tomorrow's table and cash on hand, and the
    factor and the constant that turn tomorrow's value into today's units.
    """
    for i in prange(len(weights)):
        value = anchored.choose(weights[i], tables[int(nights[2, i])], nights[3, i])[1]
        target, table = nights[4, i] * value + nights[5, i], tables[int(nights[0, i])]
        td_error[i] = anchored.learn_from(
            weights[i], moments[i], age[i], table, nights[1, i], target, rate
        )
