"""The temporal-difference (TD) error and update, which all the tuned learners share."""

import math

from ..tools.jit import inline, routine
from ..tools.numerics import inverse_power
from ..tools.simd import no_inline, scratch
from .adam import StepRule, descend, step_rule
from .layout import Array, is_network
from .passes import SIGNALS, standardise
from .segments import forget, forward_with_segments

DIVERGED = 1e12  # A TD error this large means that learning has blown up.


@inline
def td_error(target: float, expected: float, beta: float, age: int, rate: float) -> float:
    """Return the TD error ``beta * (target - expected)``, the paper's equation 7.

    `expected` is the network's value at today's income and savings, and `target` the value that
    tomorrow turned out to have. The result is NaN, so that no step is taken, if the error is
    `DIVERGED` (1e12) or more in size, or if the step's `age` or learning `rate` makes no sense.
    """
    error = beta * (target - expected)
    return error if abs(error) < DIVERGED and age >= 0 and math.isfinite(rate) else math.nan


@inline
def rule_at_age(age: int, rate: float, optimiser: tuple[bool, float, int]) -> StepRule:
    """Return the optimiser's `step_rule` for the night at `age`, counted from 0.

    The learning rate is ``rate * (age + 1) ** -decay``. `optimiser` is whether to use Adam, that
    decay, and the steps that Adam took before age 0; Adam counts its steps from 1.
    """
    adam, decay, prior_steps = optimiser
    return step_rule(adam, prior_steps + age + 1, rate * inverse_power(age + 1.0, decay))


@routine
def update(
    weights: Array,
    moments: Array,
    segments: Array,
    age: int,
    point: tuple[float, float, float],
    target: float,
    beta: float,
    rate: float,
    optimiser: tuple[bool, float, int],
    prefetch_next: bool,
) -> float:
    """Take one TD step towards `target`, and return the TD error. It speeds up `plain.td_update`.

    The error is ``beta * (target - EV(point))``, and the step descends the gradient of
    ``-error * EV`` (the paper's equations 7 and 8). The result is NaN, with nothing changed, if the
    arrays have the wrong shapes or `td_error` refuses the step: learning has diverged, `age` is
    negative or `rate` is not finite. With a `rate` of 0 the error is only computed.

    `forward_with_segments` returns the network's output EV, and leaves its layers in `signals`.
    `descend` backpropagates from those, and moves the weights.

    weights, moments : the packed network and Adam's two moments, which change in place
    segments : a cache of the network's linear segments, which may shorten the forward pass. A step
        makes it stale, so it is then emptied.
    age, rate : the learning rate is ``rate * (age + 1) ** -decay``
    point : the network's two inputs, and the position of the second on the savings grid
    optimiser : whether to use Adam, the rate's decay, and Adam's steps before age 0
    prefetch_next : whether the household that lies next in memory learns next
    """
    no_inline()
    if not (is_network(weights) and moments.shape == (2, weights.shape[0], weights.shape[1])):
        return math.nan
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)  # what the two passes share
    expected = forward_with_segments(weights, segments, point, signals)
    error = td_error(target, expected, beta, age, rate)
    if math.isnan(error):
        return math.nan
    if rate != 0:
        rule = rule_at_age(age, rate, optimiser)
        inputs = standardise(weights, point[0], point[1])
        descend(weights, moments, inputs, -error, signals, rule, prefetch_next)
        forget(segments)
    return error
