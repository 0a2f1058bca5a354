"""Tracing a network's linear segments, by walking from kink to kink.

For a fixed income the network is piecewise linear in savings. Between two kinks of the first
layer, the second layer's pre-activations are linear, and their zeros are the remaining kinks.
Crossing a first-layer kink changes their slopes by one row of weights. Positions are measured in
grid steps from the borrowing limit. The result is the list that `segments.py` describes.
"""

from typing import Any

import numpy as np

from ..tools.jit import inline, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    fma,
    lanes,
    larger,
    load,
    no_inline,
    no_unroll,
    positive_bits,
    put,
    relu,
    scratch,
    splat,
    store,
    sum_lanes,
    where_positive,
)
from .layout import B2, INPUTS, W1_SAVINGS, W2, W3, Array
from .passes import HIDDEN1, PREACT2, WORD, first_layer, output, signs, standardise
from .segments import (
    COVERED_TO,
    FIRST_INPUT,
    FIRST_SEGMENT,
    HAS_ORIGIN,
    LIVE_UNITS,
    RIGHT,
    ROWS_USED,
    SLOPE,
    VALUE_AT_ZERO,
    origin_row,
)

HEADROOM = 1.0625  # A trace goes this much further than asked, so that it may serve again.

# Rows of a trace's `work`, after HIDDEN1 and PREACT2. It has a column for each unit.
SPARE = 2  # It takes turns with PREACT2.
SLOPE1 = 3  # slopes of the first layer's pre-activations, per grid step
SLOPE2 = 4  # slopes of the second layer's
WORK_ROWS = 5
# Rows of its `intervals`, which has a column for each interval between first-layer kinks.
SLOPE_JUMP = 0  # how much the slope of one first-layer activation rises at the interval's start
LENGTH = 1


@inline
def insert_kink(kinks: Array, first: int, last: int, position: float, label: float) -> None:
    """Insert the row ``(position, label)`` into ``kinks[first:last]``, which is sorted by position.

    It is one step of an insertion sort: later rows move down by one, so row `last` is overwritten.
    `at` and `put` read and write one entry. The label is whatever the caller keeps with a kink.
    """
    while last > first and at(kinks, last - 1, 0) > position:
        put(kinks, last, 0, at(kinks, last - 1, 0))
        put(kinks, last, 1, at(kinks, last - 1, 1))
        last -= 1
    put(kinks, last, 0, position)
    put(kinks, last, 1, label)


@inline
def clip(position: float, low: float, high: float) -> float:
    """Clip a kink's `position` to its interval, which rounding can miss. NaN becomes `low`."""
    return min(position, high) if position > low else low


@inline
def firing_unit(work: Array, units: Array, i: int, count: int) -> tuple[int, Any, Any]:
    """Return what the first-layer unit ``j = units[0, i]`` passes to the second layer.

    That is the weights' row W2 + j, which holds ``w2[:, j]``, and the unit's activation and its
    slope, from `work`, each repeated across a vector. Only `count` units are listed. Past them, the
    two vectors are zero, so that the row, for which any would do, adds nothing.
    """
    j = at(units, 0, min(i, count - 1))
    h1, slope1 = splat(work, at(work, HIDDEN1, j)), splat(work, at(work, SLOPE1, j))
    return (W2 + j, h1, slope1) if i < count else (B2, splat(work, 0.0), splat(work, 0.0))


@inline
def add_unit(weights: Array, unit: tuple[int, Any, Any], k: int, sums: Any) -> Any:
    """Add one first-layer unit's contribution to a vector of second-layer units, from number k.

    `unit` is the row of `weights` that leaves that unit, its activation and the activation's slope.
    `sums`, and the result, are the second layer's pre-activations and their slopes.
    """
    row, h1, slope1 = unit
    z2, slope2 = sums
    w2 = load(weights, row, k)
    return fma(w2, h1, z2), fma(w2, slope1, slope2)


