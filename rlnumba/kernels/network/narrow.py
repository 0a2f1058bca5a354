"""Tracing and the TD update for a network of up to 16 units, as anchored ones are.

A whole layer then fits in registers, as one vector of `ROW` (16) numbers, and multiplying by the
units that do not fire costs less than finding them. The arrays are the same as for any other width.
"""

import math
from typing import Any

from ..tools.jit import inline, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    ROW,
    at,
    at_most,
    fma,
    larger,
    load_row,
    matvec,
    min_lane,
    no_inline,
    positive_bits,
    relu,
    scratch,
    smaller,
    splat_like,
    store,
    sum_lanes,
    where_bits,
    where_positive,
)
from .adam import count_step, move, move_bias, move_two, prefetch_row
from .layout import B1, B2, B3, FIRED, INPUTS, W1_INCOME, W1_SAVINGS, W2, W3, Array
from .passes import HIDDEN1, PREACT2, standardise
from .pieces import HEADROOM, SLOPE1, SLOPE2, SPARE, WORK_ROWS, clip, close_interval, insert_kink
from .segments import (
    COVERED_TO,
    FIRST_INPUT,
    FIRST_SEGMENT,
    HAS_ORIGIN,
    LIVE_UNITS,
    ROWS_USED,
    VALUE_AT_ZERO,
    bound_slopes,
    forget,
)
from .update import rule_at_age, td_error


@inline
def _first_layer(weights: Array, inputs: tuple[float, float]) -> Any:
    """Return ``w1 @ inputs + b1`` as one vector; w1's columns and b1 are rows of `weights`."""
    from_income = fma(load_row(weights, W1_INCOME), inputs[0], load_row(weights, B1))
    return fma(load_row(weights, W1_SAVINGS), inputs[1], from_income)


@inline
def _second_layer(weights: Array, work: Array, row: int, sums: Any) -> Any:
    """Return the vector ``sums + w2 @ work[row]``. Row W2 + j of `weights` is ``w2[:, j]``."""
    for j in range(ROW):
        sums = fma(load_row(weights, W2 + j), at(work, row, j), sums)
    return sums


@inline
def _output(weights: Array, h1: Any, z2: Any) -> float:
    """Return ``w3 @ relu(z2) + b3``. Adding ``h1 * 0`` lets a NaN in the first layer reach it."""
    return sum_lanes(relu(z2) * (load_row(weights, W3) + h1 * 0.0)) + weights[B3, 0]


@routine
def trace(weights: Array, first_input: float, step: float, end: float, segments: Array) -> None:
    """List in `segments` the linear segments of a 16-unit network along its second input.

    They stand in for `plain.forward` at every grid point. The second input at position p is
    ``p * step``, and p runs from 0 to a little past `end`. Each row from FIRST_SEGMENT on gets a
    segment's right end and the network's slope on it, per unit of p; the rows before describe the
    list. `load_row` gives a row of `weights` as one vector, and row W2 + j is ``w2[:, j]``.

    The pre-activations ``z1 = w1 @ x + b1`` are linear in p, so each first-layer unit has at most
    one kink, where its z1 is 0. Between two such kinks ``z2 = w2 @ relu(z1) + b2`` is linear too,
    and the output ``w3 @ relu(z2) + b3`` has a kink wherever a z2 changes sign. Whether a ReLU
    turns on or off, its slope rises by the size of its input's slope. `insert_kink` keeps an
    interval's kinks sorted, each with its change of slope, and `close_interval` turns them into
    segments, given the first slope, and returns the next free row. `work` only lets single lanes of
    a vector be read.
    """
    no_inline()
    work = scratch(WORK_ROWS, ROW, weights.dtype)
    end = HEADROOM * end  # 1/16 further, so that the list may also serve a slightly larger `end`
    z1 = _first_layer(weights, standardise(weights, first_input, 0.0))
    slope1 = load_row(weights, W1_SAVINGS) * (step / weights[INPUTS, 3])  # over the input's scale
    # A bit for each first-layer unit whose kink is still ahead, and where each unit's kink is.
    ahead = positive_bits(z1) ^ positive_bits(fma(slope1, end, z1))
    kinks = smaller(larger(z1 / slope1 * -1.0, 0.0), end)
    store(work, HIDDEN1, 0, relu(z1))
    store(work, SPARE, 0, where_positive(z1, slope1))
    store(work, SLOPE1, 0, slope1)
    z2 = _second_layer(weights, work, HIDDEN1, load_row(weights, B2))  # b2 + w2 @ work[HIDDEN1]
    slope2 = _second_layer(weights, work, SPARE, splat_like(z2, 0.0))  # w2 @ (slope1 * (z1 > 0))
    segments[FIRST_INPUT] = first_input
    segments[VALUE_AT_ZERO] = _output(weights, relu(z1), z2)  # w3 @ relu(z2) + b3, at p = 0

    left, row = 0.0, FIRST_SEGMENT
    while True:  # over the intervals from `left` to `right` between first-layer kinks
        kinks_ahead = where_bits(ahead, kinks, math.inf)  # infinite for the units not in `ahead`
        right = min_lane(kinks_ahead) if ahead else end
        z2_right = fma(slope2, right - left, z2)
        last = row  # This interval's second-layer kinks go into segments[row:last].
        store(work, PREACT2, 0, z2)
        store(work, SLOPE2, 0, slope2)
        flips = positive_bits(z2) ^ positive_bits(z2_right)
        while flips:
            j = lowest_bit(flips)
            rise = at(work, SLOPE2, j)
            position = clip(left - at(work, PREACT2, j) / rise, left, right)
            insert_kink(segments, row, last, position, abs(rise) * at(weights, W3, j))
            last += 1
            flips &= flips - 1  # Clear the lowest bit.
        first_slope = sum_lanes(where_positive(z2, slope2) * load_row(weights, W3))
        row = close_interval(segments, row, last, right, first_slope)
        if not ahead:
            break
        j = lowest_bit(at_most(kinks_ahead, right))  # the unit whose kink is at `right`
        slope2 = fma(load_row(weights, W2 + j), abs(at(work, SLOPE1, j)), slope2)
        z2, left = z2_right, right
        ahead &= ~(1 << j)
    segments[COVERED_TO] = end
    segments[LIVE_UNITS] = ROW  # Any second-layer unit may fire.
    segments[ROWS_USED] = row
    segments[HAS_ORIGIN] = 0  # z2 at position 0 is not stored.
    bound_slopes(segments)  # Record the least and the greatest slope in the first rows.


