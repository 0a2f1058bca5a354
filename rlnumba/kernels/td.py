"""One household's day (choose savings) and night (learn from the surprise)."""

import math

from .network.layout import SETTINGS, Array, is_network, unpack
from .network.pieces import trace
from .network.segments import FIRST_PIECE, covers, forget, path_rows
from .network.update import update
from .network.workspace import fits, resume
from .search.dense import argmax_dense
from .search.fitted import argmax_pieces
from .search.grid import grid_point, last_affordable
from .tools.arguments import public
from .tools.jit import inline, kernel, routine
from .tools.simd import keep_apart, scratch


@inline
def cover(weights: Array, path: Array, income: float, cash: float, settings: Array) -> int:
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
    named, end = unpack(settings), cover(weights, path, income, cash, settings)
    if end >= 0 and covers(path, income, end):
        index, value = argmax_pieces(path, end, cash, beta, named)
    else:
        index, value = argmax_dense(weights, income, cash, beta, named)
    return (grid_point(index, named), value) if index >= 0 else (math.nan, math.nan)


@inline
def td_step(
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
    weights
        One household's row of `State.weights`.
    income
        The level of today's income state, which is the network's first input.
    cash
        Cash on hand, at whatever prices, taxes and transfers apply.
    beta
        The discount factor.
    settings
        `State.settings`.
    workspace : optional
        From `rlnumba.kernels.workspace`.

    Returns
    -------
    savings, value : float
        The maximiser (the lowest of any that tie) and the maximum. Both are NaN if no grid point
        leaves positive consumption or the network's output is not finite.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> savings, value = kernels.choose(weights[0], 1.0, 2.5, 0.97, settings)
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
    weights, moments
        One household's rows of `State.weights` and `State.moments`.
    age
        How many nights this household has already had, from 0.
    income, savings
        Today's income level and the savings chosen today.
    next_income, next_cash
        Tomorrow's income level and cash on hand.
    beta
        The discount factor.
    rate
        The learning rate at age 0, which falls by ``(age + 1) ** -decay``; 0 changes nothing.
    settings
        `State.settings`.
    workspace : optional
        From `rlnumba.kernels.workspace`.

    Returns
    -------
    td_error : float
        NaN, with nothing changed, if `next_cash` is unaffordable or learning has diverged.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> today, tomorrow = (1.0, 1.5), (0.472, 2.0)
    >>> error = kernels.learn(weights[0], moments[0], 0, *today, *tomorrow, 0.97, 1e-3, settings)
    """
    if not (is_network(weights) and len(settings) == SETTINGS and fits(weights, workspace)):
        return math.nan
    rows = path_rows(weights)
    path = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, path, workspace)
    today = (float(income), float(savings))
    target = decide(weights, path, float(next_income), float(next_cash), float(beta), settings)[1]
    return td_step(weights, moments, path, age, today, target, beta, rate, settings, False)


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

    Parameters
    ----------
    weights, moments, age, income, savings
        As for `learn`.
    target
        Tomorrow's realised value, undiscounted.
    beta, rate, settings
        As for `learn`.

    Returns
    -------
    float
        The TD error; NaN, with nothing changed, if learning has diverged.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> error = kernels.learn_from(weights[0], moments[0], 0, 1.0, 1.5, -2.0, 0.97, 1e-3, settings)
    """
    if len(settings) != SETTINGS:
        return math.nan
    path, today = scratch(FIRST_PIECE, 2, weights.dtype), (float(income), float(savings))
    forget(path)
    return td_step(weights, moments, path, age, today, target, beta, rate, settings, False)