@inline
def start_trace(
    weights: Array, inputs: tuple[float, float], step: float, end: float, work: Array, kinks: Array
) -> int:
    """Evaluate both layers at position 0, list the first layer's kinks, and return their number.

    `inputs` are the network's standardised inputs at position 0. Each unit of position adds `step`
    to the second input before it is divided by its scale, ``weights[INPUTS, 3]``. These rows of
    `work` are filled, with slopes per unit of position::

        SPARE    z1 = w1 @ inputs + b1       SLOPE1   slope1 = w1[:, 1] * step / scale
        HIDDEN1  h1 = relu(z1)
        PREACT2  z2 = w2 @ h1 + b2           SLOPE2   w2 @ (slope1 * (z1 > 0))

    A unit whose z1 changes sign before the position `end` has a kink at ``-z1 / slope1``. The rows
    of `kinks` get each such position and unit, sorted by position, and then ``(end, -1)``. Sets of
    units are held as bits, `WORD` (64) to an integer. Only the units that fire add to z2: each
    `firing_unit` gives one's row of w2, level and slope, or zeros past the last, for `add_unit`.
    """
    width = weights.shape[1]
    scaled_step = step / weights[INPUTS, 3]
    firing_count = kink_count = 0
    units = scratch(1, width + 4, np.intp)  # those that fire
    for start in range(0, width, WORD):
        firing = flips = 0
        for k in range(start, min(start + WORD, width), lanes(weights)):
            no_unroll()
            z1 = first_layer(weights, inputs, k)
            slope1 = load(weights, W1_SAVINGS, k) * scaled_step
            store(work, HIDDEN1, k, relu(z1))
            store(work, SLOPE1, k, slope1)
            store(work, SPARE, k, z1)
            store(work, PREACT2, k, load(weights, B2, k))
            store(work, SLOPE2, k, splat(weights, 0.0))
            firing |= positive_bits(z1) << (k - start)
            flips |= (positive_bits(z1) ^ positive_bits(fma(slope1, end, z1))) << (k - start)
        while firing:
            put(units, 0, firing_count, start + lowest_bit(firing))
            firing_count += 1
            firing &= firing - 1  # Clear the lowest bit.
        while flips:
            j = start + lowest_bit(flips)
            position = clip(-at(work, SPARE, j) / at(work, SLOPE1, j), 0.0, end)
            insert_kink(kinks, 0, kink_count, position, float(j))
            kink_count += 1
            flips &= flips - 1
    kinks[kink_count, 0], kinks[kink_count, 1] = end, -1.0
    for i in range(0, firing_count, 4):  # Four units a pass keep the multipliers busy.
        a = firing_unit(work, units, i, firing_count)
        b = firing_unit(work, units, i + 1, firing_count)
        c = firing_unit(work, units, i + 2, firing_count)
        d = firing_unit(work, units, i + 3, firing_count)
        for k in range(0, width, lanes(weights)):
            no_unroll()
            sums = load(work, PREACT2, k), load(work, SLOPE2, k)
            sums = add_unit(weights, b, k, add_unit(weights, a, k, sums))
            sums = add_unit(weights, d, k, add_unit(weights, c, k, sums))
            store(work, PREACT2, k, sums[0])
            store(work, SLOPE2, k, sums[1])
    return kink_count


@inline
def count_live_units(
    weights: Array, work: Array, w2_rows: Array, intervals: Array, count: int
) -> int:
    """Return a number n such that no second-layer unit from n on fires anywhere on the trace.

    Pre-training leaves about half of them dead, and puts those last. Their pre-activations z2 start
    at ``work[PREACT2]`` with the slopes ``work[SLOPE2]``, and are linear on each of `count`
    intervals. Interval i adds ``weights[w2_rows[0, i]] * intervals[SLOPE_JUMP, i]`` to the slopes,
    and is ``intervals[LENGTH, i]`` long. So z2 is highest at the end of some interval, or at the
    start. Vectors of `lanes` units are tried from the last backwards; the first is always kept.
    """
    for k in range(weights.shape[1] - lanes(weights), 0, -lanes(weights)):
        z2, slope2 = load(work, PREACT2, k), load(work, SLOPE2, k)
        highest = z2
        for i in range(count):
            no_unroll()
            slope2 = fma(load(weights, at(w2_rows, 0, i), k), at(intervals, SLOPE_JUMP, i), slope2)
            z2 = fma(slope2, at(intervals, LENGTH, i), z2)
            highest = larger(highest, z2)
        if positive_bits(highest) or not sum_lanes(z2) <= 0:  # A NaN must reach the segments.
            return k + lanes(weights)
    return lanes(weights)


@inline
def close_interval(segments: Array, first: int, last: int, right: float, slope: float) -> int:
    """Turn one interval's kinks into linear segments, in place, and return the next free row.

    On entry each row of ``segments[first:last]`` holds a kink's position, in rising order, and the
    change of slope there; `slope` is the slope before the first. On return each holds the right end
    of a segment, which is that same position, and the slope on it. Row `last` gets the final
    segment, which ends at the interval's end, `right`.
    """
    for row in range(first, last):
        no_unroll()
        change = at(segments, row, SLOPE)
        put(segments, row, SLOPE, slope)
        slope += change
    put(segments, last, RIGHT, right)
    put(segments, last, SLOPE, slope)
    return last + 1


