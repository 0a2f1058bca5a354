"""The network EV(y, a') in vector instructions: the forward pass, and the gradient.

They speed up `plain.forward` and `plain.backpropagate`, and use their symbols. The weights are the
packed matrix of `layout.py`.
"""

from typing import Any

import numpy as np

from ..tools.arguments import public
from ..tools.jit import inline, kernel, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    fma,
    lanes,
    load,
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
from .layout import B1, B2, B3, INPUTS, W1_INCOME, W1_SAVINGS, W2, W3, Array, is_network

# Rows of the `signals` matrix that the two passes fill. It has a column for each unit.
HIDDEN1 = 0  # the first layer's activations, h1
PREACT2 = 1  # the second layer's pre-activations, z2 = w2 @ h1 + b2
DELTA1 = 2  # derivatives by the first layer's pre-activations
DELTA2 = 3  # derivatives by the second layer's pre-activations
SIGNALS = 4  # the number of rows

WORD = 64  # units whose signs fit in one integer
STRIP = 5  # vectors of sums that stay in registers, even with AVX2


@inline
def standardise(weights: Array, income: float, savings: float) -> tuple[float, float]:
    """Return the network's inputs ``([income, savings] - mean) / scale``.

    Row INPUTS of the packed `weights` starts with the two means and then the two scales.
    """
    return (
        (income - weights[INPUTS, 0]) / weights[INPUTS, 2],
        (savings - weights[INPUTS, 1]) / weights[INPUTS, 3],
    )


@inline
def first_layer(weights: Array, inputs: tuple[float, float], k: int) -> Any:
    """Return ``(w1 @ inputs + b1)[k:k + lanes]``, a vector of first-layer pre-activations.

    Rows W1_INCOME, W1_SAVINGS and B1 of the packed `weights` are w1's two columns and b1.
    """
    from_income = fma(load(weights, W1_INCOME, k), inputs[0], load(weights, B1, k))
    return fma(load(weights, W1_SAVINGS, k), inputs[1], from_income)


@inline
def activate(weights: Array, inputs: tuple[float, float], signals: Array) -> None:
    """Set ``signals[HIDDEN1] = relu(w1 @ inputs + b1)``, a vector of `lanes` units at a time."""
    for k in range(0, weights.shape[1], lanes(weights)):
        no_unroll()
        store(signals, HIDDEN1, k, relu(first_layer(weights, inputs, k)))


@inline
def first_bits(count: int) -> int:
    """Return a 64-bit integer whose lowest `count` bits are set, or all of them."""
    return -1 if count >= WORD else (1 << count) - 1


@inline
def signs(matrix: Array, row: int, start: int) -> int:
    """Return an integer whose bit i says whether ``matrix[row, start + i] > 0``.

    It covers `WORD` (64) entries, or those up to the row's end. Each turn of the loop loads a
    vector of `lanes` entries, for which `positive_bits` gives one bit each.
    """
    bits = 0
    for k in range(start, min(start + WORD, matrix.shape[1]), lanes(matrix)):
        no_unroll()
        bits |= positive_bits(load(matrix, row, k)) << (k - start)
    return bits


@inline
def second_layer(weights: Array, signals: Array, k: int, end: int) -> None:
    """Set ``signals[PREACT2] = w2 @ h1 + b2`` for five vectors of second-layer units, from unit k.

    h1 is ``signals[HIDDEN1]``. Row B2 of the packed `weights` is b2, and row W2 + j is
    ``w2[:, j]``. The five sums a to e, each of `lanes` units, stay in registers. One that would
    pass the unit `end` repeats the last vector before it, which is harmless. Only first-layer
    units with ``h1[j] > 0`` add anything: `signs` gives a bit for each, `WORD` (64) at a time.
    """
    step = lanes(weights)
    last = end - step
    kb, kc = min(k + step, last), min(k + 2 * step, last)
    kd, ke = min(k + 3 * step, last), min(k + 4 * step, last)
    a, b, c = load(weights, B2, k), load(weights, B2, kb), load(weights, B2, kc)
    d, e = load(weights, B2, kd), load(weights, B2, ke)
    for start in range(0, weights.shape[1], WORD):
        firing = signs(signals, HIDDEN1, start)
        while firing:
            no_unroll()
            j = start + lowest_bit(firing)
            h1 = at(signals, HIDDEN1, j)
            a = fma(load(weights, W2 + j, k), h1, a)
            b = fma(load(weights, W2 + j, kb), h1, b)
            c = fma(load(weights, W2 + j, kc), h1, c)
            d = fma(load(weights, W2 + j, kd), h1, d)
            e = fma(load(weights, W2 + j, ke), h1, e)
            firing &= firing - 1  # Clear the lowest bit.
    store(signals, PREACT2, k, a)
    store(signals, PREACT2, kb, b)
    store(signals, PREACT2, kc, c)
    store(signals, PREACT2, kd, d)
    store(signals, PREACT2, ke, e)


@inline
def output(weights: Array, signals: Array) -> float:
    """Return the network's output ``EV = w3 @ relu(z2) + b3``, a vector of units at a time.

    z2 is ``signals[PREACT2]``, the second layer's pre-activations; w3 and b3 are in rows W3 and B3
    of `weights`. A NaN in the first layer, ``signals[HIDDEN1]``, counts as not firing and so never
    reaches z2. Adding that layer times zero makes the output NaN in that case, and changes no
    other.
    """
    sums = splat(weights, 0.0)
    for k in range(0, weights.shape[1], lanes(weights)):
        no_unroll()
        z2 = load(signals, PREACT2, k)
        sums = fma(relu(z2), load(weights, W3, k) + load(signals, HIDDEN1, k) * 0.0, sums)
    return sum_lanes(sums) + weights[B3, 0]


