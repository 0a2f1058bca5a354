"""Adam (Kingma and Ba, 2015) and plain SGD on vectors, and backpropagation fused with them.

The `move` functions speed up `plain.adam_step`. Throughout, `means` and `squares` are Adam's first
and second moments, each a matrix laid out like the weights (see `layout.py`).
"""

import math
from typing import Any

import numpy as np

from ..tools.jit import inline, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    flush_tiny,
    fma,
    lanes,
    load,
    load_like,
    no_inline,
    no_unroll,
    positive_bits,
    prefetch,
    put,
    relu,
    scratch,
    splat,
    splat_like,
    sqrt,
    store,
    sum_lanes,
    where_positive,
)
from .layout import B1, B2, B3, FIRED, W1_INCOME, W1_SAVINGS, W2, W3, Array
from .passes import DELTA1, DELTA2, HIDDEN1, PREACT2, WORD, first_bits, output_deltas, signs

BETA1, BETA2, EPSILON = 0.9, 0.999, 1e-8
FLUSH_EVERY = 128  # steps, in which no moment can fall from `flush_tiny`'s threshold to a denormal
TICK = 2.0**-100  # what `count_step` adds for each step; too small to pass for a moment

StepRule = tuple[bool, float, float]  # whether to use Adam, the step size, and epsilon
Gradient = tuple[int, int, Any]  # a row, a column, and the gradient of the vector of weights there


def _power(base: float, exponent: int) -> float:
    """Return ``base ** exponent`` by repeated squaring, which rounds as Numba's power does.

    Python's own power can differ in the last bit, and that bit decides which network a seed gives.
    """
    result = 1.0
    while exponent:
        if exponent & 1:
            result *= base
        base *= base
        exponent >>= 1
    return result


# Adam's bias corrections for the first steps
_ROOT_CORRECTIONS = np.sqrt([1.0 - _power(BETA2, step) for step in range(512)])
_MEAN_CORRECTIONS = np.array([1.0 - _power(BETA1, step) for step in range(512)])


@inline
def step_rule(adam: bool, step: int, rate: float) -> StepRule:
    """Return whether to use Adam, a step size and an epsilon, for update number `step` from 1.

    Adam's bias corrections ``c1 = 1 - BETA1**step`` and ``c2 = sqrt(1 - BETA2**step)`` are folded
    into the two numbers, since::

        rate * (m / c1) / (sqrt(v) / c2 + EPSILON) = rate * c2 / c1 * m / (sqrt(v) + EPSILON * c2)

    The first steps' corrections come from tables. Without Adam, the step size is the `rate`.
    """
    if not adam:
        return False, rate, 0.0
    if step < len(_ROOT_CORRECTIONS):
        c1, c2 = _MEAN_CORRECTIONS[step], _ROOT_CORRECTIONS[step]
    else:  # From these exponents on, the corrections round to exactly 1.
        c1 = 1.0 - BETA1 ** min(step, 2**9)
        c2 = math.sqrt(1.0 - BETA2 ** min(step, 2**16))
    return True, rate * c2 / c1, EPSILON * c2


@inline
def update_moments(means: Array, squares: Array, gradient: Gradient) -> tuple[Any, Any]:
    """Update one vector of Adam's two moments in place, and return their new values.

    `gradient` is a row, a column k, and the vector g of derivatives by the weights from there on.
    At those entries, ``means = BETA1 * means + (1 - BETA1) * g`` and
    ``squares = BETA2 * squares + (1 - BETA2) * g**2``. `load_like` loads as many entries as g has.
    """
    row, k, g = gradient
    mean = fma(load_like(means, row, k, g), BETA1, g * (1.0 - BETA1))
    square = fma(load_like(squares, row, k, g), BETA2, g * g * (1.0 - BETA2))
    store(means, row, k, mean)
    store(squares, row, k, square)
    return mean, square


@inline
def move(weights: Array, means: Array, squares: Array, gradient: Gradient, rule: StepRule) -> None:
    """Take one optimiser step on one vector of `weights`, in place.

    `gradient` is a row, a column k, and the vector g of derivatives by the weights from there on.
    With Adam, g updates the moments m and v in `means` and `squares`, and the weights fall by
    ``size * m / (sqrt(v) + epsilon)``; the `rule` has the bias corrections folded into its size and
    epsilon. Without Adam they fall by ``size * g``.
    """
    row, k, direction = gradient
    adam, size, epsilon = rule
    if adam:
        mean, square = update_moments(means, squares, gradient)
        direction = mean / (sqrt(square) + epsilon)
    store(weights, row, k, fma(direction, -size, load_like(weights, row, k, direction)))


