"""A learner's choice of savings on the belief grid, by an exact search.

Each point of the belief grid is the household's best choice under one belief about the marginal
value of saving, and the middle point is the rational choice. Savings a are measured by the level
``z = 1 + (a - borrowing limit) / mean income``. A household's `table` has a column for each belief
index, and these rows:

LEVEL
    The level z that is chosen under that belief. It never falls from one column to the next.
MARGINAL_LOSS
    The true value that is lost by saving a further unit of z. It is linear between columns.
LOSS
    The integral of the marginal loss from the rational choice, so it is quadratic between columns.
MIN_THRESHOLD, MAX_THRESHOLD
    Bounds on the threshold ``z * marginal loss(z)`` between this column and the next.

The learner maximises ``network(log z) - loss(z)`` over the table's two ends and the points of the
savings grid, ``log z = index * step``, between them. The network is piecewise linear in log z. On a
segment with slope g the objective rises where g exceeds the threshold. Between two columns the
threshold is a quadratic in z, so every local maximum has a closed form.
"""

import math

from ..network import narrow
from ..network.layout import Array
from ..network.passes import evaluate
from ..network.pieces import trace
from ..network.segments import (
    MAX_SLOPE,
    MIN_SLOPE,
    RIGHT,
    SLOPE,
    Cursor,
    bound_slopes,
    covers,
    first_segment,
    seek,
    value_at,
)
from ..tools.jit import inline, routine
from ..tools.numerics import ROUGH, quick_exp, rough_log, small_exp
from ..tools.scalars import highest_bit, lowest_bit
from ..tools.simd import at, at_least, at_most, larger, load, no_inline, put, smaller, store

N_BELIEFS = 25
RATIONAL_INDEX = N_BELIEFS // 2
VECTOR_STARTS = (0, 8, 16)  # Three vectors of eight cover the 24 intervals between beliefs.
LEVEL, MARGINAL_LOSS, LOSS, MIN_THRESHOLD, MAX_THRESHOLD, TABLE_ROWS = range(6)
_MARGIN = 1e-9  # It keeps a maximum that rounding has put just outside its segment or interval.

# The objective, log z, the belief index below the choice, and the share of the way to the next.
Choice = tuple[float, float, int, float]
NO_CHOICE = (-math.inf, math.nan, RATIONAL_INDEX, math.nan)


@inline
def complete_table(table: Array) -> None:
    """Fill the rows LOSS, MIN_THRESHOLD and MAX_THRESHOLD from LEVEL and MARGINAL_LOSS, in place.

    `table` has 25 columns, one for each belief about the marginal value of saving; the middle one,
    RATIONAL_INDEX, is the true belief. LEVEL is the scaled savings z chosen under each, which never
    fall, and MARGINAL_LOSS is the true value lost by saving a further unit of z there.

    LOSS is the integral of the marginal loss over z, by the trapezoid rule, and is zero at the
    rational index. The thresholds bound ``z * marginal loss`` between a column and the next, by
    interval arithmetic (z is positive). `load` and `store` work on eight columns at once, and
    VECTOR_STARTS covers the 24 intervals; `at` and `put` read and write one entry.
    """
    for k in VECTOR_STARTS:
        bottom, top = load(table, LEVEL, k), load(table, LEVEL, k + 1)
        first, last = load(table, MARGINAL_LOSS, k), load(table, MARGINAL_LOSS, k + 1)
        low, high = smaller(first, last), larger(first, last)
        store(table, MIN_THRESHOLD, k, smaller(low * bottom, low * top))
        store(table, MAX_THRESHOLD, k, larger(high * bottom, high * top))
        store(table, LOSS, k, (top - bottom) * (first + last) * 0.5)
    # LOSS now holds each interval's trapezoid. Sum them outwards from the rational index.
    below = above = 0.0
    for k in range(RATIONAL_INDEX):
        below -= at(table, LOSS, RATIONAL_INDEX - 1 - k)
        trapezoid = at(table, LOSS, RATIONAL_INDEX + k)
        put(table, LOSS, RATIONAL_INDEX - 1 - k, below)
        put(table, LOSS, RATIONAL_INDEX + k, above)
        above += trapezoid
    put(table, LOSS, N_BELIEFS - 1, above)


