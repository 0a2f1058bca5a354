"""The best grid point of ``u(cash - a') + beta * EV(a')``, given EV one linear piece at a time.

The objective is concave on each piece, so only the two grid points around the piece's peak can
win. Most pieces only rise or only fall. Of a run of rising pieces only the last grid point is
scored, and of a run of falling pieces only the first, which saves nearly all the logarithms.
"""

import math

from ..network.layout import Array, Settings
from ..network.segments import FIRST_PIECE, START, piece
from ..tools.jit import inline, routine
from ..tools.numerics import power, utility
from ..tools.simd import keep_apart
from .grid import grid_point

Point = tuple[int, float]  # a grid index (-1 for none) and a value
# The best point and its objective; the last point of the current rise and its EV; and whether
# the objective has only fallen since a point that was scored.
Search = tuple[Point, Point, bool]

NOTHING = (-1, -math.inf)


@inline
def better(best: Point, point: Point, cash: float, beta: float, settings: Settings) -> Point:
    """Score `point`, which holds an EV. Points come in rising order, so ties go to the lower."""
    index, expected = point
    if index < 0:
        return best
    score = utility(cash - grid_point(index, settings), settings.risk_aversion) + beta * expected
    return (index, score) if score > best[1] else best


@inline
def visit(
    search: Search,
    stretch: tuple[float, float, float, float],
    cash: float,
    beta: float,
    settings: Settings,
) -> Search:
    """Take in the next piece: its ends in grid steps, EV at its left end, and EV's slope a step."""
    best, summit, falling = search
    left, right, value, slope = stretch
    gamma, step = settings.risk_aversion, settings.step
    spare = cash - settings.min_assets
    starts_rising = beta * slope * power(spare - left * step, gamma) > step
    if falling and not starts_rising:
        return search
    first, last = math.ceil(left), math.floor(right)

    if beta * slope * power(spare - right * step, gamma) >= step:  # beta EV' >= u'(c) throughout
        if first <= last:
            summit = (last, value + slope * (last - left))
        return best, summit, False

    best = better(best, summit, cash, beta, settings)
    peak = left
    if starts_rising:
        peak = (spare - power(step / (beta * slope), 1.0 / gamma)) / step
        falling = False
    if not falling:
        below = math.floor(peak)
        for index in range(max(first, min(below, last)), min(below + 1, last) + 1):
            best = better(best, (index, value + slope * (index - left)), cash, beta, settings)
            falling = index >= peak
    return best, NOTHING, falling


@routine
def argmax_pieces(path: Array, end: int, cash: float, beta: float, settings: Settings) -> Point:
    """The best grid index up to `end` and its objective; the index is -1 if EV is not finite."""
    keep_apart()
    search, left, value = (NOTHING, NOTHING, False), 0.0, path[START]
    for row in range(FIRST_PIECE, len(path)):
        right, slope = piece(path, row, float(end))
        search = visit(search, (left, right, value, slope), cash, beta, settings)
        value, left = value + slope * (right - left), right
        if right == end:
            break
    if not math.isfinite(value):
        return NOTHING
    return better(search[0], search[1], cash, beta, settings)
