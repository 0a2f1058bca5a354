"""Adam (Kingma and Ba, 2015) and plain SGD."""

import math
from typing import Any

from .jit import inline, kernel
from .layout import B3, FIRED, W1_INCOME, W2, Array
from .network import DELTA2, HIDDEN1, INPUT2, add_small_rows, clear
from .simd import flush, fma, gate, lanes, load, positive, scratch, sqrt, store

BETA1, BETA2, EPSILON = 0.9, 0.999, 1e-8

Rule = tuple[bool, float, float]  # whether to use Adam, step size, epsilon


@inline
def step_rule(adam: bool, step: int, rate: float) -> Rule:
    """The rule for update number `step`, counted from 1, with the bias corrections folded in."""
    if not adam:
        return False, rate, 0.0
    bounded = min(step, 2**16)  # By then both corrections are exactly 1.
    root = math.sqrt(1.0 - BETA2**bounded)
    return True, rate * root / (1.0 - BETA1 ** min(step, 2**9)), EPSILON * root


@inline
def move(weights: Array, moments: Array, row: int, k: int, slope: Any, rule: Rule) -> None:
    """Update one vector of weights whose gradient is `slope`."""
    adam, size, epsilon = rule
    direction = slope
    if adam:
        mean = flush(fma(load(moments[0], row, k), BETA1, slope * (1.0 - BETA1)))
        square = flush(fma(load(moments[1], row, k), BETA2, slope * slope * (1.0 - BETA2)))
        store(moments[0], row, k, mean)
        store(moments[1], row, k, square)
        direction = mean / (sqrt(square) + epsilon)
    store(weights, row, k, fma(direction, -size, load(weights, row, k)))


@kernel
def descend(weights: Array, moments: Array, slopes: Array, rule: Rule) -> None:
    """One step on as many rows of the weights as `slopes` has."""
    move(weights, moments, B3, 0, load(slopes, B3, 0), rule)
    for row in range(W1_INCOME, slopes.shape[0]):
        for k in range(0, weights.shape[1], lanes(weights)):
            move(weights, moments, row, k, load(slopes, row, k), rule)


@kernel
def descend_one(
    weights: Array,
    moments: Array,
    inputs: tuple[float, float],
    scale: float,
    signals: Array,
    rule: Rule,
) -> None:
    """One step on the gradient at a single point, after `backward`.

    The gradient for w2 is an outer product and is never stored. A weight that leaves or enters a
    unit that has never fired has zero gradient and zero moments, so passing over it is exact.
    """
    width = weights.shape[1]
    slopes = scratch(W2, width, weights.dtype)
    clear(slopes)
    add_small_rows(inputs, scale, signals, slopes)
    descend(weights, moments, slopes, rule)

    end = 0
    for k in range(0, width, lanes(weights)):
        for layer, row in ((0, HIDDEN1), (1, INPUT2)):
            fired = load(moments[layer], FIRED, k) + gate(load(signals, row, k), 1.0)
            store(moments[layer], FIRED, k, fired)
        if positive(load(moments[1], FIRED, k)):
            end = k + lanes(weights)
    for j in range(width):
        if moments[0, FIRED, j] > 0:
            activation = signals[HIDDEN1, j]
            for k in range(0, end, lanes(weights)):
                move(weights, moments, W2 + j, k, load(signals, DELTA2, k) * activation, rule)
