"""The anchored household's exact grid argmax.

At the level z of `table.py` the objective is ``u(spare - z) + beta * (EV*(z) + network)``. The best
grid point is next to a local peak of it, so the search finds every peak and scores its neighbours.

On one of the network's pieces, which are linear in log z, the objective rises where
``pull(z) - drag / z > cost(z)``. Here `pull` is beta times the slope of EV* and falls with z,
`cost` is marginal utility and rises, and `drag` is a constant, positive where the network falls.
A stretch has at most one peak, and no trough, if

- `drag` is not positive, since each term then works the same way;
- the least curvature of u on it, ``cost / give``, exceeds the most of ``drag / z**2``; or
- the inequality holds, or fails, with every term at its least favourable end.

Any other stretch is halved until one of these holds, or until it is one grid step wide. The
search ends once even the steepest piece that is left could not make the objective rise again.
"""

import math

from .budget import inverse_power, utility
from .jit import inline, kernel
from .layout import Array
from .network import evaluate
from .path import FIRST_PIECE, RIGHT, SLOPE, height, piece
from .search import NOTHING, Point
from .simd import at, keep_apart
from .table import FIRST_KNOT, RISE, Header, anchor_value, implied, locate

TIE = 1e-13  # Scores this close, relative to their size, differ by rounding alone.

Problem = tuple[Array, Array, Header, float, int]  # path, table, header, spare, last index
Probe = tuple[float, float, float, float, int]  # z, pull, cost, consumption, the knot below
Walk = tuple[Point, bool, Probe]  # the best so far, whether the objective rises, and where


@inline
def score(problem: Problem, index: int, departure: float, knot: int) -> float:
    """The objective at a grid point at which the network's value is `departure`."""
    _, table, header, spare, _ = problem
    level = math.exp(index * header.step)
    expected = anchor_value(table, locate(table, level, knot), level, header) + departure
    return utility(spare - level, header.risk_aversion) + header.beta * expected


@kernel
def around(problem: Problem, peak: float, best: Point, knot: int) -> Point:
    """The best of `best` and the grid points on either side of `peak`, near `knot`."""
    keep_apart()
    index = min(math.floor(peak), problem[4])
    value = score(problem, index, height(problem[0], float(index)), knot)
    if index < peak and index < problem[4]:
        above = score(problem, index + 1, height(problem[0], index + 1.0), knot)
        # Rounding must not pick the winner, or a change of currency would change a life.
        tied = abs(above - value) < TIE * (1.0 + abs(value))
        if peak - index > 0.5 if tied else above > value:
            index, value = index + 1, above
    return (index, value) if value > best[1] else best


@inline
def probe(problem: Problem, position: float) -> Probe:
    _, table, header, spare, _ = problem
    level, gamma = math.exp(position * header.step), header.risk_aversion
    knot = locate(table, level, FIRST_KNOT)
    pull = header.beta * inverse_power(implied(table, knot, level), gamma)
    spent = spare - level
    return level, pull, inverse_power(spent, gamma), spent, knot


@inline
def summit(problem: Problem, drag: float, low: float, high: float, row: int) -> tuple[float, int]:
    """The position and knot of the one peak between two levels, by Newton's method inside them.

    It solves ``z + c(z) = spare``, with c from the first-order condition, which is nearly linear.
    """
    _, table, header, spare, _ = problem
    level, gamma = low, header.risk_aversion
    for _ in range(100):
        row = locate(table, level, row)
        m = implied(table, row, level)
        pull = header.beta * inverse_power(m, gamma)
        marginal = pull - drag / level
        spent = inverse_power(marginal, 1.0 / gamma) if marginal > 0 else math.inf
        excess = level + spent - spare
        low, high = (level, high) if excess < 0 else (low, level)
        fall = gamma * pull * at(table, row, RISE) / m - drag / (level * level)
        move = excess / (1.0 + spent / gamma * fall / marginal)
        if abs(move) < 1e-4 * header.step * level:
            level = min(max(level - move, low), high)
            break
        level = level - move if low < level - move < high else 0.5 * (low + high)
    return max(math.log(level), 0.0) / header.step, row


@inline
def visit(problem: Problem, walk: Walk, left: float, right: float, slope: float) -> Walk:
    """Take in the piece between two positions, on which the network rises by `slope` a step."""
    header = problem[2]
    best, rising, start = walk
    drag, reach = -header.beta * slope / header.step, right - left
    while left < right:
        stop = right if reach >= right - left else left + reach
        end = probe(problem, stop)
        (z0, pull0, cost0, spent0, knot), (z1, pull1, cost1, _, _) = start, end
        give = spent0 / header.risk_aversion
        if not (
            drag * give <= z0 * z0 * cost0 or pull1 - drag / z0 > cost1 or pull0 - drag / z1 < cost0
        ):
            if stop - left > 1:
                reach = 0.5 * (stop - left)
                continue
            best = around(problem, stop, around(problem, left, best, knot), knot)
        starts_rising = pull0 - drag / z0 > cost0
        if rising and not starts_rising:
            best = around(problem, left, best, knot)
        rising = pull1 - drag / z1 > cost1
        if starts_rising and not rising:
            peak, knot = summit(problem, drag, z0, z1, knot)
            best = around(problem, peak, best, knot)
        left, start, reach = stop, end, 2.0 * reach
    return best, rising, start


@inline
def falls_from(problem: Problem, row: int, start: Probe) -> bool:
    """Whether the objective only falls after `start`, where the piece in `row` begins."""
    path, header, (level, pull, cost, _, _), steepest = problem[0], problem[2], start, 0.0
    if pull >= cost:
        return False
    for later in range(row, len(path)):
        steepest = max(steepest, at(path, later, SLOPE))
        if at(path, later, RIGHT) >= problem[4]:
            break
    return header.beta * steepest < (cost - pull) * level * header.step


@kernel
def argmax_peaks(problem: Problem) -> Point:
    """The best grid index and its objective; the index is -1 if the network is not finite."""
    keep_apart()
    path, end = problem[0], float(problem[4])
    if not math.isfinite(height(path, end)):
        return NOTHING
    walk, left = (NOTHING, True, probe(problem, 0.0)), 0.0
    for row in range(FIRST_PIECE, len(path)):
        if left == end or falls_from(problem, row, walk[2]):
            break
        right, slope = piece(path, row, end)
        walk, left = visit(problem, walk, left, right, slope), right
    return around(problem, left, walk[0], walk[2][4]) if walk[1] else walk[0]


@kernel
def argmax_every_point(weights: Array, problem: Problem) -> Point:
    """The reference for `argmax_peaks`: the objective at every affordable grid point."""
    best, header = NOTHING, problem[2]
    for index in range(problem[4] + 1):
        value = score(
            problem, index, evaluate(weights, header.feature, index * header.step), FIRST_KNOT
        )
        if math.isnan(value):
            return NOTHING
        if value > best[1]:
            best = (index, value)
    return best