@routine
def forward(weights: Array, inputs: tuple[float, float], signals: Array, live_units: int) -> float:
    """Return the network's output EV at standardised `inputs`. It speeds up `plain.forward`.

    For backpropagation it leaves ``h1 = relu(w1 @ inputs + b1)`` in ``signals[HIDDEN1]``, and
    ``z2 = w2 @ h1 + b2`` in ``signals[PREACT2]``; ``EV = w3 @ relu(z2) + b3``. The caller knows
    that z2 is not positive from unit number `live_units` on, so it is set to zero there and not
    computed. Each call of `second_layer` computes `STRIP` vectors of `lanes` units.
    """
    activate(weights, inputs, signals)
    for k in range(live_units, weights.shape[1], lanes(weights)):
        no_unroll()
        store(signals, PREACT2, k, splat(weights, 0.0))
    for k in range(0, live_units, STRIP * lanes(weights)):
        second_layer(weights, signals, k, live_units)
    return output(weights, signals)


@inline
def output_deltas(weights: Array, scale: float, signals: Array) -> None:
    """Start backpropagating ``scale * EV``: set ``signals[DELTA2] = scale * w3 * (z2 > 0)``.

    That is its derivative by the second layer's pre-activations z2, which the forward pass left in
    ``signals[PREACT2]``. ``signals[DELTA1]``, for the first layer's derivatives, is set to zero.
    """
    for k in range(0, weights.shape[1], lanes(weights)):
        no_unroll()
        delta2 = where_positive(load(signals, PREACT2, k), load(weights, W3, k) * scale)
        store(signals, DELTA2, k, delta2)
        store(signals, DELTA1, k, splat(weights, 0.0))


@inline
def clear(matrix: Array) -> None:
    """Set ``matrix[:] = 0``, for a matrix whose rows are a whole number of vectors long."""
    for row in range(matrix.shape[0]):
        for k in range(0, matrix.shape[1], lanes(matrix)):
            no_unroll()
            store(matrix, row, k, splat(matrix, 0.0))


@routine
def copy(source: Array, target: Array) -> None:
    """Set ``target[:len(source)] = source``, for stacks of matrices, a vector at a time.

    Their rows must be a whole number of vectors long. Numba's slice assignment is far slower.
    """
    for matrix in range(len(source)):
        for row in range(source.shape[1]):
            for k in range(0, source.shape[2], lanes(source)):
                no_unroll()
                store(target[matrix], row, k, load(source[matrix], row, k))


@public
@kernel
def evaluate(weights: Array, income: float, savings: float) -> float:
    """Return one household's expected value ``EV(income, savings)``.

    That is the output of its network. It speeds up `plain.forward`.

    Parameters
    ----------
    weights
        One household's row of `State.weights`.
    income, savings
        The income level, and the savings to value.

    Returns
    -------
    float
        NaN if `weights` has the wrong shape.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> value = kernels.evaluate(weights[0], 1.0, 1.5)
    """
    if not is_network(weights):
        return np.nan
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    return forward(weights, standardise(weights, income, savings), signals, weights.shape[1])


@public
@kernel
def gradient(weights: Array, income: float, savings: float, out: Array) -> float:
    """Write the gradient of ``EV(income, savings)`` to `out`. ReLU's slope at 0 is 0.

    It speeds up `plain.backpropagate`. Each entry of `out` becomes the derivative by the same entry
    of `weights`, or zero if that entry is not learned.

    Parameters
    ----------
    weights
        One household's row of `State.weights`.
    income, savings
        The income level, and the savings to value.
    out
        An array of the shape and dtype of `weights`.

    Returns
    -------
    float
        That EV.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> out = np.empty_like(weights[0])
    >>> value = kernels.gradient(weights[0], 1.0, 1.5, out)
    """
    if not (is_network(weights) and out.shape == weights.shape):
        return np.nan
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    inputs = standardise(weights, income, savings)
    # EV = w3 @ relu(z2) + b3, where z2 = w2 @ h1 + b2 and h1 = relu(w1 @ inputs + b1).
    value = forward(weights, inputs, signals, weights.shape[1])  # It leaves h1 and z2 in signals.
    output_deltas(weights, 1.0, signals)  # delta2 = w3 * (z2 > 0), and delta1 = 0
    clear(out)
    # Row W2 + j is w2[:, j]. Its gradient is delta2 * h1[j], and delta1[j] = w2[:, j] @ delta2.
    for j in range(weights.shape[1]):
        if signals[HIDDEN1, j] > 0:
            sums = splat(weights, 0.0)
            for k in range(0, weights.shape[1], lanes(weights)):
                delta2 = load(signals, DELTA2, k)
                sums = fma(load(weights, W2 + j, k), delta2, sums)
                store(out, W2 + j, k, delta2 * signals[HIDDEN1, j])
            put(signals, DELTA1, j, sum_lanes(sums))
    out[B3, 0] = 1.0
    for k in range(0, weights.shape[1], lanes(weights)):
        delta1, z2 = load(signals, DELTA1, k), load(signals, PREACT2, k)
        store(out, W1_INCOME, k, delta1 * inputs[0])
        store(out, W1_SAVINGS, k, delta1 * inputs[1])
        store(out, B1, k, delta1)
        store(out, B2, k, load(signals, DELTA2, k))
        store(out, W3, k, relu(z2))
    return value