@inline
def _choice_at(table: Array, level: float, log_level: float, k: int) -> Choice:
    """Return (-loss, log z, belief index below, share of the way to the next) for saving `level`.

    Each column of `table` is a belief about the marginal value of saving. Its rows give the scaled
    savings z chosen under that belief (LEVEL, never falling), the true value lost against the
    rational choice (LOSS), and the slope of that loss in z (MARGINAL_LOSS).

    `level` is z, and `log_level` its logarithm. It is first clipped to the table's range. `k` is a
    guess at the column below z. The loss is LOSS at that column plus the integral, up to z, of the
    marginal loss, which is linear between columns. The caller adds the network's value to the first
    entry, to get the learner's objective.
    """
    clipped = min(max(level, at(table, LEVEL, 0)), at(table, LEVEL, N_BELIEFS - 1))
    if clipped != level:
        level, log_level = clipped, math.log(clipped)
    while k > 0 and at(table, LEVEL, k) > level:
        k -= 1
    while k < N_BELIEFS - 2 and at(table, LEVEL, k + 1) <= level:
        k += 1
    width = at(table, LEVEL, k + 1) - at(table, LEVEL, k)
    beyond = level - at(table, LEVEL, k)
    share = beyond / width if width > 0 else 0.0
    marginal = at(table, MARGINAL_LOSS, k)
    mean_marginal = marginal + 0.5 * share * (at(table, MARGINAL_LOSS, k + 1) - marginal)
    loss = at(table, LOSS, k) + beyond * mean_marginal
    return -loss, log_level, k, share


@routine
def _best_neighbour(
    segments: Array, cursor: Cursor, table: Array, step: float, level: float, k: int, best: Choice
) -> Choice:
    """Return the best of `best` and the savings grid's points on either side of `level`.

    The objective is the network's value less the true value lost against the rational choice.
    `table` holds that loss at rising savings, with a column for each belief about the marginal
    value of saving.

    `level` is a local maximum of the objective in continuous, scaled savings z. The grid has
    ``log z = index * step``; only one point is tried if `level` lies on it. A choice is (objective,
    log z, column below, share of the way to the next). `_choice_at` gives it without the network's
    value, clipping z to the table's range and searching from column `k`. `value_at` reads the
    network's value from its linear `segments`, near `cursor`, at a position in grid steps.
    """
    no_inline()  # a hint to the compiler
    log_level, per_step = math.log(level), 1.0 / step
    below = math.floor(log_level * per_step)
    for index in range(below, below + 1 + (below * step != log_level)):
        # This is exp(index * step), from a cheap exponential of a small number.
        grid_level = level * small_exp(index * step - log_level)
        value, log_choice, k, share = _choice_at(table, grid_level, index * step, k)
        value += value_at(segments, cursor, log_choice * per_step)
        if value > best[0]:
            best = (value, log_choice, k, share)
    return best


@inline
def _candidate_intervals(
    table: Array, slopes: tuple[float, float], levels: tuple[float, float]
) -> int:
    """Return a bit mask of the intervals of the belief grid that could hold a local maximum.

    A learner maximises its network's value less the true value lost against the rational choice.
    Each column of `table` is the choice under one belief, in rising order of savings. A maximum
    needs the network's slope in log savings to equal the loss's, which is called the threshold.

    Bit k stands for the interval between columns k and k + 1 of `table`. It is set if the bounds on
    the threshold there (savings level times marginal loss) overlap the range `slopes` of the
    network's slope, and its savings levels overlap the range `levels`. Both are (low, high).
    `at_least` and `at_most` compare eight columns at once, and return a bit for each.
    """
    bits = 0
    for k in VECTOR_STARTS:
        overlap = at_least(load(table, MAX_THRESHOLD, k), slopes[0])
        overlap &= at_most(load(table, MIN_THRESHOLD, k), slopes[1])
        overlap &= at_least(load(table, LEVEL, k + 1), levels[0])
        bits |= (overlap & at_most(load(table, LEVEL, k), levels[1])) << k
    return bits