@inline
def move_two(
    weights: Array, means: Array, squares: Array, a: Gradient, b: Gradient, rule: StepRule
) -> None:
    """Take one optimiser step on two vectors of `weights`, in place, with a single division.

    `a` and `b` are each a row, a column, and the vector g of derivatives by the weights from there
    on. Without Adam the weights fall by ``size * g``. With it, g updates the moments m and v in
    `means` and `squares`, and they fall by ``size * m / root``, with ``root = sqrt(v) + epsilon``.
    Roots and divisions share one slow unit of the processor, so both quotients use one
    denominator: ``m_a / root_a = m_a * root_b / (root_a * root_b)``.
    """
    row_a, k_a, direction_a = a
    row_b, k_b, direction_b = b
    adam, size, epsilon = rule
    factor = splat_like(direction_a, -size)
    if adam:
        mean_a, square_a = update_moments(means, squares, a)
        mean_b, square_b = update_moments(means, squares, b)
        root_a, root_b = sqrt(square_a) + epsilon, sqrt(square_b) + epsilon
        direction_a, direction_b = mean_a * root_b, mean_b * root_a
        factor = factor / (root_a * root_b)
    store(weights, row_a, k_a, fma(direction_a, factor, load_like(weights, row_a, k_a, factor)))
    store(weights, row_b, k_b, fma(direction_b, factor, load_like(weights, row_b, k_b, factor)))


@inline
def move_bias(weights: Array, means: Array, squares: Array, g: float, rule: StepRule) -> None:
    """Take one optimiser step on the output bias ``weights[B3, 0]``, whose derivative is `g`.

    With Adam, `g` updates the moments m and v at the same entry of `means` and `squares`, and the
    bias falls by ``size * m / (sqrt(v) + epsilon)``; the `rule` has the bias corrections folded
    into its size and epsilon. Without Adam it falls by ``size * g``.
    """
    adam, size, epsilon = rule
    direction = g
    if adam:
        means[B3, 0] = BETA1 * means[B3, 0] + (1.0 - BETA1) * g
        squares[B3, 0] = BETA2 * squares[B3, 0] + (1.0 - BETA2) * g * g
        direction = means[B3, 0] / (math.sqrt(squares[B3, 0]) + epsilon)
    weights[B3, 0] -= size * direction


@routine
def flush_moments(means: Array, squares: Array) -> None:
    """Set to zero those of Adam's moments that are close to becoming denormal numbers.

    The moments of a unit that has stopped firing decay geometrically, and arithmetic on denormals
    is slow. `flush_tiny` zeroes such lanes of a vector. The one row before B3 holds no moments.
    """
    no_inline()
    for row in range(B3, means.shape[0]):
        for k in range(0, means.shape[1], lanes(means)):
            no_unroll()
            store(means, row, k, flush_tiny(load(means, row, k)))
            store(squares, row, k, flush_tiny(load(squares, row, k)))


@inline
def count_step(means: Array, squares: Array) -> None:
    """Count one step, and after every `FLUSH_EVERY` zero the Adam moments that are nearly denormal.

    The count is kept in the unused entry ``means[B3, 1]``, since the age that a user passes may
    stand still. It is in multiples of the tiny `TICK`, so that it cannot pass for a moment.
    """
    means[B3, 1] += TICK
    if means[B3, 1] >= FLUSH_EVERY * TICK:
        means[B3, 1] = 0
        flush_moments(means, squares)


@inline
def record_firing(means: Array, squares: Array, signals: Array, units: Array) -> tuple[int, int]:
    """Record which units fire now, and list those that ever have, since only they need updating.

    A unit fires when its ReLU is positive. ``means[FIRED]`` counts the firings of each first-layer
    unit, and gains ``signals[HIDDEN1] > 0``. ``squares[FIRED]`` counts the second layer's, and
    gains ``signals[PREACT2] > 0``.

    Returns `count` and `end`. ``units[0, :count]`` lists the first-layer units that have ever
    fired. They are updated in pairs, so one that never has is added if their number is odd. No
    second-layer unit from number `end` on has ever fired. `signs` gives a bit for each positive
    entry among `WORD` (64) of a row, and ``first_bits(n)`` has its lowest n bits set.
    """
    width = means.shape[1]
    end = 0
    for k in range(0, width, lanes(means)):
        no_unroll()
        fired1 = load(means, FIRED, k) + where_positive(load(signals, HIDDEN1, k), 1.0)
        store(means, FIRED, k, fired1)
        fired2 = load(squares, FIRED, k) + where_positive(load(signals, PREACT2, k), 1.0)
        store(squares, FIRED, k, fired2)
        end = k + lanes(means) if positive_bits(fired2) else end
    count = idle_unit = 0
    for start in range(0, width, WORD):
        ever = signs(means, FIRED, start)
        never = ~ever & first_bits(width - start)
        idle_unit = start + lowest_bit(never) if never else idle_unit
        while ever:
            put(units, 0, count, start + lowest_bit(ever))
            count += 1
            ever &= ever - 1  # Clear the lowest bit.
    put(units, 0, count, idle_unit)  # The width is even, so if the count is odd there is one.
    return count + (count & 1), end