@routine
def update(
    weights: Array,
    moments: Array,
    segments: Array,
    age: int,
    point: tuple[float, float, float],
    target: float,
    beta: float,
    rate: float,
    optimiser: tuple[bool, float, int],
    prefetch_next: bool,
) -> float:
    """Take one TD step on a 16-unit network, and return the TD error ``beta * (target - EV)``.

    It speeds up `plain.td_update`. The result is NaN, with nothing changed, if the arrays have the
    wrong shapes or learning has diverged. With x the first two entries of `point`, standardised,
    ``h1 = relu(w1 @ x + b1)``, ``z2 = w2 @ h1 + b2`` and ``EV = w3 @ relu(z2) + b3``. The step
    descends the gradient of ``-error * EV``::

        b3: -error                                w3: -error * relu(z2)
        b2: delta2 = -error * w3 * (z2 > 0)       w2: outer(delta2, h1)
        b1: delta1 = (delta2 @ w2) * (h1 > 0)     w1: outer(delta1, x)

    Each row of `weights` is one vector, and row W2 + j is ``w2[:, j]``. `move` and `move_two` take
    a row, a column and a gradient, and change `weights` and Adam's `moments` in place, by the rule
    that `age`, `rate` and `optimiser` give. Row FIRED of the two moments counts how often each
    first-layer and second-layer unit has fired. Where h1[j] never has, ``w2[:, j]`` has zero
    gradient and moments, and is skipped. `count_step` keeps the moments from becoming denormal.
    `segments` is a cache of the old network's shape, so it is emptied. With `prefetch_next`, the
    same rows of the next household in memory are fetched meanwhile.

    The learning rate is ``rate * (age + 1) ** -decay``, and a `rate` of 0 changes nothing.
    `optimiser` is whether to use Adam, that decay, and the steps that Adam took before age 0.
    """
    no_inline()
    if not (weights.shape == (W2 + ROW, ROW) and moments.shape == (2, W2 + ROW, ROW)):
        return math.nan
    work = scratch(1, ROW, weights.dtype)  # h1 in memory, so that single lanes can be read
    x = standardise(weights, point[0], point[1])
    h1 = relu(_first_layer(weights, x))
    store(work, HIDDEN1, 0, h1)
    z2 = _second_layer(weights, work, HIDDEN1, load_row(weights, B2))
    # `td_error` gives NaN for an error of 1e12 or more, a negative age or a non-finite rate.
    error = td_error(target, _output(weights, h1, z2), beta, age, rate)
    if math.isnan(error):
        return math.nan
    if rate == 0:
        return error

    rule = rule_at_age(age, rate, optimiser)
    means, squares = moments[0], moments[1]
    fired = load_row(means, FIRED) + where_positive(h1, 1.0)
    store(means, FIRED, 0, fired)
    store(squares, FIRED, 0, load_row(squares, FIRED) + where_positive(z2, 1.0))
    delta2 = where_positive(z2, load_row(weights, W3) * -error)
    delta1 = where_positive(h1, matvec(weights, W2, delta2))  # weights[W2:] @ delta2
    a, b = (W1_INCOME, 0, delta1 * x[0]), (W1_SAVINGS, 0, delta1 * x[1])
    move_two(weights, means, squares, a, b, rule)
    move_two(weights, means, squares, (B1, 0, delta1), (B2, 0, delta2), rule)
    move_bias(weights, means, squares, -error, rule)
    # The rows of w3 and w2 move in pairs. One is `waiting` for a partner, and w3 waits first.
    waiting = (W3, 0, relu(z2) * -error)
    units = positive_bits(fired)  # a bit for each first-layer unit that has ever been positive
    while units:
        j = lowest_bit(units)
        units &= units - 1  # Clear the lowest bit.
        if prefetch_next:
            prefetch_row(weights, means, waiting[0], ROW)
            prefetch_row(weights, means, W2 + j, ROW)
        partner = (W2 + j, 0, delta2 * at(work, HIDDEN1, j))
        move_two(weights, means, squares, waiting, partner, rule)
        if not units:
            break
        j = lowest_bit(units)
        units &= units - 1
        waiting = (W2 + j, 0, delta2 * at(work, HIDDEN1, j))
    else:  # The last row has no partner.
        if prefetch_next:
            prefetch_row(weights, means, waiting[0], ROW)
        move(weights, means, squares, waiting, rule)
    count_step(means, squares)
    forget(segments)
    return error
