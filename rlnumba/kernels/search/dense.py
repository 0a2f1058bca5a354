"""The reference argmax: the network at every affordable grid point."""

import math
from typing import Any

from ..network.layout import B2, B3, W2, W3, Array, Settings
from ..network.passes import clear, first_layer, standardise
from ..tools.jit import inline, routine
from ..tools.simd import fma, gate, keep_apart, keep_rolled, lanes, load, scratch, store, total
from .fitted import NOTHING, Point, better
from .grid import grid_point, last_affordable

POINTS = 6  # Six vectors of sums and one of weights fill AVX2's sixteen registers.


@inline
def add_output(weights: Array, z: Any, k: int, point: int, outputs: Array) -> None:
    store(outputs, point, 0, fma(gate(z, z), load(weights, W3, k), load(outputs, point, 0)))


@inline
def upper_layers(weights: Array, hidden: Array, outputs: Array) -> None:
    """From `POINTS` rows of first-layer activations to rows whose lanes add up to EV less b3."""
    clear(outputs)
    for k in range(0, weights.shape[1], lanes(weights)):
        a = b = c = d = e = f = load(weights, B2, k)
        for j in range(weights.shape[1]):
            keep_rolled()
            row = load(weights, W2 + j, k)
            a = fma(row, hidden[0, j], a)
            b = fma(row, hidden[1, j], b)
            c = fma(row, hidden[2, j], c)
            d = fma(row, hidden[3, j], d)
            e = fma(row, hidden[4, j], e)
            f = fma(row, hidden[5, j], f)
        add_output(weights, a, k, 0, outputs)
        add_output(weights, b, k, 1, outputs)
        add_output(weights, c, k, 2, outputs)
        add_output(weights, d, k, 3, outputs)
        add_output(weights, e, k, 4, outputs)
        add_output(weights, f, k, 5, outputs)


@routine
def argmax_dense(
    weights: Array, income: float, cash: float, beta: float, settings: Settings
) -> Point:
    """The best grid index and its objective; the index is -1 if there is none."""
    keep_apart()
    hidden = scratch(POINTS, weights.shape[1], weights.dtype)
    outputs = scratch(POINTS, lanes(weights), weights.dtype)
    count = last_affordable(cash, settings) + 1
    best = NOTHING
    for start in range(0, count, POINTS):
        for point in range(POINTS):
            inputs = standardise(weights, income, grid_point(start + point, settings))
            for k in range(0, weights.shape[1], lanes(weights)):
                z = first_layer(weights, inputs, k)
                store(hidden, point, k, gate(z, z))
        upper_layers(weights, hidden, outputs)
        for point in range(min(POINTS, count - start)):
            expected = total(load(outputs, point, 0)) + weights[B3, 0]
            if not math.isfinite(expected):
                return NOTHING
            best = better(best, (start + point, expected), cash, beta, settings)
    return best
