"""The temporal-difference update, which every learner shares."""

import math

from ..tools.jit import inline, routine
from ..tools.numerics import inverse_power
from ..tools.simd import keep_apart, scratch
from .adam import Rule, descend, step_rule
from .layout import Array, is_network
from .passes import SIGNALS, standardise
from .segments import forget, forward_on

DIVERGED = 1e12  # A TD error this large means that learning has blown up.


@inline
def is_sound(td_error: float, age: int, rate: float) -> bool:
    return abs(td_error) < DIVERGED and age >= 0 and math.isfinite(rate)


@inline
def rule_at(age: int, rate: float, optimiser: tuple[bool, float, int]) -> Rule:
    adam, decay, prior_steps = optimiser
    return step_rule(adam, prior_steps + age + 1, rate * inverse_power(age + 1.0, decay))


@routine
def update(
    weights: Array,
    moments: Array,
    path: Array,
    age: int,
    point: tuple[float, float, float],
    target: float,
    beta: float,
    rate: float,
    optimiser: tuple[bool, float, int],
    queued: bool,
) -> float:
    """Move the network at `point` towards `target`, and return the TD error, or NaN.

    point : the network's two inputs, and the position of the second on the savings grid
    optimiser : whether to use Adam, the rate's decay, and Adam's steps before age 0
    queued : whether the household that lies next in memory learns next
    """
    keep_apart()
    if not (is_network(weights) and moments.shape == (2, weights.shape[0], weights.shape[1])):
        return math.nan
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    td_error = beta * (target - forward_on(weights, path, point, signals))
    if not is_sound(td_error, age, rate):
        return math.nan
    if rate != 0:
        rule, inputs = rule_at(age, rate, optimiser), standardise(weights, point[0], point[1])
        descend(weights, moments, inputs, -td_error, signals, rule, queued)
        forget(path)
    return td_error
