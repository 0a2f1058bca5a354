"""The paper's household, tuned: its day (choose savings) and its night (take a TD step).

It is called *fitted* because its network is first fitted to the rational expected value. `choose`
speeds up `plain.choose`, and `learn_from` speeds up `plain.td_update`.
"""

import math

from .network.layout import SETTINGS, Array, is_network, unpack
from .network.pieces import trace
from .network.segments import FIRST_SEGMENT, covers, forget, segment_rows
from .network.update import update
from .network.workspace import fits, resume
from .search.by_segment import argmax_by_segment
from .search.dense import argmax_dense
from .search.grid import grid_point, last_affordable
from .tools.arguments import public
from .tools.jit import inline, kernel, routine
from .tools.simd import no_inline, scratch


@inline
def ensure_segments(
    weights: Array, segments: Array, income: float, cash: float, settings: Array
) -> int:
    """Return the highest grid index that `cash` affords, or -1, and trace the network that far.

    For a given `income` the network `weights` is piecewise linear in savings, and `trace` lists its
    linear segments in the matrix `segments`. That is skipped if the matrix already `covers` this
    income and index, or if `settings` ask for the `dense` search, which tries every grid point
    and needs no segments.
    """
    named = unpack(settings)
    end = last_affordable(cash, named)
    if end >= 0 and not (named.dense or covers(segments, income, end)):
        trace(weights, income, named.min_assets, named.step, float(end), segments)
    return end


@routine
def argmax(
    weights: Array, segments: Array, income: float, cash: float, beta: float, settings: Array
) -> tuple[float, float]:
    """Return the grid savings a' that maximise ``u(cash - a') + beta * EV(income, a')``, and that
    maximum. It speeds up `plain.choose`.

    `segments` caches the linear segments of the network `weights`. `ensure_segments` extends it to
    `end`, the highest affordable grid index, and the search then goes segment by segment. If they
    do not cover `end`, because they did not fit or `settings` ask for the dense argmax, every grid
    point is tried. Both searches give an index of -1, and so a result of NaN, if nothing is
    affordable or EV is not finite.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    named = unpack(settings)
    end = ensure_segments(weights, segments, income, cash, settings)
    if end >= 0 and covers(segments, income, end):
        index, value = argmax_by_segment(segments, end, cash, beta, named)
    else:
        index, value = argmax_dense(weights, income, cash, beta, named)
    return (grid_point(index, named), value) if index >= 0 else (math.nan, math.nan)


@inline
def td_update(
    weights: Array,
    moments: Array,
    segments: Array,
    age: int,
    today: tuple[float, float],
    target: float,
    beta: float,
    rate: float,
    settings: Array,
    prefetch_next: bool,
) -> float:
    """Take one TD step towards `target`, and return the TD error ``beta * (target - EV(today))``.

    `today` is the household's income and chosen savings. This only gathers the arguments of
    `update`, which changes `weights` and Adam's `moments` in place, at the learning rate
    ``rate * (age + 1) ** -decay``, or returns NaN if learning has diverged. It needs the savings in
    grid steps from the borrowing limit too, to look them up in the network's cached linear
    `segments`. `prefetch_next` is a hint that the next household in memory learns next.
    """
    named = unpack(settings)
    income, savings = today
    point = (income, savings, (savings - named.min_assets) / named.step)
    optimiser = (named.adam, named.decay, named.prior_steps)
    return update(
        weights, moments, segments, age, point, target, beta, rate, optimiser, prefetch_next
    )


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

    It speeds up `plain.choose`, by searching the network's linear segments and not every point.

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
        leaves positive consumption, the network's output is not finite, or an array has the wrong
        shape.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> savings, value = kernels.choose(weights[0], 1.0, 2.5, 0.97, settings)
    """
    if not (is_network(weights) and len(settings) == SETTINGS and fits(weights, workspace)):
        return math.nan, math.nan
    # The network's linear segments are cached in the workspace, or on the stack for this call.
    rows = segment_rows(weights)
    segments = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, segments, workspace)  # Empties the cache unless it is of these weights.
    return argmax(weights, segments, float(income), float(cash), float(beta), settings)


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

    The target is the value of `choose` at tomorrow's income and cash on hand, and the TD error is
    ``beta * (target - evaluate(weights, income, savings))``. It speeds up the night of
    `plain.live`.

    Parameters
    ----------
    weights, moments
        One household's rows of `State.weights` and `State.moments`.
    age
        How many TD steps (nights) this household has already taken, from 0.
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
        NaN, with nothing changed, if no grid point leaves positive consumption out of `next_cash`,
        learning has diverged, or an array has the wrong shape.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> today, tomorrow = (1.0, 1.5), (0.472, 2.0)
    >>> error = kernels.learn(weights[0], moments[0], 0, *today, *tomorrow, 0.97, 1e-3, settings)
    """
    if not (is_network(weights) and len(settings) == SETTINGS and fits(weights, workspace)):
        return math.nan
    # The network's linear segments are cached in the workspace, or on the stack for this call.
    rows = segment_rows(weights)
    segments = scratch(rows, 2, weights.dtype) if workspace is None else workspace[:rows]
    resume(weights, segments, workspace)  # Empties the cache unless it is of these weights.
    today = (float(income), float(savings))
    # If tomorrow has no feasible choice the target is NaN, and the update then takes no step.
    _, target = argmax(
        weights, segments, float(next_income), float(next_cash), float(beta), settings
    )
    # False says not to prefetch another household's weights.
    return td_update(weights, moments, segments, age, today, target, beta, rate, settings, False)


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
    """Take one temporal-difference step towards your own `target`, in place.

    The TD error is ``beta * (target - evaluate(weights, income, savings))``. It speeds up
    `plain.td_update`.

    Parameters
    ----------
    weights, moments
        One household's rows of `State.weights` and `State.moments`.
    age
        How many TD steps (nights) this household has already taken, from 0.
    income, savings
        Today's income level and the savings chosen today.
    target
        The value that tomorrow turned out to have, undiscounted.
    beta
        The discount factor.
    rate
        The learning rate at age 0, which falls by ``(age + 1) ** -decay``; 0 changes nothing.
    settings
        `State.settings`.

    Returns
    -------
    float
        The TD error; NaN, with nothing changed, if learning has diverged or an array has the wrong
        shape.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> error = kernels.learn_from(weights[0], moments[0], 0, 1.0, 1.5, -2.0, 0.97, 1e-3, settings)
    """
    if len(settings) != SETTINGS:
        return math.nan
    segments = scratch(FIRST_SEGMENT, 2, weights.dtype)  # The update expects a cache of segments,
    forget(segments)  # so it gets an empty one.
    today = (float(income), float(savings))
    # False says not to prefetch another household's weights.
    return td_update(weights, moments, segments, age, today, target, beta, rate, settings, False)