@inline
def _crossing(table: Array, k: int, slope: float) -> float:
    """Return the savings level z at which ``z * marginal loss(z)`` rises through `slope`, or NaN.

    The rows LEVEL and MARGINAL_LOSS of `table` hold rising levels z, and the true value that is
    lost by saving a further unit at each. The learner maximises its network's value less that loss.

    This is the first-order condition of a learner whose network has that slope in log z. Only the
    interval between columns k and k + 1 of `table` is searched. There z and the marginal loss are
    both linear in the share s of the way across, so the condition is ``a s² + b s = c``. The rising
    root is taken, in the form that avoids cancellation. It counts if the ends bracket a crossing or
    if s is within rounding of [0, 1], and is then clipped to the interval.
    """
    level, marginal = at(table, LEVEL, k), at(table, MARGINAL_LOSS, k)
    width, rise = at(table, LEVEL, k + 1) - level, at(table, MARGINAL_LOSS, k + 1) - marginal
    a, b, c = width * rise, width * marginal + level * rise, slope - level * marginal
    root = math.sqrt(b * b + 4.0 * a * c)
    share = 2.0 * c / (b + root) if b > 0 else (root - b) / (2.0 * a)
    bracketed = c >= 0 and slope <= at(table, LEVEL, k + 1) * at(table, MARGINAL_LOSS, k + 1)
    if not (bracketed or -_MARGIN <= share <= 1.0 + _MARGIN):
        return math.nan
    return level + width * (min(share, 1.0) if share > 0 else 0.0)


@inline
def _exact_search(segments: Array, table: Array, step: float) -> Choice:
    """Return the best choice on the savings grid, by visiting every local maximum of the objective.

    Each column of `table` is a belief about the marginal value of saving, with the savings LEVEL z
    chosen under it, never falling, and the true value lost there against the rational choice.

    The objective is the network, piecewise linear in log z, less that loss. It rises where the
    network's slope in log z exceeds the threshold ``z * marginal loss``. So a maximum is at the
    table's bottom or top, where the threshold crosses a segment's slope, or at a concave kink.
    `_best_neighbour` tries the grid points around each, starting from a given column, and keeps the
    best (objective, log z, column below, share of the way to the next).

    `segments` has each linear segment's right end and slope, and bounds on all the slopes, in steps
    of the grid ``log z = position * step``. A cursor is (segment, its left position, the network's
    value there). `_candidate_intervals` has a bit for each interval of the table that overlaps the
    given ranges of slopes and levels. `rough_log` errs by at most ROUGH.
    """
    per_step, best = 1.0 / step, NO_CHOICE
    min_slope, max_slope = segments[MIN_SLOPE] * per_step, segments[MAX_SLOPE] * per_step
    bottom, top = at(table, LEVEL, 0), at(table, LEVEL, N_BELIEFS - 1)
    # Below `left` the objective only rises, and above `right` it only falls.
    may_fall = _candidate_intervals(table, (min_slope, math.inf), (0.0, math.inf))
    low = lowest_bit(may_fall | 1 << N_BELIEFS - 1)  # the last column if it never falls
    may_rise = _candidate_intervals(table, (-math.inf, max_slope), (0.0, math.inf))
    high = highest_bit(may_rise << 1 | 1)  # the column after the last possible rise, or 0
    left, right = at(table, LEVEL, low), at(table, LEVEL, max(low, high))
    # Skip the segments that end below `left`.
    cursor = seek(segments, first_segment(segments), (rough_log(left) - ROUGH) * per_step)
    last_position = (rough_log(right) + ROUGH) * per_step
    start = 0.0
    while True:  # over the segments, each of which spans the levels from `start` to `stop`
        row, left_position, value = cursor
        position, slope = float(at(segments, row, RIGHT)), at(segments, row, SLOPE) * per_step
        stop = quick_exp(position * step) if position < last_position else math.inf
        # The bottom is a maximum if the objective falls from it.
        if low == 0 and start <= bottom <= stop and slope <= bottom * at(table, MARGINAL_LOSS, 0):
            best = _best_neighbour(segments, cursor, table, step, bottom, 0, best)
        bits = _candidate_intervals(table, (slope, slope), (start, stop))
        while bits:
            k, bits = lowest_bit(bits), bits & (bits - 1)  # Take the lowest bit, and clear it.
            peak = _crossing(table, k, slope)  # where the threshold rises through the slope
            if start * (1.0 - _MARGIN) <= peak <= stop * (1.0 + _MARGIN):
                best = _best_neighbour(segments, cursor, table, step, peak, k, best)
        # The top is a maximum if the objective rises into it.
        if start <= top <= stop and slope >= top * at(table, MARGINAL_LOSS, N_BELIEFS - 1):
            best = _best_neighbour(segments, cursor, table, step, top, N_BELIEFS - 2, best)
        if position >= last_position:
            return best
        # The kink at `stop` is a maximum if the slope drops through the threshold there.
        next_slope = at(segments, row + 1, SLOPE) * per_step
        bits = _candidate_intervals(table, (next_slope, slope), (stop, stop))
        if bits and at(segments, row + 1, SLOPE) < at(segments, row, SLOPE):
            best = _best_neighbour(segments, cursor, table, step, stop, lowest_bit(bits), best)
        cursor = (row + 1, position, value + at(segments, row, SLOPE) * (position - left_position))
        start = stop


