"""The network's linear pieces, found by walking from kink to kink.

For a fixed income the network is piecewise linear in savings. Between two kinks of the first
layer, the second layer's pre-activations are affine, and their zeros are the remaining kinks.
Crossing a first-layer kink changes their slopes by one row of weights. Positions are measured in
grid steps from the borrowing limit.
"""

from typing import Any

import numpy as np

from ..tools.jit import inline, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    fma,
    gate,
    keep_apart,
    keep_rolled,
    lanes,
    larger,
    load,
    positive,
    put,
    scratch,
    splat,
    store,
    total,
)
from .layout import B2, INPUTS, W1_SAVINGS, W2, W3, Array
from .passes import HIDDEN1, INPUT2, WORD, first_layer, output, signs, standardise
from .segments import (
    AWAKE,
    FIRST_PIECE,
    REACH,
    RIGHT,
    ROWS_USED,
    SEEN,
    SLOPE,
    START,
    WHOLE,
    origin_row,
)

HEADROOM = 1.0625  # A path goes this much further than asked, so that it may serve again.

# Rows of the walk's `work`, after HIDDEN1 and INPUT2.
SPARE = 2  # It takes turns with INPUT2.
SLOPE1 = 3  # slopes of the first layer's pre-activations
SLOPE2 = 4  # the same for the second layer's
ROWS = 5
# Rows of its `legs`, the stretches between first-layer kinks.
BEND, LENGTH = range(2)


@inline
def insert(kinks: Array, first: int, last: int, position: float, change: float) -> None:
    """Add a row after those from `first` up to `last`, keeping them sorted by position."""
    while last > first and at(kinks, last - 1, 0) > position:
        put(kinks, last, 0, at(kinks, last - 1, 0))
        put(kinks, last, 1, at(kinks, last - 1, 1))
        last -= 1
    put(kinks, last, 0, position)
    put(kinks, last, 1, change)


@inline
def clip(position: float, low: float, high: float) -> float:
    """Rounding can put a zero just outside its interval. NaN becomes `low`."""
    return min(position, high) if position > low else low


@inline
def source(work: Array, units: Array, i: int, count: int) -> tuple[int, Any, Any]:
    """The row of w2, level and slope of firing unit number i. Past `count`, they add nothing."""
    j = at(units, 0, min(i, count - 1))
    level, slope = splat(work, at(work, HIDDEN1, j)), splat(work, at(work, SLOPE1, j))
    return (W2 + j, level, slope) if i < count else (B2, splat(work, 0.0), splat(work, 0.0))


@inline
def add(weights: Array, unit: tuple[int, Any, Any], k: int, sums: Any) -> Any:
    row = load(weights, unit[0], k)
    return fma(row, unit[1], sums[0]), fma(row, unit[2], sums[1])


@inline
def begin(
    weights: Array, inputs: tuple[float, float], step: float, end: float, work: Array, kinks: Array
) -> int:
    """Fill `work` for position 0. List the position and unit of each first-layer kink, then `end`.

    Returns the number of kinks.
    """
    width, rise, firing, count = weights.shape[1], step / weights[INPUTS, 3], 0, 0
    units = scratch(1, width + 4, np.intp)
    for start in range(0, width, WORD):
        active = flips = 0
        for k in range(start, min(start + WORD, width), lanes(weights)):
            keep_rolled()
            z, slope = first_layer(weights, inputs, k), load(weights, W1_SAVINGS, k) * rise
            store(work, HIDDEN1, k, gate(z, z))
            store(work, SLOPE1, k, slope)
            store(work, SPARE, k, z)
            store(work, INPUT2, k, load(weights, B2, k))
            store(work, SLOPE2, k, splat(weights, 0.0))
            active |= positive(z) << (k - start)
            flips |= (positive(z) ^ positive(fma(slope, end, z))) << (k - start)
        while active:  # Only the units that fire are worth their row of w2.
            put(units, 0, firing, start + lowest_bit(active))
            firing, active = firing + 1, active & (active - 1)
        while flips:
            j = start + lowest_bit(flips)
            position = clip(-at(work, SPARE, j) / at(work, SLOPE1, j), 0.0, end)
            insert(kinks, 0, count, position, float(j))
            count, flips = count + 1, flips & (flips - 1)
    kinks[count, 0], kinks[count, 1] = end, -1.0
    for i in range(0, firing, 4):  # Four rows a pass keep the multipliers busy.
        a, b = source(work, units, i, firing), source(work, units, i + 1, firing)
        c, d = source(work, units, i + 2, firing), source(work, units, i + 3, firing)
        for k in range(0, width, lanes(weights)):
            keep_rolled()
            sums = load(work, INPUT2, k), load(work, SLOPE2, k)
            sums = add(weights, b, k, add(weights, a, k, sums))
            sums = add(weights, d, k, add(weights, c, k, sums))
            store(work, INPUT2, k, sums[0])
            store(work, SLOPE2, k, sums[1])
    return count


