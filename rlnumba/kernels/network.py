"""The network EV(y, a'): forward pass and manual backpropagation."""

from typing import Any

import numpy as np

from .jit import inline, kernel
from .layout import B1, B2, B3, INPUTS, W1_INCOME, W1_SAVINGS, W2, W3, Array
from .simd import fma, gate, lanes, load, scratch, splat, store, total

# Rows of the `signals` matrix that the two passes fill.
HIDDEN1 = 0  # first-layer activations
INPUT2 = 1  # second-layer pre-activations
DELTA1 = 2  # derivatives by the first layer's pre-activations
DELTA2 = 3  # derivatives by the second layer's pre-activations
SIGNALS = 4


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


@kernel
def propagate(weights: Array, work: Array, source: int, target: int) -> None:
    """``work[target] += w2 @ work[source]``, passing over the units that are silent."""
    width = weights.shape[1]
    units = scratch(1, width + 4, np.uintp)[0]
    signal = scratch(1, width + 4, weights.dtype)[0]
    count = np.uintp(0)
    for j in range(width):
        units[count], signal[count] = W2 + j, work[source, j]
        count += np.uintp(work[source, j] != 0)
    for spare in range(4):
        units[count + np.uintp(spare)], signal[count + np.uintp(spare)] = B2, 0
    for i in range(0, np.intp(count), 4):  # Four rows a pass keep the multipliers busy.
        a, b, c, d = units[i], units[i + 1], units[i + 2], units[i + 3]
        p, q, r, s = signal[i], signal[i + 1], signal[i + 2], signal[i + 3]
        for k in range(0, width, lanes(weights)):
            z = fma(load(weights, a, k), p, load(work, target, k))
            z = fma(load(weights, b, k), q, z)
            z = fma(load(weights, c, k), r, z)
            store(work, target, k, fma(load(weights, d, k), s, z))


@kernel
def forward(weights: Array, inputs: tuple[float, float], signals: Array) -> float:
    """EV at standardised inputs. Fills rows HIDDEN1 and INPUT2 of `signals`."""
    width = weights.shape[1]
    for k in range(0, width, lanes(weights)):
        z = first_layer(weights, inputs, k)
        store(signals, HIDDEN1, k, gate(z, z))
        store(signals, INPUT2, k, load(weights, B2, k))
    propagate(weights, signals, np.intp(HIDDEN1), np.intp(INPUT2))
    output = splat(weights, 0.0)
    for k in range(0, width, lanes(weights)):
        z = load(signals, INPUT2, k)
        output = fma(gate(z, z), load(weights, W3, k), output)
    return total(output) + weights[B3, 0]


@kernel
def backward(weights: Array, scale: float, signals: Array) -> None:
    """After `forward`, fill rows DELTA1 and DELTA2 of `signals` for the function ``scale * EV``."""
    width = weights.shape[1]
    for k in range(0, width, lanes(weights)):
        store(signals, DELTA2, k, gate(load(signals, INPUT2, k), load(weights, W3, k) * scale))
    for j in range(width):
        signals[DELTA1, j] = 0
        if signals[HIDDEN1, j] > 0:
            delta = splat(weights, 0.0)
            for k in range(0, width, lanes(weights)):
                delta = fma(load(weights, W2 + j, k), load(signals, DELTA2, k), delta)
            signals[DELTA1, j] = total(delta)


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


@kernel
def evaluate(weights: Array, income: float, savings: float) -> float:
    """One household's expected value ``EV(income, savings)``."""
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    return forward(weights, standardise(weights, income, savings), signals)


@kernel
def gradient(weights: Array, income: float, savings: float, out: Array) -> float:
    """Write the gradient of ``EV(income, savings)`` to `out` and return that EV.

    `out` has the shape and dtype of one household's `weights`. ReLU's slope at 0 is 0.
    """
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    inputs = standardise(weights, income, savings)
    value = forward(weights, inputs, signals)
    backward(weights, 1.0, signals)
    clear(out)
    add_gradient(inputs, 1.0, signals, out)
    return value