@routine
def _dense_search(weights: Array, table: Array, feature: float, step: float) -> Choice:
    """Return the best choice by evaluating network less loss at every point of the savings grid.

    The loss is the true value given up against the rational choice. `table` holds it at rising
    levels z of scaled savings, with a column for each belief about the marginal value of saving.

    This is the reference for the exact search. The grid has ``log z = index * step``, over the
    table's range of z; `_choice_at` clips the two outer points to that range and gives minus the
    loss. `feature` is the input of the network `weights` for the income state. A choice is
    (objective, log z, column below, share of the way to the next), and any NaN gives NO_CHOICE.
    """
    no_inline()  # a hint to the compiler
    best, k = NO_CHOICE, 0
    first, last = math.log(table[LEVEL, 0]) / step, math.log(table[LEVEL, N_BELIEFS - 1]) / step
    for index in range(math.floor(first), math.ceil(last) + 1):
        value, log_level, k, share = _choice_at(table, math.exp(index * step), index * step, k)
        value += evaluate(weights, feature, log_level)
        if math.isnan(value):
            return NO_CHOICE
        if value > best[0]:
            best = (value, log_level, k, share)
    return best


@inline
def _end_position(table: Array, step: float) -> float:
    """Return a position on the savings grid past any that the exact search of `table` looks at."""
    return (rough_log(at(table, LEVEL, N_BELIEFS - 1)) + 3 * ROUGH) / step + 1.0


@inline
def prepare_segments(
    weights: Array, segments: Array, table: Array, feature: float, step: float, dense: bool | None
) -> None:
    """Write the network's linear segments in log savings into `segments`, for the exact search.

    They are for the income state whose network input is `feature`, on a grid of spacing `step`, up
    to the highest savings in `table`. Nothing is done if `segments` holds those already, or if
    `dense` is True, since the dense search tries every grid point and needs none. `dense` is None
    for a narrow network, of 16 units, which has a faster routine. It is False for a wider one, for
    which `bound_slopes` must record the least and the greatest slope in a second pass.
    """
    end = _end_position(table, step)  # in grid steps, a little past the table's highest savings
    if covers(segments, feature, end):
        return
    if dense is None:
        narrow.trace(weights, feature, step, end, segments)
    elif not dense:
        trace(weights, feature, 0.0, step, end, segments)  # Log savings are 0.0 at position 0.
        bound_slopes(segments)


@routine
def belief_argmax(
    weights: Array, segments: Array, table: Array, feature: float, step: float, dense: bool | None
) -> Choice:
    """Return the savings that maximise the network's value less the true loss in `table`.

    A belief is a guess at the marginal value of saving, and leads to one level of savings. `table`
    has a column for each belief, in rising order. Its rows include those savings and the LOSS: the
    value given up by saving that much in place of the rational choice. The network `weights` takes
    two inputs, `feature` (which stands for the income state) and log savings, and is piecewise
    linear in the second. `segments`, from `prepare_segments`, lists its pieces.

    Both searches choose on one grid, whose log savings are the multiples of `step`. The exact one
    needs `segments` to have been made for this `feature`, up to the table's largest savings
    (`_end_position`). Otherwise every grid point is tried. `dense` matters only in whether it is
    None, which promises that the segments suffice, so that Numba compiles no dense search.

    The result is (objective, log savings level, belief index below, share of the way to the next).
    Either search gives NO_CHOICE if the loss or the network is not finite.
    """
    no_inline()  # a hint to the compiler
    # The loss is summed outwards from the middle, so a NaN anywhere reaches one of the ends.
    if not math.isfinite(at(table, LOSS, 0) + at(table, LOSS, N_BELIEFS - 1)):
        return NO_CHOICE
    if dense is not None and not covers(segments, feature, _end_position(table, step)):
        return _dense_search(weights, table, feature, step)
    # MAX_SLOPE indexes the greatest slope, which is set to NaN if the network is not finite.
    return _exact_search(segments, table, step) if math.isfinite(segments[MAX_SLOPE]) else NO_CHOICE
