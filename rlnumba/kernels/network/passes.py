"""The network EV(y, a'): forward pass and manual backpropagation."""

from typing import Any

import numpy as np

from ..tools.arguments import public
from ..tools.jit import inline, kernel, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    fma,
    gate,
    keep_rolled,
    lanes,
    load,
    positive,
    put,
    scratch,
    splat,
    store,
    total,
)
from .layout import B1, B2, B3, INPUTS, W1_INCOME, W1_SAVINGS, W2, W3, Array, is_network

# Rows of the `signals` matrix that the two passes fill.
HIDDEN1 = 0  # first-layer activations
INPUT2 = 1  # second-layer pre-activations
DELTA1 = 2  # derivatives by the first layer's pre-activations
DELTA2 = 3  # derivatives by the second layer's pre-activations
SIGNALS = 4

WORD = 64  # units whose signs fit in one integer
STRIP = 5  # vectors of sums that stay in registers, even with AVX2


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
def activate(weights: Array, inputs: tuple[float, float], signals: Array) -> None:
    """Fill row HIDDEN1 of `signals`."""
    for k in range(0, weights.shape[1], lanes(weights)):
        keep_rolled()
        z = first_layer(weights, inputs, k)
        store(signals, HIDDEN1, k, gate(z, z))


@inline
def first_bits(count: int) -> int:
    return -1 if count >= WORD else (1 << count) - 1


@inline
def signs(matrix: Array, row: int, start: int) -> int:
    """A bit for each of a row's `WORD` entries from `start`: whether it is above zero."""
    bits = 0
    for k in range(start, min(start + WORD, matrix.shape[1]), lanes(matrix)):
        keep_rolled()
        bits |= positive(load(matrix, row, k)) << (k - start)
    return bits


@inline
def second_layer(weights: Array, signals: Array, k: int, end: int) -> None:
    """Fill `STRIP` vectors of row INPUT2, from column k. Those past `end` repeat the last."""
    step = lanes(weights)
    last = end - step
    kb, kc = min(k + step, last), min(k + 2 * step, last)
    kd, ke = min(k + 3 * step, last), min(k + 4 * step, last)
    a, b, c = load(weights, B2, k), load(weights, B2, kb), load(weights, B2, kc)
    d, e = load(weights, B2, kd), load(weights, B2, ke)
    for start in range(0, weights.shape[1], WORD):
        active = signs(signals, HIDDEN1, start)
        while active:  # Only the units that fire are worth their row of w2.
            keep_rolled()
            j = start + lowest_bit(active)
            level = at(signals, HIDDEN1, j)
            a = fma(load(weights, W2 + j, k), level, a)
            b = fma(load(weights, W2 + j, kb), level, b)
            c = fma(load(weights, W2 + j, kc), level, c)
            d = fma(load(weights, W2 + j, kd), level, d)
            e = fma(load(weights, W2 + j, ke), level, e)
            active &= active - 1
    store(signals, INPUT2, k, a)
    store(signals, INPUT2, kb, b)
    store(signals, INPUT2, kc, c)
    store(signals, INPUT2, kd, d)
    store(signals, INPUT2, ke, e)


@inline
def output(weights: Array, signals: Array) -> float:
    """EV, from rows HIDDEN1 and INPUT2."""
    sums = splat(weights, 0.0)
    for k in range(0, weights.shape[1], lanes(weights)):
        keep_rolled()
        z = load(signals, INPUT2, k)
        # The product with zero lets a NaN in the first layer, which never fires, reach the output.
        sums = fma(gate(z, z), load(weights, W3, k) + load(signals, HIDDEN1, k) * 0.0, sums)
    return total(sums) + weights[B3, 0]


@routine
def forward(weights: Array, inputs: tuple[float, float], signals: Array, awake: int) -> float:
    """EV at standardised inputs. Fills rows HIDDEN1 and INPUT2 of `signals`.

    Second-layer units from number `awake` on are known not to fire.
    """
    activate(weights, inputs, signals)
    for k in range(awake, weights.shape[1], lanes(weights)):
        keep_rolled()
        store(signals, INPUT2, k, splat(weights, 0.0))
    for k in range(0, awake, STRIP * lanes(weights)):
        second_layer(weights, signals, k, awake)
    return output(weights, signals)


@inline
def output_deltas(weights: Array, scale: float, signals: Array) -> None:
    """After `forward`, fill row DELTA2 for the function ``scale * EV``, and clear DELTA1."""
    for k in range(0, weights.shape[1], lanes(weights)):
        keep_rolled()
        store(signals, DELTA2, k, gate(load(signals, INPUT2, k), load(weights, W3, k) * scale))
        store(signals, DELTA1, k, splat(weights, 0.0))


@inline
def clear(matrix: Array) -> None:
    for row in range(matrix.shape[0]):
        for k in range(0, matrix.shape[1], lanes(matrix)):
            keep_rolled()
            store(matrix, row, k, splat(matrix, 0.0))


@routine
def copy(source: Array, target: Array) -> None:
    """Copy a stack of matrices."""
    for part in range(len(source)):
        for row in range(source.shape[1]):
            for k in range(0, source.shape[2], lanes(source)):
                keep_rolled()
                store(target[part], row, k, load(source[part], row, k))


@public
@kernel
def evaluate(weights: Array, income: float, savings: float) -> float:
    """One household's expected value ``EV(income, savings)``.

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
    value = forward(weights, inputs, signals, weights.shape[1])
    output_deltas(weights, 1.0, signals)
    clear(out)
    for j in range(weights.shape[1]):
        if signals[HIDDEN1, j] > 0:
            sums = splat(weights, 0.0)
            for k in range(0, weights.shape[1], lanes(weights)):
                delta = load(signals, DELTA2, k)
                sums = fma(load(weights, W2 + j, k), delta, sums)
                store(out, W2 + j, k, delta * signals[HIDDEN1, j])
            put(signals, DELTA1, j, total(sums))
    out[B3, 0] = 1.0
    for k in range(0, weights.shape[1], lanes(weights)):
        delta, z = load(signals, DELTA1, k), load(signals, INPUT2, k)
        store(out, W1_INCOME, k, delta * inputs[0])
        store(out, W1_SAVINGS, k, delta * inputs[1])
        store(out, B1, k, delta)
        store(out, B2, k, load(signals, DELTA2, k))
        store(out, W3, k, gate(z, z))
    return value
