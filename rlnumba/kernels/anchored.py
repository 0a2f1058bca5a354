"""The anchored household's day and night, for your own ``@njit`` loops.

With an anchored config, `rlnumba.allocate` gives `settings` that hold one *table* for each type,
date and income state: ``settings[type, date, state]``. A table stands for the income, the discount
factor and the settings of the fitted household's kernels. Money is in your own currency, and values
are in the utility ``(c ** (1 - gamma) - 1) / (1 - gamma)``.

The household's expected value is the anchor EV*, which is the rational one, plus a network that
learns departures from it. The network's TD update is that of `plain.td_update`, and the search is
that of `plain.choose`, with EV* added and on a grid that is finest at the borrowing limit.
"""

import math

from .network import narrow, passes
from .network.layout import Array, is_network
from .network.pieces import trace
from .network.segments import FIRST_SEGMENT, bound_slopes, covers, forget, segment_rows
from .network.update import update
from .network.workspace import fits, resume
from .search.anchor_table import (
    anchor_value,
    in_utils,
    is_table,
    last_choice,
    level_of,
    locate,
    read_header,
    savings_at,
)
from .search.by_segment import Point
from .search.peaks import Problem, argmax_every_point, argmax_peaks
from .tools.arguments import public
from .tools.jit import inline, kernel, routine
from .tools.simd import ROW, no_inline, scratch

__all__ = ["choose", "evaluate", "learn", "learn_from"]


@inline
def ensure_segments(weights: Array, segments: Array, table: Array, cash: float) -> int:
    """Return the highest grid index that `cash` affords, or -1, and trace the network that far.

    The header of `table` gives the savings grid, its cap `top`, and the income state's `feature`,
    which is the network's first input. The second input at grid index i is ``i * step``, and the
    network `weights` is piecewise linear in it. `trace` writes those linear segments into the
    matrix `segments`, unless it already `covers` them or the search is `dense`, which means that it
    tries every grid point. `bound_slopes` adds their least and greatest slope. A network of `ROW`
    (16) units has a faster trace, which records those bounds itself.
    """
    header = read_header(table)
    # `level_of` turns money into the grid's level z = 1 + (money - limit) / mean income.
    end = last_choice(level_of(cash, header), level_of(header.top, header), header)
    if end >= 0 and not (header.dense or covers(segments, header.feature, end)):
        if weights.shape[1] == ROW:
            narrow.trace(weights, header.feature, header.step, float(end), segments)
        else:
            # The 0.0 is the second input at index 0, which is the borrowing limit.
            trace(weights, header.feature, 0.0, header.step, float(end), segments)
            bound_slopes(segments)
    return end


