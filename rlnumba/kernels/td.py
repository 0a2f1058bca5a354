"""One household's day (choose savings) and night (learn from the surprise)."""

import math

from .adam import descend_one, step_rule
from .budget import grid_point
from .dense import argmax_dense
from .jit import kernel
from .layout import Array, unpack
from .network import SIGNALS, backward, forward, standardise
from .pieces import argmax_pieces
from .simd import scratch

DIVERGED = 1e12  # A TD error this large means that learning has blown up.


@kernel
def choose(
    weights: Array, income: float, cash: float, beta: float, settings: Array
) -> tuple[float, float]:
    """Maximise ``u(cash - savings) + beta * EV(income, savings)`` over the savings grid.

    Parameters
    ----------
    weights : one household's row of `State.weights`
    income : the level of today's income state, which is the network's first input
    cash : cash on hand, at whatever prices, taxes and transfers apply
    beta : the discount factor
    settings : `State.settings`

    Returns
    -------
    savings, value : the maximiser (the lowest of any that tie) and the maximum. Both are NaN if
        no grid point leaves positive consumption or the network's output is not finite.
    """
    named = unpack(settings)
    if named.dense:
        index, value = argmax_dense(weights, float(income), float(cash), float(beta), named)
    else:
        index, value = argmax_pieces(weights, float(income), float(cash), float(beta), named)
    if index < 0:
        return math.nan, math.nan
    return grid_point(index, named), value


@kernel
def learn(
    weights: Array,
    moments: Array,
    age: int,
    income: float,
    savings: float,
    next_income: float,
    next_cash: float,
    beta: float,
    rate: float,
    settings: Array,
) -> float:
    """Take one temporal-difference step on `weights` and `moments`, in place.

    Parameters
    ----------
    weights, moments : one household's rows of `State.weights` and `State.moments`
    age : how many nights this household has already had, from 0
    income, savings : today's income level and the savings chosen today
    next_income, next_cash : tomorrow's income level and cash on hand
    beta : the discount factor
    rate : the learning rate at age 0, which falls by ``(age + 1) ** -decay``; 0 changes nothing
    settings : `State.settings`

    Returns
    -------
    td_error : NaN, with nothing changed, if `next_cash` is unaffordable or learning has diverged.
    """
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    target = choose(weights, next_income, next_cash, beta, settings)[1]
    inputs = standardise(weights, income, savings)
    td_error = beta * (target - forward(weights, inputs, signals))
    if not abs(td_error) < DIVERGED:
        return math.nan
    if rate != 0:
        backward(weights, -td_error, signals)
        named = unpack(settings)
        size = rate * (age + 1.0) ** -named.decay
        rule = step_rule(named.adam, named.prior_steps + age + 1, size)
        descend_one(weights, moments, inputs, -td_error, signals, rule)
    return td_error
