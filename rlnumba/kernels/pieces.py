"""The exact grid argmax, found by walking along the network's linear pieces.

For a fixed income the network is piecewise linear in savings. Between two kinks of the first
layer, the second layer's pre-activations are affine, and their zeros are the remaining kinks.
Crossing a first-layer kink changes their slopes by one row of weights. Positions are measured in
grid steps from the borrowing limit.
"""

import math

import numpy as np

from .budget import last_affordable
from .jit import inline, kernel
from .layout import INPUTS, W1_SAVINGS, W2, W3, Array, Settings
from .network import INPUT2, SIGNALS, SLOPE1, SLOPE2, first_layer, propagate, standardise
from .search import NOTHING, Point, better, visit
from .simd import (
    fma,
    gate,
    keep_apart,
    lanes,
    load,
    lowest_bit,
    positive,
    scratch,
    splat,
    store,
    total,
)


@inline
def insert(kinks: Array, count: int, position: float, change: float) -> None:
    """Add a row to the first `count` rows of `kinks`, keeping them sorted by position."""
    while count > 0 and kinks[count - 1, 0] > position:
        kinks[count, 0], kinks[count, 1] = kinks[count - 1, 0], kinks[count - 1, 1]
        count -= 1
    kinks[count, 0], kinks[count, 1] = position, change


@inline
def clip(position: float, low: float, high: float) -> float:
    """Rounding can put a zero just outside its interval. NaN becomes `low`."""
    return min(position, high) if position > low else low


@inline
def begin(
    weights: Array, inputs: tuple[float, float], step: float, end: float, work: Array, kinks: Array
) -> tuple[int, float]:
    """List the position and unit of each first-layer kink, and then `end`.

    Returns the number of kinks, and EV at position 0.
    """
    count = 0
    for k in range(0, weights.shape[1], lanes(weights)):
        z = first_layer(weights, inputs, k)
        slope = load(weights, W1_SAVINGS, k) * (step / weights[INPUTS, 3])
        store(work, SLOPE1, k, slope)
        store(work, INPUT2, k, z / slope)  # This row is free until the forward pass.
        flips = positive(z) ^ positive(fma(slope, end, z))
        while flips:
            j = k + lowest_bit(flips)
            insert(kinks, count, clip(-work[INPUT2, j], 0.0, end), float(j))
            count += 1
            flips &= flips - 1
        store(work, SLOPE2, k, splat(weights, 0.0))
    kinks[count, 0], kinks[count, 1] = end, -1.0
    return count, propagate(weights, inputs, work, True)


@inline
def advance(
    weights: Array, unit: int, left: float, right: float, work: Array, kinks: Array
) -> tuple[float, int]:
    """Switch a first-layer `unit` (-1 for none) at `left` and move the second layer to `right`.

    Lists the position and the change in EV's slope of each kink on the way, and then `right`.
    Returns EV's slope at `left` and the number of kinks.
    """
    # Whether a ReLU turns on or off, its slope rises by the size of its input's slope.
    bend = abs(work[SLOPE1, unit]) if unit >= 0 else 0.0
    output = splat(weights, 0.0)
    count = 0
    for k in range(0, weights.shape[1], lanes(weights)):
        slope = fma(load(weights, W2 + unit, k), bend, load(work, SLOPE2, k))
        before = load(work, INPUT2, k)
        after = fma(slope, right - left, before)
        store(work, SLOPE2, k, slope)
        output = fma(gate(before, slope), load(weights, W3, k), output)
        flips = positive(before) ^ positive(after)
        while flips:
            j = k + lowest_bit(flips)
            position = clip(left - work[INPUT2, j] / work[SLOPE2, j], left, right)
            insert(kinks, count, position, abs(work[SLOPE2, j]) * weights[W3, j])
            count += 1
            flips &= flips - 1
        store(work, INPUT2, k, after)
    kinks[count, 0], kinks[count, 1] = right, 0.0
    return total(output), count


@kernel
def argmax_pieces(
    weights: Array, income: float, cash: float, beta: float, settings: Settings
) -> Point:
    """The best grid index and its objective; the index is -1 if there is none."""
    keep_apart()
    width = weights.shape[1]
    work = scratch(SIGNALS, width, weights.dtype)
    outer = scratch(width + 1, 2, np.float64)
    inner = scratch(width + 1, 2, np.float64)
    end = float(last_affordable(cash, settings))
    if end < 0:
        return NOTHING

    inputs = standardise(weights, income, settings.min_assets)
    outer_count, value = begin(weights, inputs, settings.step, end, work, outer)

    search = (NOTHING, NOTHING, False)
    left, unit = 0.0, -1
    for i in range(outer_count + 1):
        slope, inner_count = advance(weights, unit, left, outer[i, 0], work, inner)
        for j in range(inner_count + 1):
            right = inner[j, 0]
            search = visit(search, (left, right, value, slope), cash, beta, settings)
            value += slope * (right - left)
            slope += inner[j, 1]
            left = right
        unit = int(outer[i, 1])
    if not math.isfinite(value):
        return NOTHING
    return better(search[0], search[1], cash, beta, settings)
