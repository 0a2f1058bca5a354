"""The anchored household's exact grid argmax.

At the level z of `anchor_table.py` the objective is ``u(spare - z) + beta * (EV*(z) + network)``.
The best grid point is next to a local peak of it, so the search finds every peak and scores its
neighbours.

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

from ..network.layout import Array
from ..network.passes import evaluate
from ..network.segments import MOST, RIGHT, SLOPE, Cursor, first_piece, height, piece
from ..tools.jit import inline, routine
from ..tools.numerics import inverse_power, mean_power, quick_exp, small_exp, utility
from ..tools.simd import at, keep_apart
from .anchor_table import FIRST_KNOT, RISE, Header, anchor_value, implied, locate, relocate
from .fitted import NOTHING, Point

TIE = 1e-13  # Scores this close, relative to their size, differ by rounding alone.
_CLOSE = 0.01  # of a grid step. After a move so small, Newton's error is far smaller still.

Problem = tuple[Array, Array, Header, float, int]  # path, table, header, spare, last index
Probe = tuple[float, float, float, float, int]  # z, pull, cost, consumption, the knot below
Peak = tuple[float, float, int]  # its position, its level, and a knot near it
Walk = tuple[Point, bool, Probe]  # the best so far, whether the objective rises, and where


@inline
def expected(problem: Problem, level: float, departure: float, knot: int) -> float:
    """Beta times EV, at a level near `knot` at which the network's value is `departure`."""
    _, table, header, _, _ = problem
    anchor = anchor_value(table, relocate(table, level, knot), level, header)
    return header.beta * (anchor + departure)


@routine
def around(problem: Problem, peak: Peak, cursor: Cursor, best: Point) -> Point:
    """The best of `best` and the grid points on either side of a peak."""
    keep_apart()
    (path, _, header, spare, end), (position, level, knot) = problem, peak
    index, gamma = min(math.floor(position), end), header.risk_aversion
    level = max(level * small_exp((index - position) * header.step), 1.0)
    future = expected(problem, level, height(path, cursor, float(index)), knot)
    spent = spare - level
    value = utility(spent, gamma) + future
    if index < position and index < end:
        higher = level * small_exp(header.step)
        saved = higher - level
        gain = expected(problem, higher, height(path, cursor, index + 1.0), knot) - future
        gain -= saved * inverse_power(spent, gamma) * mean_power(-saved / spent, gamma)
        # Rounding must not pick the winner, or a change of currency would change a life.
        tied = abs(gain) < TIE * (1.0 + abs(value))
        up = (tied & (position - index > 0.5)) | ((not tied) & (gain > 0))
        index, value = index + up, value + up * gain
    return (index, value) if value > best[1] else best


@inline
def probe(problem: Problem, level: float, knot: int) -> Probe:
    _, table, header, spare, _ = problem
    pull = header.beta * inverse_power(implied(table, knot, level), header.risk_aversion)
    spent = spare - level
    return level, pull, inverse_power(spent, header.risk_aversion), spent, knot


@inline
def summit(problem: Problem, drag: float, low: float, high: float, row: int) -> Peak:
    """The one peak between two levels, by Newton's method inside them.

    It solves ``z + c(z) = spare``, with c from the first-order condition, which is nearly linear.
    """
    _, table, header, spare, _ = problem
    level, gamma, eis = low, header.risk_aversion, 1.0 / header.risk_aversion
    for _ in range(100):
        m = implied(table, row, level)
        pull, held = header.beta * inverse_power(m, gamma), drag / level
        marginal = pull - held
        spent = inverse_power(marginal, eis) if marginal > 0 else math.inf
        excess = level + spent - spare
        low, high = (level, high) if excess < 0 else (low, level)
        fall = pull * (at(table, row, RISE) / m) - eis * held / level
        move = excess * marginal / (marginal + spent * fall)
        if abs(move) < _CLOSE * min(header.step, _CLOSE) * level:
            level = min(max(level - move, low), high)
            break
        level = level - move if low < level - move < high else 0.5 * (low + high)
        row = locate(table, level)
    return max(math.log(level), 0.0) / header.step, level, row


@inline
def visit(problem: Problem, walk: Walk, cursor: Cursor, right: float, slope: float) -> Walk:
    """Take in the piece at `cursor`, on which the network rises by `slope` a step."""
    (_, table, header, _, _), (best, rising, start), left = problem, walk, cursor[1]
    drag, reach = -header.beta * slope / header.step, right - left
    while left < right:
        z0, pull0, cost0, spent0, knot = start
        starts_rising = (pull0 - cost0) * z0 > drag
        if rising and not starts_rising:
            best, rising = around(problem, (left, z0, knot), cursor, best), False
        single = drag * spent0 <= z0 * z0 * cost0 * header.risk_aversion
        if single and right == problem[4]:  # Nothing comes after, so its end need not be probed.
            if starts_rising:
                best = around(problem, summit(problem, drag, z0, problem[3], knot), cursor, best)
            return best, False, start
        stop = right if reach >= right - left else left + reach
        z1 = quick_exp(stop * header.step)
        end = probe(problem, z1, locate(table, z1))
        _, pull1, cost1, _, _ = end
        if not (single or (pull1 - cost1) * z0 > drag or (pull0 - cost0) * z1 < drag):
            if stop - left > 1:
                reach = 0.5 * (stop - left)
                continue
            best = around(problem, (left, z0, knot), cursor, best)
            best = around(problem, (stop, z1, knot), cursor, best)
        rising = (pull1 - cost1) * z1 > drag
        if starts_rising and not rising:
            best = around(problem, summit(problem, drag, z0, z1, knot), cursor, best)
        left, start, reach = stop, end, 2.0 * reach
    return best, rising, start


@inline
def falls_from(problem: Problem, row: int, start: Probe) -> bool:
    """Whether the objective only falls after `start`, where the piece in `row` begins."""
    path, header, (level, pull, cost, _, _) = problem[0], problem[2], start
    room = (cost - pull) * level * header.step
    if not room > 0:
        return False
    if header.beta * path[MOST] < room:
        return True
    while header.beta * at(path, row, SLOPE) < room:
        if at(path, row, RIGHT) >= problem[4]:
            return True
        row += 1
    return False


@inline
def argmax_peaks(problem: Problem) -> Point:
    """The best grid index and its objective; the index is -1 if the network is not finite."""
    path, end = problem[0], float(problem[4])
    if not math.isfinite(path[MOST]):
        return NOTHING
    walk = (NOTHING, True, probe(problem, 1.0, relocate(problem[1], 1.0, FIRST_KNOT)))
    last = cursor = first_piece(path)
    while cursor[1] < end and not falls_from(problem, cursor[0], walk[2]):
        (row, left, value), last = cursor, cursor
        right, slope = piece(path, row, end)
        walk = visit(problem, walk, cursor, right, slope)
        cursor = (row + 1, right, value + slope * (right - left))
    best, rising, (level, _, _, _, knot) = walk
    return around(problem, (cursor[1], level, knot), last, best) if rising else best


@routine
def argmax_every_point(weights: Array, problem: Problem) -> Point:
    """The reference for `argmax_peaks`: the objective at every affordable grid point."""
    keep_apart()
    best, header = NOTHING, problem[2]
    for index in range(problem[4] + 1):
        size = index * header.step
        level, departure = math.exp(size), evaluate(weights, header.feature, size)
        value = utility(problem[3] - level, header.risk_aversion)
        value += expected(problem, level, departure, FIRST_KNOT)
        if math.isnan(value):
            return NOTHING
        if value > best[1]:
            best = (index, value)
    return best