@inline
def prefetch_row(weights: Array, means: Array, row: int, end: int) -> None:
    """Ask the cache for one `row` of the next household's weights and Adam moments.

    It changes no value. Households lie one after another in memory, so the next one's row is
    `rows` rows past this one's in `weights`. Each has two matrices of moments, so counted from this
    household's first, `means`, the next one's begin `2 * rows` and `3 * rows` rows on. Of those,
    only the columns before `end` are fetched.
    """
    rows = weights.shape[0]
    for k in range(0, weights.shape[1], lanes(weights)):
        no_unroll()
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
    rule: StepRule,
    prefetch_next: bool,
) -> None:
    """Take one optimiser step down the gradient of ``scale * EV``, after a forward pass.

    It speeds up `plain.backpropagate` and `plain.adam_step`, by fusing them. The forward pass left
    ``h1 = relu(w1 @ inputs + b1)`` and ``z2 = w2 @ h1 + b2`` in rows HIDDEN1 and PREACT2 of
    `signals`, and ``EV = w3 @ relu(z2) + b3``. The gradients are::

        b3: scale                                 w3: scale * relu(z2)
        b2: delta2 = scale * w3 * (z2 > 0)        w2: outer(delta2, h1)
        b1: delta1 = (delta2 @ w2) * (h1 > 0)     w1: outer(delta1, inputs)

    `output_deltas` puts delta2 in `signals`. `move` and `move_two` apply the `rule` to `weights`
    and Adam's `moments`, given a row, a column and a vector of gradients. Row W2 + j is
    ``w2[:, j]``, and the loop that moves it also sums delta1 from its old values.

    A weight that leaves or enters a unit that has never fired has zero gradient and zero moments,
    so skipping it is exact. `record_firing` lists an even `count` of first-layer `units` that need
    updating, and the second layer's all lie before `end`. With `prefetch_next`, the same rows of
    the next household in memory are fetched meanwhile. `count_step` keeps the moments from
    becoming denormal.
    """
    width = weights.shape[1]
    means, squares = moments[0], moments[1]
    units = scratch(1, width + 1, np.intp)
    output_deltas(weights, scale, signals)
    count, end = record_firing(means, squares, signals, units)
    for pair in range(0, count, 2):
        i, j = at(units, 0, pair), at(units, 0, pair + 1)
        h1_i, h1_j = at(signals, HIDDEN1, i), at(signals, HIDDEN1, j)
        if prefetch_next:
            prefetch_row(weights, means, W2 + i, end)
            prefetch_row(weights, means, W2 + j, end)
        sums_i = sums_j = splat(weights, 0.0)
        for k in range(0, end, lanes(weights)):
            no_unroll()
            delta2 = load(signals, DELTA2, k)
            sums_i = fma(load(weights, W2 + i, k), delta2, sums_i)
            sums_j = fma(load(weights, W2 + j, k), delta2, sums_j)
            a, b = (W2 + i, k, delta2 * h1_i), (W2 + j, k, delta2 * h1_j)
            move_two(weights, means, squares, a, b, rule)
        put(signals, DELTA1, i, sum_lanes(sums_i))
        put(signals, DELTA1, j, sum_lanes(sums_j))
    for k in range(0, end, lanes(weights)):
        no_unroll()
        z2 = load(signals, PREACT2, k)
        a, b = (B2, k, load(signals, DELTA2, k)), (W3, k, relu(z2) * scale)
        move_two(weights, means, squares, a, b, rule)
    move_bias(weights, means, squares, scale, rule)
    for k in range(0, width, lanes(weights)):
        no_unroll()
        delta1 = where_positive(load(signals, HIDDEN1, k), load(signals, DELTA1, k))
        a, b = (W1_INCOME, k, delta1 * inputs[0]), (W1_SAVINGS, k, delta1 * inputs[1])
        move_two(weights, means, squares, a, b, rule)
        move(weights, means, squares, (B1, k, delta1), rule)
    count_step(means, squares)
