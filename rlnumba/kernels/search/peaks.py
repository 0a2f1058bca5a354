"""The anchored household's exact grid argmax.

At the level z of `anchor_table.py` the objective is
``u(cash_level - z) + beta * (EV*(z) + network)``. The best grid point is next to a local peak of
it, so the search finds every peak and scores its neighbours.

On one of the network's segments, which are linear in log z, the objective rises where
``benefit(z) - decline / z > cost(z)``. Here `benefit` is beta times the slope of EV* and falls with
z, `cost` is marginal utility and rises, and `decline` is a constant: minus beta times the network's
slope in log z. An interval has at most one peak, and no trough, if

- `decline` is not positive, since each term then works the same way;
- the least curvature of u on it, ``gamma * cost / c``, exceeds the most of ``decline / z**2``; or
- the inequality holds, or fails, with every term at its least favourable end.

Any other interval is halved until one of these holds, or until it is one grid step wide. The
search ends once even the steepest segment that is left could not make the objective rise again.
"""

import math
from typing import NamedTuple

from ..network.layout import Array
from ..network.passes import evaluate
from ..network.segments import (
    MAX_SLOPE,
    RIGHT,
    SLOPE,
    Cursor,
    first_segment,
    read_segment,
    value_at,
)
from ..tools.jit import inline, routine
from ..tools.numerics import inverse_power, mean_power, quick_exp, small_exp, utility
from ..tools.simd import at, no_inline
from .anchor_table import FIRST_KNOT, RISE, Header, anchor_value, implied, locate, relocate
from .by_segment import NO_POINT, Point

TIE = 1e-13  # Scores this close, relative to their size, differ by rounding alone.
_CLOSE = 0.01  # of a grid step. After a move so small, Newton's error is far smaller still.


class Problem(NamedTuple):
    """One household's choice of a level of savings z; grid index i has ``z = exp(i * step)``."""

    segments: Array  # the network's linear segments, by grid position
    table: Array  # the anchor EV*
    header: Header  # the table's constants
    cash_level: float  # cash on hand as a level, so that consumption is cash_level - z
    end: int  # the highest affordable grid index


class Margins(NamedTuple):
    """The two sides of the rational first-order condition, at one level of savings z."""

    level: float  # z
    benefit: float  # beta times the slope of EV*
    cost: float  # the marginal utility of consumption
    consumption: float
    knot: int  # the table's row at or below z


Peak = tuple[float, float, int]  # its grid position, its level, and a knot near it
Search = tuple[Point, bool, Margins]  # the best so far, whether the objective rises, and where


@inline
def continuation(problem: Problem, level: float, departure: float, knot: int) -> float:
    """Return ``beta * (EV* + departure)`` at a `level` of savings, in the anchor table's units.

    `departure` is the network's value there. `knot` is a guess at the table's row below the level.
    """
    table, header = problem.table, problem.header
    anchor = anchor_value(table, relocate(table, level, knot), level, header)
    return header.beta * (anchor + departure)


