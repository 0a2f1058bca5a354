"""One household's day (choose savings) and night (learn from the surprise)."""

import math

from .arguments import public
from .budget import grid_point, last_affordable
from .dense import argmax_dense
from .jit import inline, kernel, routine
from .layout import SETTINGS, Array, is_network, unpack
from .path import FIRST_PIECE, covers, forget, path_rows
from .pieces import trace
from .reuse import fits, resume
from .search import argmax_pieces
from .simd import keep_apart, scratch
from .update import update


@inline
def survey(weights: Array, path: Array, income: float, cash: float, settings: Array) -> int:
    """Make `path` cover what `cash` affords. Returns the last such grid index, or -1."""
    named = unpack(settings)
    end = last_affordable(cash, named)
    if end >= 0 and not (named.dense or covers(path, income, end)):
        trace(weights, income, named.min_assets, named.step, float(end), path)
    return end


@routine
def decide(
    weights: Array, path: Array, income: float, cash: float, beta: float, settings: Array
) -> tuple[float, float]:
    """`choose`, on a path that may already hold the pieces. If they cannot fit, try every point."""
    keep_apart()
    named, end = unpack(settings), survey(weights, path, income, cash, settings)
    if end >= 0 and covers(path, income, end):
        index, value = argmax_pieces(path, end, cash, beta, named)
    else:
        index, value = argmax_dense(weights, income, cash, beta, named)
    return (grid_point(index, named), value) if index >= 0 else (math.nan, math.nan)


@inline
def absorb(
    weights: Array,
    moments: Array,
    path: Array,
    age: int,
    today: tuple[float, float],
    target: float,
    beta: float,
    rate: float,
    settings: Array,
    queued: bool,
) -> float:
    """`learn_from`, likewise. `today` is income and savings."""
    named = unpack(settings)
    point = (today[0], today[1], (today[1] - named.min_assets) / named.step)
    optimiser = (named.adam, named.decay, named.prior_steps)
    return update(weights, moments, path, age, point, target, beta, rate, optimiser, queued)


@public
@kernel
def choose(
    weights: Array,
    income: float,
    cash: float,
    beta: float,
    settings: Array,
    workspace: Array | None = None,
) -> tuple[float, float]:
    """Maximise ``u(cash - savings) + beta * EV(income, savings)`` over the savings grid.

    Parameters
    ----------
    weights : one household's row of `State.weights`
    income : the level of today's income state, which is the network's first input
    cash : cash on hand, at whatever prices, taxes and transfers apply
    beta : the discount factor
    settings : `State.settings`
    workspace : optional, from `rlnumba.kernels.workspace`

    Returns
    -------
    savings, value : the maximiser (the lowest of any that tie) and the maximum. Both are NaN if
        no grid point leaves positive consumption or the network's output is not finite.
    """
    if not (is_network(weights) and len(settings) == SETTINGS and fits(weights, workspace)):
        return math.nan, math.nan
    rows = path_rows(weights)
    path = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, path, workspace)
    return decide(weights, path, float(income), float(cash), float(beta), settings)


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
    workspace: Array | None = None,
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
    workspace : optional, from `rlnumba.kernels.workspace`

    Returns
    -------
    td_error : NaN, with nothing changed, if `next_cash` is unaffordable or learning has diverged.
    """
    if not (is_network(weights) and len(settings) == SETTINGS and fits(weights, workspace)):
        return math.nan
    rows = path_rows(weights)
    path = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, path, workspace)
    today = (float(income), float(savings))
    target = decide(weights, path, float(next_income), float(next_cash), float(beta), settings)[1]
    return absorb(weights, moments, path, age, today, target, beta, rate, settings, False)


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
    path, today = scratch(FIRST_PIECE, 2, weights.dtype), (float(income), float(savings))
    forget(path)
    return absorb(weights, moments, path, age, today, target, beta, rate, settings, False)
