"""Adam (Kingma and Ba, 2015) and plain SGD."""

import math
from typing import Any

import numpy as np

from ..tools.jit import inline, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    flush,
    fma,
    gate,
    keep_apart,
    keep_rolled,
    lanes,
    like,
    load,
    load_like,
    positive,
    prefetch,
    put,
    scratch,
    splat,
    sqrt,
    store,
    total,
)
from .layout import B1, B2, B3, FIRED, W1_INCOME, W1_SAVINGS, W2, W3, Array
from .passes import DELTA1, DELTA2, HIDDEN1, INPUT2, WORD, first_bits, output_deltas, signs

BETA1, BETA2, EPSILON = 0.9, 0.999, 1e-8
FLUSH_EVERY = 128  # steps, in which no moment can fall from `flush`'s threshold to a denormal
TICK = 2.0**-100  # too small to pass for a moment

Rule = tuple[bool, float, float]  # whether to use Adam, step size, epsilon
Slope = tuple[int, int, Any]  # a row, a column, and the gradient of the vector of weights there


def _power(base: float, exponent: int) -> float:
    """By repeated squaring, as Numba does it. The last bit decides which network a seed gives."""
    result = 1.0
    while exponent:
        result, base, exponent = (
            result * base if exponent & 1 else result,
            base * base,
            exponent >> 1,
        )
    return result


# The bias corrections of the first steps
_ROOTS = np.sqrt([1.0 - _power(BETA2, step) for step in range(512)])
_SHARES = np.array([1.0 - _power(BETA1, step) for step in range(512)])


@inline
def step_rule(adam: bool, step: int, rate: float) -> Rule:
    """The rule for update number `step`, counted from 1, with the bias corrections folded in."""
    if not adam:
        return False, rate, 0.0
    if step < len(_ROOTS):
        root, share = _ROOTS[step], _SHARES[step]
    else:  # From the bounds on, the corrections are exactly 1.
        root, share = math.sqrt(1.0 - BETA2 ** min(step, 2**16)), 1.0 - BETA1 ** min(step, 2**9)
    return True, rate * root / share, EPSILON * root


@inline
def remember(means: Array, squares: Array, slope: Slope) -> tuple[Any, Any]:
    """Take a gradient into both moments, and return them."""
    row, k, g = slope
    mean = fma(load_like(means, row, k, g), BETA1, g * (1.0 - BETA1))
    square = fma(load_like(squares, row, k, g), BETA2, g * g * (1.0 - BETA2))
    store(means, row, k, mean)
    store(squares, row, k, square)
    return mean, square


@inline
def move(weights: Array, means: Array, squares: Array, slope: Slope, rule: Rule) -> None:
    """Update one vector of weights."""
    (row, k, direction), (adam, size, epsilon) = slope, rule
    if adam:
        mean, square = remember(means, squares, slope)
        direction = mean / (sqrt(square) + epsilon)
    store(weights, row, k, fma(direction, -size, load_like(weights, row, k, direction)))


@inline
def move_two(weights: Array, means: Array, squares: Array, a: Slope, b: Slope, rule: Rule) -> None:
    """Update two vectors with one division, since roots and divisions share one slow unit."""
    first, second, (adam, size, epsilon) = a[2], b[2], rule
    factor = like(first, -size)
    if adam:
        mean_a, square_a = remember(means, squares, a)
        mean_b, square_b = remember(means, squares, b)
        root_a, root_b = sqrt(square_a) + epsilon, sqrt(square_b) + epsilon
        first, second, factor = mean_a * root_b, mean_b * root_a, factor / (root_a * root_b)
    store(weights, a[0], a[1], fma(first, factor, load_like(weights, a[0], a[1], first)))
    store(weights, b[0], b[1], fma(second, factor, load_like(weights, b[0], b[1], first)))


@inline
def move_bias(weights: Array, means: Array, squares: Array, slope: float, rule: Rule) -> None:
    adam, size, epsilon = rule
    if adam:
        means[B3, 0] = BETA1 * means[B3, 0] + (1.0 - BETA1) * slope
        squares[B3, 0] = BETA2 * squares[B3, 0] + (1.0 - BETA2) * slope * slope
        slope = means[B3, 0] / (math.sqrt(squares[B3, 0]) + epsilon)
    weights[B3, 0] -= size * slope


