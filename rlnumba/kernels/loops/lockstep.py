"""One day or one night for many households, each of which keeps its own weights.

Their weights do not stay in cache. So each night also traces the network's linear segments for
tomorrow, and saves the first of them. A day that they cover, at whatever prices, never reads the
weights. Where the array for saved segments has no rows, nothing is saved.
"""

from numba import prange

from .. import anchored
from ..network.adam import prefetch_row
from ..network.layout import B3, PADDING, W2, Array
from ..network.segments import restore_segments, save_segments, segment_rows
from ..tools.jit import routine
from ..tools.launch import Parallel
from ..tools.simd import lanes, no_inline, prefetch, scratch
from .learner import day, ensure_segments, night


@routine
def choose_one(
    weights: Array,
    saved: Array,
    observed: Array,
    cash: Array,
    beta: float,
    settings: Array,
    out: Array,
) -> None:
    """Fill ``out[j]`` with one household's savings if it has `observed[j]` and ``cash[j]``.

    What it has observed is its income level or, if its network is added to the rational expected
    value, the number of that value's table in `settings`. `day` maximises ``u(c) + beta * EV`` over
    the linear segments of the network `weights`, and gives NaN if there is no choice. It starts
    from a copy of the segments `saved` at the last TD step, and finds more only if it needs them.
    The richest situation tends to be last, and its segments serve the others, so the loop runs
    backwards.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    segments = scratch(segment_rows(weights), 2, weights.dtype)
    restore_segments(saved, segments)
    for j in range(len(cash) - 1, -1, -1):
        out[j] = day(weights, segments, observed[j], cash[j], beta, settings)


@Parallel
def choose_all(
    weights: Array,
    saved_segments: Array,
    observed: Array,
    cash: Array,
    beta: Array,
    settings: Array,
    savings: Array,
) -> None:
    """Fill ``savings[i, j]`` with household i's choice in its situation j, in parallel over i.

    The choice is the savings that maximise ``u(c) + beta * EV``. The situation is ``cash[i, j]``
    and ``observed[i, j]``, which for the paper's learner is an income level. For an anchored one it
    is the number of a table of rational expected values in `settings`, whose shape tells the two
    apart, and which also holds the utility's curvature and the savings grid. Household i has the
    network ``weights[i]``, which gives EV, and the discount factor ``beta[i]``. The search starts
    from a copy of ``saved_segments[i]``, the network's linear segments. Only `savings` is written.
    """
    for i in prange(len(weights)):
        choose_one(
            weights[i], saved_segments[i], observed[i], cash[i], beta[i], settings, savings[i]
        )


@routine
def learn_one(
    weights: Array,
    moments: Array,
    saved: Array,
    age: int,
    today: tuple[float, float],
    tomorrow: tuple[float, float],
    beta: float,
    rate: float,
    settings: Array,
) -> float:
    """Take one household through a night, get it ready for tomorrow, and return its TD error.

    `today` is what it observed and saved, and `tomorrow` what it observes next and its cash on
    hand. `night` takes the TD step on `weights` and Adam's `moments`. `saved` caches the first
    linear segments of the network. The night starts from them, and afterwards they are traced again
    for tomorrow, while the new weights are in the processor's cache, unless `saved` has no rows.

    The three loops change no value. They prefetch the household that lies next in memory: its saved
    segments, which follow this one's, and its rows before w2, with their moments (of the output
    bias's row, one column). The update itself prefetches the rows of w2 that have fired. A network
    of only `PADDING` (16) units reads the others too, so the last loop fetches those weights.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    segments = scratch(segment_rows(weights), 2, weights.dtype)
    restore_segments(saved, segments)
    # These rows lie past the end of `saved` on purpose. Each has two columns, so a vector of
    # `lanes` numbers spans half as many rows.
    for row in range(len(saved), 2 * len(saved), lanes(saved) // 2):
        prefetch(saved, row, 0)
    # The last argument of `prefetch_row` is how many columns of the moments to fetch.
    for row in range(W2):
        prefetch_row(weights, moments[0], row, 1 if row == B3 else weights.shape[1])
    # True asks the update to prefetch for the next household.
    td_error = night(weights, moments, segments, age, today, tomorrow, beta, rate, settings, True)
    if weights.shape[1] == PADDING:
        for row in range(W2, len(weights)):
            prefetch_row(weights, moments[0], row, 0)
    if len(saved):
        ensure_segments(weights, segments, tomorrow[0], tomorrow[1], settings)
        save_segments(segments, saved)
    return td_error


@Parallel
def learn_all(
    weights: Array,
    moments: Array,
    saved_segments: Array,
    age: Array,
    today: tuple[Array, Array],
    tomorrow: tuple[Array, Array],
    beta: Array,
    rate: Array,
    settings: Array,
    td_error: Array,
) -> None:
    """Take every household through one night, in parallel, and fill `td_error` with their errors.

    Entry i of each array is household i's. `today` is what each observed and saved, and `tomorrow`
    what each observes next and its cash on hand. An observation is an income level, or the number
    of a table of rational expected values in `settings`. A night is one temporal-difference (TD)
    step, which `learn_one` takes at the learning `rate` for the household's `age`. It changes
    `weights`, Adam's `moments`, and `saved_segments`, a cache of each network's linear segments, in
    place. The error is NaN if tomorrow has no feasible choice or learning has diverged.
    """
    observed, savings = today
    next_observed, next_cash = tomorrow
    for i in prange(len(weights)):
        today_i = (observed[i], savings[i])
        tomorrow_i = (next_observed[i], next_cash[i])
        td_error[i] = learn_one(
            weights[i],
            moments[i],
            saved_segments[i],
            age[i],
            today_i,
            tomorrow_i,
            beta[i],
            rate[i],
            settings,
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
    """Take a night's TD step for anchored households whose unit of money has grown overnight.

    An anchored household's expected value is its network plus the rational one, read from a table.
    `choose` returns its best savings and their value, and `learn_from` steps towards a target.

    The unit grows if money is measured in permanent incomes. Column i of `nights` is household
    i's. Its six rows are the number in `tables` of today's table, today's savings, the number of
    tomorrow's table, tomorrow's cash on hand, and a factor and a constant that turn tomorrow's
    maximised value into today's units. The result is the TD target. `weights` and Adam's `moments`
    change in place, at the learning `rate` for each `age`, and `td_error` gets the errors.
    """
    for i in prange(len(weights)):
        table, savings = tables[int(nights[0, i])], nights[1, i]
        next_table, next_cash = tables[int(nights[2, i])], nights[3, i]
        _, next_value = anchored.choose(weights[i], next_table, next_cash)
        target = nights[4, i] * next_value + nights[5, i]
        td_error[i] = anchored.learn_from(
            weights[i], moments[i], age[i], table, savings, target, rate
        )
