"""One day or one night for many households, each of which keeps its own weights.

Their weights do not stay in cache. So each night also traces tomorrow's path and keeps its first
rows in `paths`, and a day that this covers, at whatever prices, never reads the weights.
Where `paths` has no rows, nothing is kept.
"""

from numba import prange

from .. import anchored
from ..network.adam import fetch_next
from ..network.layout import B3, PADDING, W2, Array
from ..network.segments import keep, path_rows, recall
from ..tools.jit import routine
from ..tools.launch import Parallel
from ..tools.simd import keep_apart, lanes, prefetch, scratch
from .learner import cover, day, night


@routine
def choose_one(
    weights: Array, kept: Array, seen: Array, cash: Array, beta: float, settings: Array, out: Array
) -> None:
    keep_apart()
    path = scratch(path_rows(weights), 2, weights.dtype)
    recall(kept, path)
    for j in range(len(cash) - 1, -1, -1):  # The richest tends to be last, and its path serves all.
        out[j] = day(weights, path, seen[j], cash[j], beta, settings)


@Parallel
def choose_all(
    weights: Array,
    paths: Array,
    seen: Array,
    cash: Array,
    beta: Array,
    settings: Array,
    savings: Array,
) -> None:
    """`seen`, `cash` and `savings` hold one row of situations for each household."""
    for i in prange(len(weights)):
        choose_one(weights[i], paths[i], seen[i], cash[i], beta[i], settings, savings[i])


@routine
def learn_one(
    weights: Array,
    moments: Array,
    kept: Array,
    age: int,
    today: tuple[float, float],
    tomorrow: tuple[float, float],
    beta: float,
    rate: float,
    settings: Array,
) -> float:
    keep_apart()
    path = scratch(path_rows(weights), 2, weights.dtype)
    recall(kept, path)
    for row in range(len(kept), 2 * len(kept), lanes(kept) // 2):
        prefetch(kept, row, 0)
    for row in range(W2):  # For the next household. The update fetches its rows of w2.
        fetch_next(weights, moments[0], row, 1 if row == B3 else weights.shape[1])
    td_error = night(weights, moments, path, age, today, tomorrow, beta, rate, settings, True)
    if weights.shape[1] == PADDING:  # A narrow network reads even the rows that never fire.
        for row in range(W2, len(weights)):
            fetch_next(weights, moments[0], row, 0)
    if len(kept):
        cover(weights, path, tomorrow[0], tomorrow[1], settings)
        keep(path, kept)
    return td_error


@Parallel
def learn_all(
    weights: Array,
    moments: Array,
    paths: Array,
    age: Array,
    today: tuple[Array, Array],
    tomorrow: tuple[Array, Array],
    beta: Array,
    rate: Array,
    settings: Array,
    td_error: Array,
) -> None:
    """`today` and `tomorrow` each have the two arrays whose entries `night` takes as pairs."""
    (seen, savings), (next_seen, cash) = today, tomorrow
    for i in prange(len(weights)):
        now, then = (seen[i], savings[i]), (next_seen[i], cash[i])
        td_error[i] = learn_one(
            weights[i], moments[i], paths[i], age[i], now, then, beta[i], rate[i], settings
        )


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