@inline
def trace_interval(
    weights: Array,
    interval: tuple[int, int, float, float, float],
    live_units: int,
    work: Array,
    firing: Array,
    segments: Array,
    first: int,
) -> int:
    """Write the network's linear segments between two first-layer kinks, and return the next row.

    They go into `segments` from row `first`. On the interval from `left` to `right`, the second
    layer's pre-activations z2 are linear, and only the first `live_units` matter. At `left`, a
    first-layer unit's slope rises by `slope_jump`, so theirs, ``work[SLOPE2]``, rise by that times
    ``weights[w2_row]``. Their values at the two ends are in rows PREACT2 and SPARE of `work`, which
    swap roles from one interval's `number` to the next. `firing` has a bit for each positive z2,
    `WORD` (64) to an integer, and is moved from the left end to the right.

    The output ``w3 @ relu(z2) + b3`` starts with the slope ``w3 @ (slope2 * (z2 > 0))``. Where unit
    j's z2 crosses zero, in either direction, that rises by ``abs(slope2[j]) * w3[j]``.
    `insert_kink` keeps those kinks sorted, and `close_interval` turns them into segments.
    """
    number, w2_row, slope_jump, left, right = interval
    first_slope = splat(weights, 0.0)
    last = first
    left_row, right_row = PREACT2 + (number & 1), SPARE - (number & 1)
    for start in range(0, live_units, WORD):
        firing_at_right = 0
        for k in range(start, min(start + WORD, live_units), lanes(weights)):
            no_unroll()
            slope2 = fma(load(weights, w2_row, k), slope_jump, load(work, SLOPE2, k))
            z2_left = load(work, left_row, k)
            z2_right = fma(slope2, right - left, z2_left)
            store(work, SLOPE2, k, slope2)
            store(work, right_row, k, z2_right)
            first_slope = fma(where_positive(z2_left, slope2), load(weights, W3, k), first_slope)
            firing_at_right |= positive_bits(z2_right) << (k - start)
        flips = firing_at_right ^ at(firing, 0, start // WORD)
        put(firing, 0, start // WORD, firing_at_right)
        while flips:
            j = start + lowest_bit(flips)
            rise = at(work, SLOPE2, j)
            position = clip(left - at(work, left_row, j) / rise, left, right)
            insert_kink(segments, first, last, position, abs(rise) * at(weights, W3, j))
            last += 1
            flips &= flips - 1  # Clear the lowest bit.
    return close_interval(segments, first, last, right, sum_lanes(first_slope))


@routine
def trace(
    weights: Array, first_input: float, origin: float, step: float, end: float, segments: Array
) -> None:
    """List in `segments` the linear segments of the network `weights` along its second input.

    They stand in for `plain.forward` at every grid point. The inputs at position p are
    `first_input` and ``origin + p * step``, and p runs from 0 to a little past `end`, or as far as
    there is room. Each row from FIRST_SEGMENT on gets a segment's right end and its slope. The rows
    before describe the list, and those from `origin_row` keep the second layer's pre-activations at
    position 0, for a later forward pass.

    `start_trace` fills `work` with both layers and their slopes at position 0, and `kinks` with the
    position and unit of each first-layer kink, in order, and then `end`. Those cut the range into
    ``count + 1`` intervals. `count_live_units` finds how many second-layer units can fire on them,
    and `trace_interval` writes each one's segments, of which there are at most ``width + 1``. It
    keeps in `firing` a bit for each second-layer unit that fires.
    """
    no_inline()
    width = weights.shape[1]
    end = HEADROOM * end  # 1/16 further, so that the list may also serve a slightly larger `end`
    work = scratch(WORK_ROWS, width, weights.dtype)
    kinks = scratch(width + 1, 2, np.float64)
    count = start_trace(weights, standardise(weights, first_input, origin), step, end, work, kinks)
    segments[FIRST_INPUT] = first_input
    segments[VALUE_AT_ZERO] = output(weights, work)  # the network's value at position 0
    for k in range(0, width, lanes(weights)):
        no_unroll()
        store(segments, origin_row(weights, segments), k, load(work, PREACT2, k))

    # For each interval: the row of `weights` that leaves the unit whose kink starts it, the jump in
    # that unit's slope, and its length. The first has no jump, so any row will do.
    w2_rows = scratch(1, width + 1, np.intp)
    intervals = scratch(2, width + 1, weights.dtype)
    w2_rows[0, 0] = W3
    intervals[SLOPE_JUMP, 0], intervals[LENGTH, 0] = 0.0, kinks[0, 0]
    for i in range(count):
        no_unroll()
        unit = int(at(kinks, i, 1))
        put(w2_rows, 0, i + 1, W2 + unit)
        # Whether a ReLU turns on or off, its slope rises by the size of its input's slope.
        put(intervals, SLOPE_JUMP, i + 1, abs(at(work, SLOPE1, unit)))
        put(intervals, LENGTH, i + 1, at(kinks, i + 1, 0) - at(kinks, i, 0))
    live_units = count_live_units(weights, work, w2_rows, intervals, count + 1)

    firing = scratch(1, width // WORD + 1, np.int64)
    for start in range(0, live_units, WORD):
        put(firing, 0, start // WORD, signs(work, PREACT2, start))
    left, row = 0.0, FIRST_SEGMENT
    for i in range(count + 1):
        if row + width >= origin_row(weights, segments):
            break  # This interval's segments might not fit, so the list ends at `left`.
        interval = (i, at(w2_rows, 0, i), at(intervals, SLOPE_JUMP, i), left, at(kinks, i, 0))
        row = trace_interval(weights, interval, live_units, work, firing, segments, row)
        left = at(kinks, i, 0)
    segments[COVERED_TO] = left  # the position up to which the list holds
    segments[LIVE_UNITS] = live_units
    segments[ROWS_USED] = row
    segments[HAS_ORIGIN] = 1  # The pre-activations at position 0 were stored above.
