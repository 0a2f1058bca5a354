"""The dense argmax: the network at every affordable grid point, in vector instructions."""

import math
from typing import Any

from ..network.layout import B2, B3, W2, W3, Array, Settings
from ..network.passes import clear, first_layer, standardise
from ..tools.jit import inline, routine
from ..tools.simd import fma, lanes, load, no_inline, no_unroll, relu, scratch, store, sum_lanes
from .by_segment import NO_POINT, Point, better
from .grid import grid_point, last_affordable

POINTS = 6  # Six vectors of sums and one of weights fill AVX2's sixteen registers.


@inline
def add_to_output(weights: Array, z: Any, k: int, point: int, outputs: Array) -> None:
    """Add ``w3 * relu(z)``, for the vector of second-layer units from k, to ``outputs[point]``."""
    store(outputs, point, 0, fma(relu(z), load(weights, W3, k), load(outputs, point, 0)))


@inline
def upper_layers(weights: Array, hidden: Array, outputs: Array) -> None:
    """Run the network's second layer and output for six (`POINTS`) grid points at once.

    Row p of `hidden` is point p's first-layer activations h1. Row p of `outputs` is one vector
    long, and ends up with entries that sum to ``w3 @ relu(w2 @ h1 + b2)``, which is EV less b3. Row
    W2 + j of `weights` is ``w2[:, j]``. For each vector of second-layer units, a to f are the six
    points' pre-activations, which share each load of w2; `add_to_output` applies the ReLU and w3,
    and adds the result to that point's row of `outputs`. A vector is `lanes` numbers, which `load`
    reads from a row and column of `weights`, and ``fma(a, b, c)`` is ``a * b + c``.
    """
    clear(outputs)
    for k in range(0, weights.shape[1], lanes(weights)):
        a = b = c = d = e = f = load(weights, B2, k)
        for j in range(weights.shape[1]):
            no_unroll()  # This only tells the compiler not to unroll the loop.
            row = load(weights, W2 + j, k)
            a = fma(row, hidden[0, j], a)
            b = fma(row, hidden[1, j], b)
            c = fma(row, hidden[2, j], c)
            d = fma(row, hidden[3, j], d)
            e = fma(row, hidden[4, j], e)
            f = fma(row, hidden[5, j], f)
        add_to_output(weights, a, k, 0, outputs)
        add_to_output(weights, b, k, 1, outputs)
        add_to_output(weights, c, k, 2, outputs)
        add_to_output(weights, d, k, 3, outputs)
        add_to_output(weights, e, k, 4, outputs)
        add_to_output(weights, f, k, 5, outputs)


@routine
def argmax_dense(
    weights: Array, income: float, cash: float, beta: float, settings: Settings
) -> Point:
    """Return the grid index that maximises ``u(cash - a') + beta * EV(income, a')``, and that
    maximum, by trying every affordable point. It speeds up `plain.choose`.

    The network `weights` is evaluated at `POINTS` (6) grid points at a time. Each row of `hidden`
    gets a point's first-layer activations, and `upper_layers` turns it into a row of `outputs`
    whose entries sum to EV less the bias b3. `better` scores an index and its EV, and keeps the
    best. The index is -1 if nothing is affordable or EV is not finite.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    hidden = scratch(POINTS, weights.shape[1], weights.dtype)
    outputs = scratch(POINTS, lanes(weights), weights.dtype)
    count = last_affordable(cash, settings) + 1
    best = NO_POINT
    for start in range(0, count, POINTS):
        for point in range(POINTS):
            inputs = standardise(weights, income, grid_point(start + point, settings))
            # Each turn takes one vector of `lanes` units, from unit k on.
            for k in range(0, weights.shape[1], lanes(weights)):
                z = first_layer(weights, inputs, k)
                store(hidden, point, k, relu(z))
        upper_layers(weights, hidden, outputs)
        # The last batch may run past the affordable points, and those are not scored.
        for point in range(min(POINTS, count - start)):
            expected = sum_lanes(load(outputs, point, 0)) + weights[B3, 0]
            if not math.isfinite(expected):
                return NO_POINT
            best = better(best, (start + point, expected), cash, beta, settings)
    return best