@routine
def flush_all(means: Array, squares: Array) -> None:
    keep_apart()
    for row in range(B3, means.shape[0]):
        for k in range(0, means.shape[1], lanes(means)):
            keep_rolled()
            store(means, row, k, flush(load(means, row, k)))
            store(squares, row, k, flush(load(squares, row, k)))


@inline
def count_step(means: Array, squares: Array) -> None:
    means[B3, 1] += TICK  # A spare entry counts the steps, since a user's `age` may stand still.
    if means[B3, 1] >= FLUSH_EVERY * TICK:
        means[B3, 1] = 0
        flush_all(means, squares)


@inline
def note_firing(means: Array, squares: Array, signals: Array, units: Array) -> tuple[int, int]:
    """List in `units` an even number of first-layer units, among them all that have ever fired.

    Returns that number, and a column past the last second-layer unit that has.
    """
    width, count, end, idle = means.shape[1], 0, 0, 0
    for k in range(0, width, lanes(means)):
        keep_rolled()
        store(means, FIRED, k, load(means, FIRED, k) + gate(load(signals, HIDDEN1, k), 1.0))
        fired = load(squares, FIRED, k) + gate(load(signals, INPUT2, k), 1.0)
        store(squares, FIRED, k, fired)
        end = k + lanes(means) if positive(fired) else end
    for start in range(0, width, WORD):
        bits = signs(means, FIRED, start)
        others = ~bits & first_bits(width - start)
        idle = start + lowest_bit(others) if others else idle
        while bits:
            put(units, 0, count, start + lowest_bit(bits))
            count, bits = count + 1, bits & (bits - 1)
    put(units, 0, count, idle)  # The width is even, so if the count is odd there is one.
    return count + (count & 1), end


@inline
def fetch_next(weights: Array, means: Array, row: int, end: int) -> None:
    """Prefetch a row for the household that lies next in memory; of its moments, up to `end`."""
    rows = weights.shape[0]
    for k in range(0, weights.shape[1], lanes(weights)):
        keep_rolled()
        prefetch(weights, rows + row, k)
        if k < end:
            prefetch(means, 2 * rows + row, k)
            prefetch(means, 3 * rows + row, k)


@routine
def descend(
    weights: Array,
    moments: Array,
    inputs: tuple[float, float],
    scale: float,
    signals: Array,
    rule: Rule,
    queued: bool,
) -> None:
    """After `forward`, one step down the gradient of ``scale * EV``.

    The gradient for w2 is an outer product and is never stored, and the pass that moves w2 also
    carries the derivatives back through it. A weight that leaves or enters a unit that has never
    fired has zero gradient and zero moments, so passing over it is exact.

    If another household is `queued`, the same parts of it are fetched meanwhile.
    """
    width, means, squares = weights.shape[1], moments[0], moments[1]
    units = scratch(1, width + 1, np.intp)
    output_deltas(weights, scale, signals)
    count, end = note_firing(means, squares, signals, units)
    for pair in range(0, count, 2):
        i, j = at(units, 0, pair), at(units, 0, pair + 1)
        level_i, level_j = at(signals, HIDDEN1, i), at(signals, HIDDEN1, j)
        if queued:
            fetch_next(weights, means, W2 + i, end)
            fetch_next(weights, means, W2 + j, end)
        back_i = back_j = splat(weights, 0.0)
        for k in range(0, end, lanes(weights)):
            keep_rolled()
            delta = load(signals, DELTA2, k)
            back_i = fma(load(weights, W2 + i, k), delta, back_i)
            back_j = fma(load(weights, W2 + j, k), delta, back_j)
            a, b = (W2 + i, k, delta * level_i), (W2 + j, k, delta * level_j)
            move_two(weights, means, squares, a, b, rule)
        put(signals, DELTA1, i, total(back_i))
        put(signals, DELTA1, j, total(back_j))
    for k in range(0, end, lanes(weights)):
        keep_rolled()
        z = load(signals, INPUT2, k)
        a, b = (B2, k, load(signals, DELTA2, k)), (W3, k, gate(z, z) * scale)
        move_two(weights, means, squares, a, b, rule)
    move_bias(weights, means, squares, scale, rule)
    for k in range(0, width, lanes(weights)):
        keep_rolled()
        delta = gate(load(signals, HIDDEN1, k), load(signals, DELTA1, k))
        a, b = (W1_INCOME, k, delta * inputs[0]), (W1_SAVINGS, k, delta * inputs[1])
        move_two(weights, means, squares, a, b, rule)
        move(weights, means, squares, (B1, k, delta), rule)
    count_step(means, squares)