@routine
def best_near_peak(problem: Problem, peak: Peak, cursor: Cursor, best: Point) -> Point:
    """Return the grid index and objective of the best of `best` and a peak's two neighbours.

    Grid index i saves the level ``z = exp(i * step)``, up to `problem.end`, and its objective is
    ``u(cash_level - z) + beta * (EV*(z) + network)``. `continuation` gives the second term, from
    the network's `value_at` i, for which `cursor` points to a segment nearby. `peak` is a
    fractional index, its level, and a nearby row of the table of EV*, the rational expected value.

    The lower neighbour is scored in full. The upper one is scored by its `gain` over that, in which
    the utility lost is the extra saving times mean marginal utility; `mean_power(g, gamma)` is the
    mean of ``x ** -gamma`` from 1 to 1 + g. A gain within rounding, `TIE`, goes to the neighbour
    nearer the peak. Otherwise a change of currency could change a life.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    segments, step, gamma = problem.segments, problem.header.step, problem.header.risk_aversion
    position, level, knot = peak
    index = min(math.floor(position), problem.end)
    # Move from the peak's level to its lower neighbour's. Level 1 is the borrowing limit.
    level = max(level * small_exp((index - position) * step), 1.0)
    future = continuation(problem, level, value_at(segments, cursor, float(index)), knot)
    consumption = problem.cash_level - level
    value = utility(consumption, gamma) + future
    if index < position and index < problem.end:
        higher = level * small_exp(step)
        extra = higher - level
        gain = continuation(problem, higher, value_at(segments, cursor, index + 1.0), knot) - future
        gain -= extra * inverse_power(consumption, gamma) * mean_power(-extra / consumption, gamma)
        tied = abs(gain) < TIE * (1.0 + abs(value))
        # `up` is 0 or 1. It is used without a branch, which would be mispredicted half the time.
        up = (tied & (position - index > 0.5)) | ((not tied) & (gain > 0))
        index += up
        value += up * gain
    return (index, value) if value > best[1] else best


@inline
def margins_at(problem: Problem, level: float, knot: int) -> Margins:
    """Return the marginal benefit and cost of saving at `level`, leaving the network aside.

    The benefit is beta times the slope of the rational expected value EV*, which is
    ``m ** -gamma``; `implied` reads m from the table's row `knot`. The cost is marginal utility,
    ``consumption ** -gamma``. The result is (level, benefit, cost, consumption, knot).
    """
    beta, gamma = problem.header.beta, problem.header.risk_aversion
    benefit = beta * inverse_power(implied(problem.table, knot, level), gamma)
    consumption = problem.cash_level - level
    return Margins(level, benefit, inverse_power(consumption, gamma), consumption, knot)


@inline
def find_peak(problem: Problem, decline: float, low: float, high: float, knot: int) -> Peak:
    """Return the objective's one peak between two levels of savings z, by safeguarded Newton steps.

    The objective is ``u(cash_level - z) + beta * (EV*(z) + network)``, where EV* is the rational
    expected value, tabulated at knots. The result is the peak's grid position ``log(z) / step``,
    its level, and a row of the table near it; `knot` is the row at `low`, and `locate` finds later
    ones. The marginal value of saving is ``beta * m(z) ** -gamma - decline / z``. The first term is
    from EV*; `implied` gives m, which is linear above each knot, with the slope RISE. The second is
    the network's: `decline` is minus beta times its slope in log z.

    The first-order condition gives ``c(z) = marginal ** (-1 / gamma)``, and the budget
    ``z + c(z) = cash_level`` is solved, since it is nearly linear. Its derivative is
    ``1 + c * curvature / marginal``, where `curvature` is ``-marginal' / gamma``. A step that
    leaves the bracket is replaced by bisection. It stops after a move below `_CLOSE` (a hundredth)
    of a grid step, or of 1% of z on a coarser grid.
    """
    table, header = problem.table, problem.header
    gamma, eis = header.risk_aversion, 1.0 / header.risk_aversion
    level = low
    for _ in range(100):  # a cap, after which the level reached is returned
        m = implied(table, knot, level)
        benefit = header.beta * inverse_power(m, gamma)
        network_loss = decline / level
        marginal = benefit - network_loss
        consumption = inverse_power(marginal, eis) if marginal > 0 else math.inf
        excess = level + consumption - problem.cash_level
        low, high = (level, high) if excess < 0 else (low, level)
        curvature = benefit * (at(table, knot, RISE) / m) - eis * network_loss / level
        move = excess * marginal / (marginal + consumption * curvature)
        if abs(move) < _CLOSE * min(header.step, _CLOSE) * level:
            level = min(max(level - move, low), high)
            break
        level = level - move if low < level - move < high else 0.5 * (low + high)
        knot = locate(table, level)
    return max(math.log(level), 0.0) / header.step, level, knot


@inline
def search_segment(
    problem: Problem, search: Search, cursor: Cursor, right: float, slope: float
) -> Search:
    """Extend the search for the best grid point over one of the network's linear segments.

    The objective is ``u(c) + beta * (EV* + network)``. EV*, the "anchor", is the rational expected
    value, tabulated at knots in savings; `locate` finds the knot below a level.

    `search`, and the result, hold the best grid index and objective so far, whether the objective
    is rising where the search has got to, and the `Margins` there. The segment runs from the grid
    position ``cursor[1]`` to `right`, and the network rises by `slope` a step. Position p saves
    the level ``z = exp(p * step)``. The objective rises where ``(benefit - cost) * z > decline``,
    in which the anchor's marginal benefit falls with z and marginal utility, the cost, rises.

    The segment is taken in intervals from z0 to z1. One has a `single` peak at most if the
    curvature of utility, ``gamma * cost / consumption``, outweighs the network's,
    ``decline / z**2``. It has none if the objective rises, or falls, even with each term at its
    least favourable end. Otherwise it is halved, until it is one step wide and both its ends can be
    scored; after each interval the width doubles again. A peak lies where rising turns to falling:
    at a kink, or inside, where `find_peak` solves for it. `best_near_peak` scores the grid points
    around a position, given its level and a row of the anchor's table.
    """
    table, header = problem.table, problem.header
    best, rising, start = search
    left = cursor[1]
    decline = -header.beta * slope / header.step  # minus beta times the slope in log z
    width = right - left
    while left < right:
        z0, benefit0, cost0, consumption0, knot = start
        starts_rising = (benefit0 - cost0) * z0 > decline
        if rising and not starts_rising:
            best = best_near_peak(problem, (left, z0, knot), cursor, best)
            rising = False
        single = decline * consumption0 <= z0 * z0 * cost0 * header.risk_aversion
        if single and right == problem.end:  # Nothing comes after, so its end's margins are moot.
            if starts_rising:
                peak = find_peak(problem, decline, z0, problem.cash_level, knot)
                best = best_near_peak(problem, peak, cursor, best)
            return best, False, start
        stop = right if width >= right - left else left + width
        z1 = quick_exp(stop * header.step)
        end = margins_at(problem, z1, locate(table, z1))
        benefit1, cost1 = end.benefit, end.cost
        if not (single or (benefit1 - cost1) * z0 > decline or (benefit0 - cost0) * z1 < decline):
            if stop - left > 1:
                width = 0.5 * (stop - left)
                continue
            best = best_near_peak(problem, (left, z0, knot), cursor, best)
            best = best_near_peak(problem, (stop, z1, knot), cursor, best)
        rising = (benefit1 - cost1) * z1 > decline
        if starts_rising and not rising:
            best = best_near_peak(problem, find_peak(problem, decline, z0, z1, knot), cursor, best)
        left, start = stop, end
        width = 2.0 * width
    return best, rising, start


@inline
def only_falls_after(problem: Problem, row: int, start: Margins) -> bool:
    """Return whether the objective only falls from the start of the network's segment in `row` on.

    `start` has the level of savings z there, and the marginal benefit and cost of saving without
    the network. One grid step adds ``z * step`` to savings, and so loses `loss`, which only grows
    with z. The network gains beta times its slope per step. So the answer is yes if the loss is
    positive and no remaining segment, up to the last affordable index, gains as much. The greatest
    slope of all, MAX_SLOPE, often settles that at once. Each row of `segments` is one linear piece
    of the network, with its RIGHT end in grid steps and its SLOPE. False only means "not proved".
    """
    segments, header = problem.segments, problem.header
    loss = (start.cost - start.benefit) * start.level * header.step
    if not loss > 0:
        return False
    if header.beta * segments[MAX_SLOPE] < loss:
        return True
    while header.beta * at(segments, row, SLOPE) < loss:
        if at(segments, row, RIGHT) >= problem.end:
            return True
        row += 1
    return False


@inline
def argmax_peaks(problem: Problem) -> Point:
    """Return the grid index that maximises ``u(c) + beta * (EV* + network)``, and that maximum.

    It speeds up `plain.choose`, by scoring only the grid points next to local peaks. It walks the
    network's linear segments from the borrowing limit, where the level of savings is 1, until the
    last affordable index or until the objective can only fall. A `cursor` is a segment's row, its
    left end and the network's value there. `search_segment` carries the best point so far, whether
    the objective is rising, and the marginal benefit and cost of saving at the cursor.

    The search starts as if rising, so that the limit counts as a peak if the objective falls from
    it. If it is still rising where the walk stops, that point is a peak too. The index is -1 if the
    network is not finite, which shows in its MAX_SLOPE. EV* is the rational expected value, and
    `best_near_peak` scores the grid points around a peak and keeps the best point so far.
    """
    segments, end = problem.segments, float(problem.end)
    if not math.isfinite(segments[MAX_SLOPE]):
        return NO_POINT
    # `relocate` finds the row of the table of EV* at level 1, trying its first knot.
    search = (NO_POINT, True, margins_at(problem, 1.0, relocate(problem.table, 1.0, FIRST_KNOT)))
    previous = cursor = first_segment(segments)
    while cursor[1] < end and not only_falls_after(problem, cursor[0], search[2]):
        row, left, value = cursor
        right, slope = read_segment(segments, row, end)
        search = search_segment(problem, search, cursor, right, slope)
        previous = cursor
        cursor = (row + 1, right, value + slope * (right - left))
    best, rising, margins = search
    if rising:
        return best_near_peak(problem, (cursor[1], margins.level, margins.knot), previous, best)
    return best


@routine
def argmax_every_point(weights: Array, problem: Problem) -> Point:
    """Return the grid index that maximises ``u(c) + beta * (EV* + network)``, and that maximum.

    EV* is the rational expected value. Like `plain.choose`, it tries every affordable index i.
    That saves the level ``z = exp(i * step)`` and consumes ``cash_level - z``. The inputs of the
    network `weights` are the income state's feature and log z, and `continuation` adds EV* and
    discounts. A tie goes to the lower index. The index is -1 if there is none, or a value is NaN.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    header = problem.header
    best = NO_POINT
    for index in range(problem.end + 1):
        log_level = index * header.step
        level = math.exp(log_level)
        departure = evaluate(weights, header.feature, log_level)
        value = utility(problem.cash_level - level, header.risk_aversion)
        # FIRST_KNOT is only a first guess at the row of the table of EV* below this level.
        value += continuation(problem, level, departure, FIRST_KNOT)
        if math.isnan(value):
            return NO_POINT
        if value > best[1]:
            best = (index, value)
    return best
