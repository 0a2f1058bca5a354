"""The network EV(y, a'): forward pass and manual backpropagation."""

from typing import Any

import numpy as np

from .arguments import public
from .jit import inline, kernel
from .layout import B1, B2, B3, INPUTS, W1_INCOME, W1_SAVINGS, W2, W3, Array, is_network
from .simd import fma, gate, lanes, load, lowest_bit, positive, scratch, splat, store, total

# Rows of the `signals` matrix that the two passes fill.
HIDDEN1 = 0  # first-layer activations
INPUT2 = 1  # second-layer pre-activations
DELTA1 = 2  # derivatives by the first layer's pre-activations
DELTA2 = 3  # derivatives by the second layer's pre-activations
SLOPE1 = 4  # slopes in savings of the first layer's pre-activations
SLOPE2 = 5  # the same for the second layer's
SIGNALS = 6


@inline
def standardise(weights: Array, income: float, savings: float) -> tuple[float, float]:
    return (
        (income - weights[INPUTS, 0]) / weights[INPUTS, 2],
        (savings - weights[INPUTS, 1]) / weights[INPUTS, 3],
    )


@inline
def first_layer(weights: Array, inputs: tuple[float, float], k: int) -> Any:
    """Pre-activations of the vector of first-layer units that starts at unit k."""
    from_income = fma(load(weights, W1_INCOME, k), inputs[0], load(weights, B1, k))
    return fma(load(weights, W1_SAVINGS, k), inputs[1], from_income)


@inline
def combine(weights: Array, rows: Any, factors: Any, k: int, start: Any) -> Any:
    """`start` plus four rows of weights, each times its factor, at column k."""
    for i in range(4):
        start = fma(load(weights, rows[i], k), factors[i], start)
    return start


@inline
def four(values: Array, i: int) -> Any:
    return values[i], values[i + 1], values[i + 2], values[i + 3]


@inline
def propagate(weights: Array, inputs: tuple[float, float], signals: Array, slopes: bool) -> float:
    """EV at standardised inputs. Fills rows HIDDEN1 and INPUT2 of `signals`.

    With `slopes`, the same pass over w2 also carries row SLOPE1 forward and adds it to SLOPE2.
    """
    width = weights.shape[1]
    rows = scratch(1, width + 4, np.intp)[0]
    factors = scratch(2, width + 4, weights.dtype)
    count = 0
    for k in range(0, width, lanes(weights)):
        z = first_layer(weights, inputs, k)
        store(signals, HIDDEN1, k, gate(z, z))
        store(signals, INPUT2, k, load(weights, B2, k))
        active = positive(z)
        while active:  # Only the units that fire are worth their row of w2.
            j = k + lowest_bit(active)
            rows[count], factors[0, count] = W2 + j, signals[HIDDEN1, j]
            factors[1, count] = signals[SLOPE1, j] if slopes else 0
            count += 1
            active &= active - 1
    for spare in range(count, count + 3):
        rows[spare], factors[0, spare], factors[1, spare] = B2, 0, 0
    for i in range(0, count, 4):  # Four rows a pass keep the multipliers busy.
        batch, levels, rises = four(rows, i), four(factors[0], i), four(factors[1], i)
        for k in range(0, width, lanes(weights)):
            z = combine(weights, batch, levels, k, load(signals, INPUT2, k))
            if slopes:
                rise = combine(weights, batch, rises, k, load(signals, SLOPE2, k))
                store(signals, SLOPE2, k, rise)
            store(signals, INPUT2, k, z)
    output = splat(weights, 0.0)
    for k in range(0, width, lanes(weights)):
        z = load(signals, INPUT2, k)
        # The product with zero lets a NaN in the first layer, which never fires, reach the output.
        output = fma(gate(z, z), load(weights, W3, k), fma(load(signals, HIDDEN1, k), 0.0, output))
    return total(output) + weights[B3, 0]


@kernel
def forward(weights: Array, inputs: tuple[float, float], signals: Array) -> float:
    return propagate(weights, inputs, signals, False)


@kernel
def backward(weights: Array, scale: float, signals: Array) -> None:
    """After `forward`, fill rows DELTA1 and DELTA2 of `signals` for the function ``scale * EV``."""
    width, end = weights.shape[1], 0
    for k in range(0, width, lanes(weights)):
        z = load(signals, INPUT2, k)
        store(signals, DELTA2, k, gate(z, load(weights, W3, k) * scale))
        store(signals, DELTA1, k, splat(weights, 0.0))
        if positive(z):
            end = k + lanes(weights)
    for start in range(0, width, lanes(weights)):
        active = positive(load(signals, HIDDEN1, start))
        while active:
            j = start + lowest_bit(active)
            delta = splat(weights, 0.0)
            for k in range(0, end, lanes(weights)):
                delta = fma(load(weights, W2 + j, k), load(signals, DELTA2, k), delta)
            signals[DELTA1, j] = total(delta)
            active &= active - 1


@kernel
def add_small_rows(inputs: tuple[float, float], scale: float, signals: Array, out: Array) -> None:
    """After `backward`, add the gradient for every row above W2 to `out`."""
    out[B3, 0] += scale
    for k in range(0, out.shape[1], lanes(out)):
        delta, z = load(signals, DELTA1, k), load(signals, INPUT2, k)
        store(out, W1_INCOME, k, fma(delta, inputs[0], load(out, W1_INCOME, k)))
        store(out, W1_SAVINGS, k, fma(delta, inputs[1], load(out, W1_SAVINGS, k)))
        store(out, B1, k, load(out, B1, k) + delta)
        store(out, B2, k, load(out, B2, k) + load(signals, DELTA2, k))
        store(out, W3, k, fma(gate(z, z), scale, load(out, W3, k)))


@kernel
def add_gradient(inputs: tuple[float, float], scale: float, signals: Array, out: Array) -> None:
    """After `backward`, add the whole gradient to `out`."""
    add_small_rows(inputs, scale, signals, out)
    for j in range(out.shape[1]):
        activation = signals[HIDDEN1, j]
        if activation > 0:
            for k in range(0, out.shape[1], lanes(out)):
                delta = load(signals, DELTA2, k)
                store(out, W2 + j, k, fma(delta, activation, load(out, W2 + j, k)))


@inline
def clear(matrix: Array) -> None:
    for row in range(matrix.shape[0]):
        for k in range(0, matrix.shape[1], lanes(matrix)):
            store(matrix, row, k, splat(matrix, 0.0))


@public
@kernel
def evaluate(weights: Array, income: float, savings: float) -> float:
    """One household's expected value ``EV(income, savings)``."""
    if not is_network(weights):
        return np.nan
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    return forward(weights, standardise(weights, income, savings), signals)


@public
@kernel
def gradient(weights: Array, income: float, savings: float, out: Array) -> float:
    """Write the gradient of ``EV(income, savings)`` to `out` and return that EV.

    `out` has the shape and dtype of one household's `weights`. ReLU's slope at 0 is 0.
    """
    if not (is_network(weights) and out.shape == weights.shape):
        return np.nan
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    inputs = standardise(weights, income, savings)
    value = forward(weights, inputs, signals)
    backward(weights, 1.0, signals)
    clear(out)
    add_gradient(inputs, 1.0, signals, out)
    return value
