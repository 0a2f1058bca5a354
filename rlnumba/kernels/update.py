"""The temporal-difference update, which every learner shares."""

import math

from .adam import descend_one, step_rule
from .jit import kernel
from .layout import Array, is_network
from .network import SIGNALS, backward, forward, standardise
from .simd import keep_apart, scratch

DIVERGED = 1e12  # A TD error this large means that learning has blown up.


@kernel
def update(
    weights: Array,
    moments: Array,
    age: int,
    point: tuple[float, float],
    target: float,
    beta: float,
    rate: float,
    optimiser: tuple[bool, float, int],
) -> float:
    """Move the network at `point` towards `target`, and return the TD error, or NaN.

    `optimiser` holds whether to use Adam, the rate's decay, and Adam's steps before age 0.
    """
    keep_apart()
    if not (is_network(weights) and moments.shape == (2, weights.shape[0], weights.shape[1])):
        return math.nan
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    inputs = standardise(weights, point[0], point[1])
    td_error = beta * (target - forward(weights, inputs, signals))
    if not (abs(td_error) < DIVERGED and age >= 0 and math.isfinite(rate)):
        return math.nan
    if rate != 0:
        adam, decay, prior_steps = optimiser
        backward(weights, -td_error, signals)
        rule = step_rule(adam, prior_steps + age + 1, rate * (age + 1.0) ** -decay)
        descend_one(weights, moments, inputs, -td_error, signals, rule)
    return td_error
