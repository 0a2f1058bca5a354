"""`pieces.trace` and `update.update` for a network of up to 16 units, as anchored ones are.

A whole layer then fits in registers, and multiplying by the units that do not fire costs less than
finding them. The arrays are the same as for any other width.
"""

import math
from typing import Any

from ..tools.jit import inline, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    ROW,
    at,
    at_most,
    dots,
    fma,
    gate,
    keep_apart,
    larger,
    least,
    like,
    load_row,
    positive,
    scratch,
    smaller,
    store,
    total,
    where,
)
from .adam import count_step, fetch_next, move, move_bias, move_two
from .layout import B1, B2, B3, FIRED, INPUTS, W1_INCOME, W1_SAVINGS, W2, W3, Array
from .passes import HIDDEN1, INPUT2, standardise
from .pieces import HEADROOM, SLOPE1, SLOPE2, SPARE, clip, close_leg, insert
from .segments import AWAKE, FIRST_PIECE, REACH, ROWS_USED, SEEN, START, WHOLE, bound_slopes, forget
from .update import is_sound, rule_at


@inline
def _first_layer(weights: Array, inputs: tuple[float, float]) -> Any:
    from_income = fma(load_row(weights, W1_INCOME), inputs[0], load_row(weights, B1))
    return fma(load_row(weights, W1_SAVINGS), inputs[1], from_income)


@inline
def _second_layer(weights: Array, work: Array, row: int, sums: Any) -> Any:
    """`sums` plus a row of `work` times w2."""
    for j in range(ROW):
        sums = fma(load_row(weights, W2 + j), at(work, row, j), sums)
    return sums


@inline
def _output(weights: Array, hidden: Any, z: Any) -> float:
    """The product with zero lets a NaN in the first layer reach the output."""
    return total(gate(z, z) * (load_row(weights, W3) + hidden * 0.0)) + weights[B3, 0]


@routine
def trace(weights: Array, seen: float, step: float, end: float, path: Array) -> None:
    """Fill `path` from a second input of 0 up to the position `end`, with bounds on its slopes."""
    keep_apart()
    work, end = scratch(5, ROW, weights.dtype), HEADROOM * end
    first = _first_layer(weights, standardise(weights, seen, 0.0))
    rises = load_row(weights, W1_SAVINGS) * (step / weights[INPUTS, 3])
    ahead = positive(first) ^ positive(fma(rises, end, first))  # the first layer's kinks
    kinks = smaller(larger(first / rises * -1.0, 0.0), end)
    store(work, HIDDEN1, 0, gate(first, first))
    store(work, SPARE, 0, gate(first, rises))
    store(work, SLOPE1, 0, rises)
    z = _second_layer(weights, work, HIDDEN1, load_row(weights, B2))
    slope = _second_layer(weights, work, SPARE, like(z, 0.0))
    path[SEEN], path[START] = seen, _output(weights, gate(first, first), z)

    left, row = 0.0, FIRST_PIECE
    while True:
        coming = where(ahead, kinks, math.inf)
        right = least(coming) if ahead else end
        after, last = fma(slope, right - left, z), row
        store(work, INPUT2, 0, z)
        store(work, SLOPE2, 0, slope)
        flips = positive(z) ^ positive(after)
        while flips:
            j = lowest_bit(flips)
            rise = at(work, SLOPE2, j)
            position = clip(left - at(work, INPUT2, j) / rise, left, right)
            insert(path, row, last, position, abs(rise) * at(weights, W3, j))
            last, flips = last + 1, flips & (flips - 1)
        row = close_leg(path, row, last, right, total(gate(z, slope) * load_row(weights, W3)))
        if not ahead:
            break
        j = lowest_bit(at_most(coming, right))
        slope = fma(load_row(weights, W2 + j), abs(at(work, SLOPE1, j)), slope)
        z, left, ahead = after, right, ahead & ~(1 << j)
    path[REACH], path[AWAKE], path[ROWS_USED], path[WHOLE] = end, ROW, row, 0
    bound_slopes(path)


@routine
def update(
    weights: Array,
    moments: Array,
    path: Array,
    age: int,
    point: tuple[float, float, float],
    target: float,
    beta: float,
    rate: float,
    optimiser: tuple[bool, float, int],
    queued: bool,
) -> float:
    keep_apart()
    if not (weights.shape == (W2 + ROW, ROW) and moments.shape == (2, W2 + ROW, ROW)):
        return math.nan
    work, inputs = scratch(1, ROW, weights.dtype), standardise(weights, point[0], point[1])
    first = _first_layer(weights, inputs)
    hidden = gate(first, first)
    store(work, HIDDEN1, 0, hidden)
    z = _second_layer(weights, work, HIDDEN1, load_row(weights, B2))
    td_error = beta * (target - _output(weights, hidden, z))
    if not is_sound(td_error, age, rate):
        return math.nan
    if rate == 0:
        return td_error

    rule, means, squares = rule_at(age, rate, optimiser), moments[0], moments[1]
    fired = load_row(means, FIRED) + gate(hidden, 1.0)
    store(means, FIRED, 0, fired)
    store(squares, FIRED, 0, load_row(squares, FIRED) + gate(z, 1.0))
    outer = gate(z, load_row(weights, W3) * -td_error)
    inner = gate(hidden, dots(weights, W2, outer))
    a, b = (W1_INCOME, 0, inner * inputs[0]), (W1_SAVINGS, 0, inner * inputs[1])
    move_two(weights, means, squares, a, b, rule)
    move_two(weights, means, squares, (B1, 0, inner), (B2, 0, outer), rule)
    move_bias(weights, means, squares, -td_error, rule)
    a, units = (W3, 0, gate(z, z) * -td_error), positive(fired)
    while units:  # Rows of w2 go in pairs, of which the first has w3 in it.
        j, units = lowest_bit(units), units & (units - 1)
        if queued:
            fetch_next(weights, means, a[0], ROW)
            fetch_next(weights, means, W2 + j, ROW)
        move_two(weights, means, squares, a, (W2 + j, 0, outer * at(work, HIDDEN1, j)), rule)
        if not units:
            break
        j, units = lowest_bit(units), units & (units - 1)
        a = (W2 + j, 0, outer * at(work, HIDDEN1, j))
    else:
        if queued:
            fetch_next(weights, means, a[0], ROW)
        move(weights, means, squares, a, rule)
    count_step(means, squares)
    forget(path)
    return td_error
