"""One household's day (choose savings) and night (learn from the surprise)."""

import math

from .arguments import public
from .budget import grid_point
from .dense import argmax_dense
from .jit import kernel
from .layout import SETTINGS, Array, is_network, unpack
from .pieces import argmax_pieces
from .update import update


@public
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
    if not (is_network(weights) and len(settings) == SETTINGS):
        return math.nan, math.nan
    named = unpack(settings)
    if named.dense:
        index, value = argmax_dense(weights, float(income), float(cash), float(beta), named)
    else:
        index, value = argmax_pieces(weights, float(income), float(cash), float(beta), named)
    if index < 0:
        return math.nan, math.nan
    return grid_point(index, named), value


@public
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
    target = choose(weights, next_income, next_cash, beta, settings)[1]
    return learn_from(weights, moments, age, income, savings, target, beta, rate, settings)


@public
@kernel
def learn_from(
    weights: Array,
    moments: Array,
    age: int,
    income: float,
    savings: float,
    target: float,
    beta: float,
    rate: float,
    settings: Array,
) -> float:
    """As `learn`, from your own `target`: the value that tomorrow turned out to have.

    The TD error is ``beta * (target - evaluate(weights, income, savings))``.
    """
    if len(settings) != SETTINGS:
        return math.nan
    named, point = unpack(settings), (float(income), float(savings))
    optimiser = (named.adam, named.decay, named.prior_steps)
    return update(weights, moments, age, point, target, beta, rate, optimiser)
