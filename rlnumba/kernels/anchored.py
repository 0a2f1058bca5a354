"""The anchored household's day and night, for your own ``@njit`` loops.

With an anchored config, `rlnumba.allocate` gives `settings` that hold one *table* for each type,
date and income state: ``settings[type, date, state]``. A table stands for the income, the discount
factor and the settings of the fitted household's kernels. Money is in your own currency, and values
are in the utility ``(c ** (1 - gamma) - 1) / (1 - gamma)``.
"""

import math

from .network import narrow, passes
from .network.layout import Array, is_network
from .network.pieces import trace
from .network.segments import FIRST_PIECE, bound_slopes, covers, forget, path_rows
from .network.update import update
from .network.workspace import fits, resume
from .search.anchor_table import (
    anchor_value,
    in_utils,
    is_table,
    last_choice,
    level_of,
    locate,
    read,
    savings_at,
)
from .search.fitted import Point
from .search.peaks import argmax_every_point, argmax_peaks
from .tools.arguments import public
from .tools.jit import inline, kernel, routine
from .tools.simd import ROW, keep_apart, scratch

__all__ = ["choose", "evaluate", "learn", "learn_from"]


@inline
def cover(weights: Array, path: Array, table: Array, cash: float) -> int:
    """Make `path` cover what `cash` affords. Returns the last such grid index, or -1."""
    header = read(table)
    end = last_choice(level_of(cash, header), level_of(header.top, header), header)
    if end >= 0 and not (header.dense or covers(path, header.feature, end)):
        if weights.shape[1] == ROW:
            narrow.trace(weights, header.feature, header.step, float(end), path)
        else:
            trace(weights, header.feature, 0.0, header.step, float(end), path)
            bound_slopes(path)
    return end


@routine
def best(weights: Array, path: Array, table: Array, cash: float) -> Point:
    """The best grid index, or -1, and its objective in the table's units."""
    keep_apart()
    header, end = read(table), cover(weights, path, table, cash)
    problem = (path, table, header, level_of(cash, header), end)
    if end >= 0 and covers(path, header.feature, end):
        return argmax_peaks(problem)
    return argmax_every_point(weights, problem)


@inline
def recollect(table: Array, savings: float) -> tuple[float, float]:
    """The network's input at `savings`, and EV* there; NaN below the limit."""
    if not is_table(table):
        return math.nan, math.nan
    header = read(table)
    level = level_of(savings, header)
    if not level >= 1.0:
        return math.nan, math.nan
    return math.log(level), anchor_value(table, locate(table, level), level, header)


@inline
def td_step(
    weights: Array,
    moments: Array,
    path: Array,
    age: int,
    table: Array,
    today: tuple[float, float],
    aim: float,
    rate: float,
    queued: bool,
) -> float:
    """Learn from the target `aim`, in the table's units. Returns the TD error in utils.

    `today` is from `recollect`, which is best called before the search that gives the target.
    """
    if math.isnan(today[0]):
        return math.nan
    header, (size, anchor) = read(table), today
    point, departure = (header.feature, size, size / header.step), aim - anchor
    optimiser = (header.adam, header.decay, 0)
    night = (age, point, departure, header.beta, rate, optimiser, queued)
    if weights.shape[1] == ROW:
        return header.worth * narrow.update(weights, moments, path, *night)
    return header.worth * update(weights, moments, path, *night)


@public
@kernel
def choose(
    weights: Array, table: Array, cash: float, workspace: Array | None = None
) -> tuple[float, float]:
    """Maximise ``u(cash - savings) + beta * EV(savings)`` over the savings grid.

    Parameters
    ----------
    weights
        One household's row of `State.weights`.
    table
        Today's ``State.settings[type, date, state]``.
    cash
        Cash on hand.
    workspace : optional
        From `rlnumba.kernels.workspace`.

    Returns
    -------
    savings, value : float
        Both NaN if `cash` does not exceed the borrowing limit, or if the network's output is not
        finite.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    >>> employed, jobless = settings[0, 0]
    >>> savings, value = anchored.choose(weights[0], employed, 2.5)
    """
    if not (is_network(weights) and is_table(table) and fits(weights, workspace)):
        return math.nan, math.nan
    rows = path_rows(weights)
    path = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, path, workspace)
    index, value = best(weights, path, table, float(cash))
    if index < 0:
        return math.nan, math.nan
    return savings_at(index, read(table)), in_utils(value, read(table))


@public
@kernel
def evaluate(weights: Array, table: Array, savings: float) -> float:
    """The household's expected value, anchor and network together; NaN below the limit.

    Parameters
    ----------
    weights
        One household's row of `State.weights`.
    table
        Today's ``State.settings[type, date, state]``.
    savings
        The savings to value.

    Returns
    -------
    float
        In utils.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    >>> employed, jobless = settings[0, 0]
    >>> value = anchored.evaluate(weights[0], employed, 1.5)
    """
    size, anchor = recollect(table, savings)
    if math.isnan(size):
        return math.nan
    header = read(table)
    return header.worth * (anchor + passes.evaluate(weights, header.feature, size)) + header.offset


@public
@kernel
def learn(
    weights: Array,
    moments: Array,
    age: int,
    table: Array,
    savings: float,
    next_table: Array,
    next_cash: float,
    rate: float,
    workspace: Array | None = None,
) -> float:
    """Take one temporal-difference step on `weights` and `moments`, in place.

    Parameters
    ----------
    weights, moments
        One household's rows of `State.weights` and `State.moments`.
    age
        How many nights this household has already had, from 0.
    table, savings
        Today's table and the savings chosen today.
    next_table, next_cash
        Tomorrow's table and cash on hand.
    rate
        The learning rate at age 0; 0 changes nothing.
    workspace : optional
        From `rlnumba.kernels.workspace`.

    Returns
    -------
    td_error : float
        NaN, with nothing changed, if `next_cash` is unaffordable or learning has diverged.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    >>> employed, jobless = settings[0, 0]
    >>> error = anchored.learn(weights[0], moments[0], 0, employed, 1.5, jobless, 2.0, 0.01)
    """
    if not (is_network(weights) and is_table(next_table) and fits(weights, workspace)):
        return math.nan
    rows = path_rows(weights)
    path = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, path, workspace)
    today = recollect(table, savings)
    index, value = best(weights, path, next_table, float(next_cash))
    if index < 0:
        return math.nan
    return td_step(weights, moments, path, age, table, today, value, rate, False)


@public
@kernel
def learn_from(
    weights: Array,
    moments: Array,
    age: int,
    table: Array,
    savings: float,
    target: float,
    rate: float,
) -> float:
    """As `learn`, from your own `target`: the value that tomorrow turned out to have.

    The TD error is ``beta * (target - evaluate(weights, table, savings))``.

    Parameters
    ----------
    weights, moments, age, table, savings, rate
        As for `learn`.
    target
        Tomorrow's realised value, undiscounted.

    Returns
    -------
    float
        The TD error; NaN, with nothing changed, if learning has diverged.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    >>> employed, jobless = settings[0, 0]
    >>> error = anchored.learn_from(weights[0], moments[0], 0, employed, 1.5, -2.0, 0.01)
    """
    header = read(table)
    aim = (target - header.offset) / header.worth
    path = scratch(FIRST_PIECE, 2, weights.dtype)
    forget(path)
    return td_step(weights, moments, path, age, table, recollect(table, savings), aim, rate, False)
