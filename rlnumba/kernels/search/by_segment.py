"""The best grid point of ``u(cash - a') + beta * EV(a')``, given EV one linear segment at a time.

The objective is concave on each segment, so only the two grid points around the segment's peak can
win. Most segments only rise or only fall. Of a run of rising segments only the last grid point is
scored, and of a run of falling ones only the first, which saves nearly all the logarithms.
"""

import math

from ..network.layout import Array, Settings
from ..network.segments import FIRST_SEGMENT, VALUE_AT_ZERO, read_segment
from ..tools.jit import inline, routine
from ..tools.numerics import power, utility
from ..tools.simd import no_inline
from .grid import grid_point

Point = tuple[int, float]  # a grid index (-1 for none) and a value
Search = tuple[Point, Point, bool]  # the state that `search_segment` describes

NO_POINT = (-1, -math.inf)


@inline
def better(best: Point, point: Point, cash: float, beta: float, settings: Settings) -> Point:
    """Return the grid index and the objective of whichever is better, `best` or `point`.

    `best` is an index and its objective ``u(cash - a') + beta * EV``. `point` is an index, or -1
    for none, and its EV. Points come in rising order, so a tie goes to the lower savings.
    """
    index, expected = point
    if index < 0:
        return best
    score = utility(cash - grid_point(index, settings), settings.risk_aversion) + beta * expected
    return (index, score) if score > best[1] else best


@inline
def search_segment(
    search: Search,
    segment: tuple[float, float, float, float],
    cash: float,
    beta: float,
    settings: Settings,
) -> Search:
    """Extend the search for the grid maximum of ``u(c) + beta * EV`` by one linear segment of EV.

    `segment` is its ends, in grid steps from the borrowing limit, EV at its left end, and EV's
    slope per step. At position p, ``c = cash - min_assets - p * step`` and ``u'(c) = c ** -gamma``.
    So the objective, which is concave on the segment, rises where
    ``beta * slope * c ** gamma > step``, and has its peak where the two are equal.

    `search`, and the result, hold three things. `best` is the best grid index scored so far, and
    its objective. `pending` is the last grid index of the current rise, and its EV; it is scored,
    by `better`, only when the rise ends. `falling` says that the objective has only fallen since a
    point that was scored, so that nothing can win until it rises again. Where it stops rising, only
    the segment's grid points on either side of the peak, or else the nearest, are scored.
    """
    best, pending, falling = search
    left, right, value, slope = segment
    gamma, step = settings.risk_aversion, settings.step
    most_consumption = cash - settings.min_assets
    starts_rising = beta * slope * power(most_consumption - left * step, gamma) > step
    if falling and not starts_rising:
        return search
    first, last = math.ceil(left), math.floor(right)  # the segment's grid points

    if beta * slope * power(most_consumption - right * step, gamma) >= step:  # It rises throughout.
        if first <= last:
            pending = (last, value + slope * (last - left))
        return best, pending, False

    # Any earlier rise has ended, so its last point is scored. A peak inside this segment solves
    # the first-order condition; otherwise the segment falls from its left end.
    best = better(best, pending, cash, beta, settings)
    peak = left
    if starts_rising:
        peak = (most_consumption - power(step / (beta * slope), 1.0 / gamma)) / step
        falling = False
    if not falling:
        below = math.floor(peak)
        for index in range(max(first, min(below, last)), min(below + 1, last) + 1):
            best = better(best, (index, value + slope * (index - left)), cash, beta, settings)
            falling = index >= peak
    return best, NO_POINT, falling


@routine
def argmax_by_segment(
    segments: Array, end: int, cash: float, beta: float, settings: Settings
) -> Point:
    """Return the grid index up to `end` that maximises ``u(cash - a') + beta * EV(a')``, and that
    maximum. It speeds up `plain.choose`.

    EV is piecewise linear. `segments` holds its value at index 0, and from row FIRST_SEGMENT each
    segment's right end, in grid steps, and slope; `read_segment` cuts them off at `end`.
    `search_segment` carries from one to the next the best point so far, a point at the end of a
    rise that has yet to be scored, and whether the objective is falling. `better` scores any such
    point that is left. The index is -1 if EV is not finite.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    search = (NO_POINT, NO_POINT, False)  # NO_POINT is the index -1 with the value -inf.
    left, value = 0.0, segments[VALUE_AT_ZERO]
    for row in range(FIRST_SEGMENT, len(segments)):
        right, slope = read_segment(segments, row, float(end))
        search = search_segment(search, (left, right, value, slope), cash, beta, settings)
        value = value + slope * (right - left)
        left = right
        if right == end:
            break
    if not math.isfinite(value):  # Any slope that was not finite has carried into this sum.
        return NO_POINT
    best, pending, _ = search
    return better(best, pending, cash, beta, settings)