@routine
def argmax(weights: Array, segments: Array, table: Array, cash: float) -> Point:
    """Return the grid index that maximises ``u(c) + beta * (EV* + network)``, and that maximum.

    EV* is the rational expected value of savings, which `table` holds for one income state. The
    maximum is in the table's units, which measure money in mean incomes. The network `weights` is
    piecewise linear, and `segments` caches its pieces. `ensure_segments` extends that cache in
    place to `end`, the highest index that `cash` affords. The search then visits only the
    objective's local peaks. If the segments do not cover `end`, because they did not fit or the
    table asks for a dense search, it tries every point. The index is -1 if nothing is affordable or
    the network is not finite.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    header = read_header(table)
    end = ensure_segments(weights, segments, table, cash)
    problem = Problem(segments, table, header, level_of(cash, header), end)
    if end >= 0 and covers(segments, header.feature, end):
        return argmax_peaks(problem)
    return argmax_every_point(weights, problem)


@inline
def input_and_anchor(table: Array, savings: float) -> tuple[float, float]:
    """Return the network's second input at `savings`, and the rational expected value EV* there.

    The input is log z, with the level ``z = 1 + (savings - limit) / mean income``. `table` holds
    EV*, the "anchor", at knots in z and in units free of the currency. `locate` finds the knot
    below z, and `anchor_value` interpolates from it. Both results are NaN if the savings are below
    the borrowing limit, where z < 1, or if `table` has the wrong shape.
    """
    if not is_table(table):
        return math.nan, math.nan
    header = read_header(table)
    level = level_of(savings, header)
    if not level >= 1.0:
        return math.nan, math.nan
    return math.log(level), anchor_value(table, locate(table, level), level, header)


@inline
def td_update(
    weights: Array,
    moments: Array,
    segments: Array,
    age: int,
    table: Array,
    today: tuple[float, float],
    target: float,
    rate: float,
    prefetch_next: bool,
) -> float:
    """Take one TD step towards `target`, and return the TD error in utils, or NaN.

    `today` is the network's second input, the log of today's scaled savings z, and the rational
    expected value EV* there (the "anchor"); they are NaN for impossible savings. EV* and `target`
    are in the units of today's `table`, of which one is ȳu′(ȳ) utils. Expected value is EV*
    plus the network, so the network's own target is ``target - EV*``, and the error is
    ``beta * (target - EV* - network)``. It is NaN, with nothing changed, if learning has diverged.

    `update` changes `weights` and Adam's `moments` in place; `narrow.update` is its faster copy for
    `ROW` (16) units. They take the grid position ``log z / step``, to look up in the network's
    cached linear `segments`, and the number of Adam steps before age 0, which is none.
    `prefetch_next` is a hint that the next household in memory learns next.
    """
    log_level, anchor = today
    if math.isnan(log_level):
        return math.nan
    header = read_header(table)
    point = (header.feature, log_level, log_level / header.step)
    optimiser = (header.adam, header.decay, 0)
    arguments = (age, point, target - anchor, header.beta, rate, optimiser, prefetch_next)
    if weights.shape[1] == ROW:
        return header.utility_scale * narrow.update(weights, moments, segments, *arguments)
    return header.utility_scale * update(weights, moments, segments, *arguments)


@public
@kernel
def choose(
    weights: Array, table: Array, cash: float, workspace: Array | None = None
) -> tuple[float, float]:
    """Maximise ``u(cash - savings) + beta * EV(savings)`` over the savings grid.

    EV is the anchor, which is the rational expected value in `table`, plus the network. It speeds
    up the search of `plain.choose`, by visiting only the objective's local peaks.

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
        The maximiser, in money, and the maximum, in utils. Both are NaN if `cash` does not exceed
        the borrowing limit, the network's output is not finite, or an array has the wrong shape.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    >>> employed, jobless = settings[0, 0]
    >>> savings, value = anchored.choose(weights[0], employed, 2.5)
    """
    if not (is_network(weights) and is_table(table) and fits(weights, workspace)):
        return math.nan, math.nan
    # The network's linear segments are cached in the workspace, or on the stack for this call.
    rows = segment_rows(weights)
    segments = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, segments, workspace)  # Empties the cache unless it is of these weights.
    # This gives a grid index, or -1 for none, and the maximum in the table's own units.
    index, value = argmax(weights, segments, table, float(cash))
    if index < 0:
        return math.nan, math.nan
    return savings_at(index, read_header(table)), in_utils(value, read_header(table))


@public
@kernel
def evaluate(weights: Array, table: Array, savings: float) -> float:
    """Return the household's expected value, anchor and network together; NaN below the limit.

    The anchor is the rational expected value in `table`, and the network learns departures from it.
    Both are kept in units free of the currency, which the table's header converts to utils. The
    network's inputs are a number that stands for the income state, its feature, and
    ``log(1 + (savings - limit) / mean income)``, where the limit is the borrowing limit.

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
    log_level, anchor = input_and_anchor(table, savings)
    if math.isnan(log_level):
        return math.nan
    header = read_header(table)
    departure = passes.evaluate(weights, header.feature, log_level)
    # The utility scale is the utils in one of the table's units, and the offset those at its zero.
    return header.utility_scale * (anchor + departure) + header.offset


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

    The target is the value of `choose` at tomorrow's table and cash on hand, and the TD error, in
    utils, is ``beta * (target - evaluate(weights, table, savings))``. It speeds up the night of
    `plain.live`.

    Parameters
    ----------
    weights, moments
        One household's rows of `State.weights` and `State.moments`.
    age
        How many TD steps (nights) this household has already taken, from 0.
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
        NaN, with nothing changed, if `savings` are below the borrowing limit, `next_cash` does not
        exceed it, learning has diverged, or an array has the wrong shape.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    >>> employed, jobless = settings[0, 0]
    >>> error = anchored.learn(weights[0], moments[0], 0, employed, 1.5, jobless, 2.0, 0.01)
    """
    if not (is_network(weights) and is_table(next_table) and fits(weights, workspace)):
        return math.nan
    # The network's linear segments are cached in the workspace, or on the stack for this call.
    rows = segment_rows(weights)
    segments = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, segments, workspace)  # Empties the cache unless it is of these weights.
    # The network's input and the rational expected value at today's savings. They come first so
    # that the processor can work on them during the search.
    today = input_and_anchor(table, savings)
    index, value = argmax(weights, segments, next_table, float(next_cash))
    if index < 0:  # No savings are feasible tomorrow, or the network is not finite.
        return math.nan
    # False says not to prefetch another household's weights.
    return td_update(weights, moments, segments, age, table, today, value, rate, False)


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
    """Take one temporal-difference step towards your own `target`, in place.

    The TD error is ``beta * (target - evaluate(weights, table, savings))``. It speeds up
    `plain.td_update`.

    Parameters
    ----------
    weights, moments
        One household's rows of `State.weights` and `State.moments`.
    age
        How many TD steps (nights) this household has already taken, from 0.
    table, savings
        Today's table and the savings chosen today.
    target
        The value that tomorrow turned out to have, in utils, undiscounted.
    rate
        The learning rate at age 0; 0 changes nothing.

    Returns
    -------
    float
        The TD error, in utils; NaN, with nothing changed, if `savings` are below the borrowing
        limit or learning has diverged.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    >>> employed, jobless = settings[0, 0]
    >>> error = anchored.learn_from(weights[0], moments[0], 0, employed, 1.5, -2.0, 0.01)
    """
    if not is_table(table):
        return math.nan
    header = read_header(table)
    scaled_target = (target - header.offset) / header.utility_scale  # from utils to table units
    segments = scratch(FIRST_SEGMENT, 2, weights.dtype)  # The update expects a cache of segments,
    forget(segments)  # so it gets an empty one.
    today = input_and_anchor(table, savings)  # the network's input, and the rational expected value
    # False says not to prefetch another household's weights.
    return td_update(weights, moments, segments, age, table, today, scaled_target, rate, False)
