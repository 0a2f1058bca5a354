"""The best grid point of ``u(cash - a') + beta * EV(a')``, given EV one linear piece at a time.

The objective is concave on each piece, so only the two grid points around the piece's peak can
win. Most pieces only rise or only fall. Of a run of rising pieces only the last grid point is
scored, and of a run of falling pieces only the first, which saves nearly all the logarithms.
"""

import math

from .budget import grid_point, power, utility
from .jit import inline
from .layout import Settings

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
    piece: tuple[float, float, float, float],
    cash: float,
    beta: float,
    settings: Settings,
) -> Search:
    """Take in the next piece: its ends in grid steps, EV at its left end, and EV's slope a step."""
    best, summit, falling = search
    left, right, value, slope = piece
    gamma, step = settings.risk_aversion, settings.step
    spare = cash - settings.min_assets
    first, last = math.ceil(left), math.floor(right)

    if beta * slope * power(spare - right * step, gamma) >= step:  # beta EV' >= u'(c) throughout
        if first <= last:
            summit = (last, value + slope * (last - left))
        return best, summit, False

    best = better(best, summit, cash, beta, settings)
    peak = left
    if beta * slope * power(spare - left * step, gamma) > step:
        peak = (spare - power(step / (beta * slope), 1.0 / gamma)) / step
        falling = False
    if not falling:
        below = math.floor(peak)
        for index in range(max(first, min(below, last)), min(below + 1, last) + 1):
            best = better(best, (index, value + slope * (index - left)), cash, beta, settings)
            falling = index >= peak
    return best, NOTHING, falling