@inline
def last_awake(weights: Array, work: Array, rows: Array, legs: Array, count: int) -> int:
    """A second-layer unit from which on none fires on any leg. Fitting leaves about half dead."""
    for k in range(weights.shape[1] - lanes(weights), 0, -lanes(weights)):
        z, slope = load(work, INPUT2, k), load(work, SLOPE2, k)
        highest = z
        for leg in range(count):
            keep_rolled()
            slope = fma(load(weights, at(rows, 0, leg), k), at(legs, BEND, leg), slope)
            z = fma(slope, at(legs, LENGTH, leg), z)
            highest = larger(highest, z)
        if positive(highest) or not total(z) <= 0:  # A NaN must reach the path.
            return k + lanes(weights)
    return lanes(weights)


@inline
def close_leg(path: Array, first: int, last: int, right: float, gradient: float) -> int:
    """Turn the kinks in those rows into pieces, from the leg's first slope. Gives the next row."""
    for row in range(first, last):  # Each kink's change becomes the slope of the piece before it.
        keep_rolled()
        change = at(path, row, SLOPE)
        put(path, row, SLOPE, gradient)
        gradient += change
    put(path, last, RIGHT, right)
    put(path, last, SLOPE, gradient)
    return last + 1


@inline
def advance(
    weights: Array,
    leg: tuple[int, int, float, float, float],
    awake: int,
    work: Array,
    firing: Array,
    path: Array,
    first: int,
) -> int:
    """Move the second layer along a `leg`: its number, its row of w2, its bend and its two ends.

    `firing` holds a bit for each unit. Writes the pieces on the way into `path`, from row `first`,
    and returns the row after them.
    """
    (number, w2_row, bend, left, right), sums, last = leg, splat(weights, 0.0), first
    before, after = INPUT2 + (number & 1), SPARE - (number & 1)
    for start in range(0, awake, WORD):
        now = 0
        for k in range(start, min(start + WORD, awake), lanes(weights)):
            keep_rolled()
            slope = fma(load(weights, w2_row, k), bend, load(work, SLOPE2, k))
            was = load(work, before, k)
            z = fma(slope, right - left, was)
            store(work, SLOPE2, k, slope)
            store(work, after, k, z)
            sums = fma(gate(was, slope), load(weights, W3, k), sums)
            now |= positive(z) << (k - start)
        flips = now ^ at(firing, 0, start // WORD)
        put(firing, 0, start // WORD, now)
        while flips:
            j = start + lowest_bit(flips)
            rise = at(work, SLOPE2, j)
            position = clip(left - at(work, before, j) / rise, left, right)
            insert(path, first, last, position, abs(rise) * at(weights, W3, j))
            last, flips = last + 1, flips & (flips - 1)
    return close_leg(path, first, last, right, total(sums))


@routine
def trace(weights: Array, seen: float, origin: float, step: float, end: float, path: Array) -> None:
    """Fill `path` up to `end`, or as far as it has room.

    The network's inputs at a position are `seen` and ``origin + position * step``.
    """
    keep_apart()
    width, end = weights.shape[1], HEADROOM * end
    work, kinks = scratch(ROWS, width, weights.dtype), scratch(width + 1, 2, np.float64)
    count = begin(weights, standardise(weights, seen, origin), step, end, work, kinks)
    path[SEEN], path[START] = seen, output(weights, work)
    for k in range(0, width, lanes(weights)):
        keep_rolled()
        store(path, origin_row(weights, path), k, load(work, INPUT2, k))

    rows, legs = scratch(1, width + 1, np.intp), scratch(2, width + 1, weights.dtype)
    rows[0, 0], legs[BEND, 0], legs[LENGTH, 0] = W3, 0.0, kinks[0, 0]
    for i in range(count):
        keep_rolled()
        unit = int(at(kinks, i, 1))
        put(rows, 0, i + 1, W2 + unit)
        # Whether a ReLU turns on or off, its slope rises by the size of its input's slope.
        put(legs, BEND, i + 1, abs(at(work, SLOPE1, unit)))
        put(legs, LENGTH, i + 1, at(kinks, i + 1, 0) - at(kinks, i, 0))
    awake = last_awake(weights, work, rows, legs, count + 1)

    firing, left, row = scratch(1, width // WORD + 1, np.int64), 0.0, FIRST_PIECE
    for start in range(0, awake, WORD):
        put(firing, 0, start // WORD, signs(work, INPUT2, start))
    for i in range(count + 1):
        if row + width >= origin_row(weights, path):
            break
        leg = (i, at(rows, 0, i), at(legs, BEND, i), left, at(kinks, i, 0))
        row, left = advance(weights, leg, awake, work, firing, path, row), at(kinks, i, 0)
    path[REACH], path[AWAKE], path[ROWS_USED], path[WHOLE] = left, awake, row, 1
