"""The exact grid argmax along a ladder of choices.

Each rung is a household's best choice under some belief about the marginal value of saving, and the
middle rung is the rational one. A household's `steps` hold, for each rung, the level z of its
savings (as in `anchor_table.py`) and the *toll*: the true value lost on a further unit of z. The
toll is linear between rungs, so the loss is quadratic. A learner maximises its network less that
loss, over the ladder's two ends and the points of the savings grid between them.

On one of the network's pieces, which rises by g for each unit of log z, the objective rises where
g exceeds the *hurdle* ``z * toll(z)``. Between two rungs that is a quadratic, so every peak has a
closed form. Bounds on the hurdle leave few steps, and few pieces, that could hold a peak.
"""

import math

from ..network import narrow
from ..network.layout import Array
from ..network.passes import evaluate
from ..network.pieces import trace
from ..network.segments import (
    LEAST,
    MOST,
    RIGHT,
    SLOPE,
    Cursor,
    bound_slopes,
    covers,
    first_piece,
    height,
    seek,
)
from ..tools.jit import inline, routine
from ..tools.numerics import ROUGH, quick_exp, rough_log, small_exp
from ..tools.scalars import highest_bit, lowest_bit
from ..tools.simd import at, at_least, at_most, keep_apart, larger, load, put, smaller, store

RUNGS = 25
MIDDLE = RUNGS // 2
VECTORS = (0, 8, 16)  # where the vectors begin that cover the steps between rungs
# The rows of `steps`. The last two bound the hurdle on the step above a rung.
LEVEL, TOLL, LOSS, LOWEST, HIGHEST, ROWS = range(6)
_MARGIN = 1e-9  # It keeps a peak that rounding has put just outside its piece or step.

Choice = tuple[float, float, int, float]  # objective, log z, the rung below, the share of its step
NO_CHOICE = (-math.inf, math.nan, MIDDLE, math.nan)


@inline
def complete(steps: Array) -> None:
    """Fill the rows after LEVEL and TOLL. The loss is zero at the middle rung."""
    for k in VECTORS:
        bottom, top = load(steps, LEVEL, k), load(steps, LEVEL, k + 1)
        first, last = load(steps, TOLL, k), load(steps, TOLL, k + 1)
        low, high = smaller(first, last), larger(first, last)
        store(steps, LOWEST, k, smaller(low * bottom, low * top))
        store(steps, HIGHEST, k, larger(high * bottom, high * top))
        store(steps, LOSS, k, (top - bottom) * (first + last) * 0.5)
    below = above = 0.0
    for k in range(MIDDLE):
        below -= at(steps, LOSS, MIDDLE - 1 - k)
        lost = at(steps, LOSS, MIDDLE + k)
        put(steps, LOSS, MIDDLE - 1 - k, below)
        put(steps, LOSS, MIDDLE + k, above)
        above += lost
    put(steps, LOSS, RUNGS - 1, above)


@inline
def _point(steps: Array, level: float, size: float, k: int) -> Choice:
    """The choice of ``level = exp(size)``, or else of the nearer end, less the network's value."""
    within = min(max(level, at(steps, LEVEL, 0)), at(steps, LEVEL, RUNGS - 1))
    if within != level:
        level, size = within, math.log(within)
    while k > 0 and at(steps, LEVEL, k) > level:
        k -= 1
    while k < RUNGS - 2 and at(steps, LEVEL, k + 1) <= level:
        k += 1
    width, saved = at(steps, LEVEL, k + 1) - at(steps, LEVEL, k), level - at(steps, LEVEL, k)
    share, toll = saved / width if width > 0 else 0.0, at(steps, TOLL, k)
    loss = at(steps, LOSS, k) + saved * (toll + 0.5 * share * (at(steps, TOLL, k + 1) - toll))
    return -loss, size, k, share


@routine
def _around(
    path: Array, cursor: Cursor, steps: Array, step: float, level: float, k: int, best: Choice
) -> Choice:
    """The best of `best` and the choices on either side of a peak at `level`, near rung k."""
    keep_apart()
    size, fineness = math.log(level), 1.0 / step
    below = math.floor(size * fineness)
    for index in range(below, below + 1 + (below * step != size)):
        value, own, k, share = _point(
            steps, level * small_exp(index * step - size), index * step, k
        )
        value += height(path, cursor, own * fineness)
        if value > best[0]:
            best = (value, own, k, share)
    return best


@inline
def _meeting(steps: Array, gains: tuple[float, float], levels: tuple[float, float]) -> int:
    """A bit for each step that could have a hurdle between the `gains`, between the `levels`."""
    bits = 0
    for k in VECTORS:
        met = at_least(load(steps, HIGHEST, k), gains[0]) & at_most(
            load(steps, LOWEST, k), gains[1]
        )
        met &= at_least(load(steps, LEVEL, k + 1), levels[0])
        bits |= (met & at_most(load(steps, LEVEL, k), levels[1])) << k
    return bits


@inline
def _crossing(steps: Array, k: int, gain: float) -> float:
    """The level at which the hurdle rises through `gain` on the step above rung k, or NaN."""
    level, toll = at(steps, LEVEL, k), at(steps, TOLL, k)
    width, rise = at(steps, LEVEL, k + 1) - level, at(steps, TOLL, k + 1) - toll
    a, b, c = width * rise, width * toll + level * rise, gain - level * toll
    root = math.sqrt(b * b + 4.0 * a * c)
    share = 2.0 * c / (b + root) if b > 0 else (root - b) / (2.0 * a)
    crossed = c >= 0 and gain <= at(steps, LEVEL, k + 1) * at(steps, TOLL, k + 1)
    if not (crossed or -_MARGIN <= share <= 1.0 + _MARGIN):
        return math.nan
    return level + width * (min(share, 1.0) if share > 0 else 0.0)


@inline
def _peaks(path: Array, steps: Array, step: float) -> Choice:
    fineness, best = 1.0 / step, NO_CHOICE
    least, most = path[LEAST] * fineness, path[MOST] * fineness
    bottom, top = at(steps, LEVEL, 0), at(steps, LEVEL, RUNGS - 1)
    # Below `left` the objective only rises, and above `right` it only falls.
    low = lowest_bit(_meeting(steps, (least, math.inf), (0.0, math.inf)) | 1 << RUNGS - 1)
    high = highest_bit(_meeting(steps, (-math.inf, most), (0.0, math.inf)) << 1 | 1)
    left, right = at(steps, LEVEL, low), at(steps, LEVEL, max(low, high))
    cursor = seek(path, first_piece(path), (rough_log(left) - ROUGH) * fineness)
    end, start = (rough_log(right) + ROUGH) * fineness, 0.0
    while True:
        row, since, value = cursor
        position, gain = float(at(path, row, RIGHT)), at(path, row, SLOPE) * fineness
        stop = quick_exp(position * step) if position < end else math.inf
        if low == 0 and start <= bottom <= stop and gain <= bottom * at(steps, TOLL, 0):
            best = _around(path, cursor, steps, step, bottom, 0, best)
        bits = _meeting(steps, (gain, gain), (start, stop))
        while bits:
            k, bits = lowest_bit(bits), bits & (bits - 1)
            peak = _crossing(steps, k, gain)
            if start * (1.0 - _MARGIN) <= peak <= stop * (1.0 + _MARGIN):
                best = _around(path, cursor, steps, step, peak, k, best)
        if start <= top <= stop and gain >= top * at(steps, TOLL, RUNGS - 1):
            best = _around(path, cursor, steps, step, top, RUNGS - 2, best)
        if position >= end:
            return best
        bits = _meeting(steps, (at(path, row + 1, SLOPE) * fineness, gain), (stop, stop))
        if bits and at(path, row + 1, SLOPE) < at(path, row, SLOPE):  # The kink may be a peak.
            best = _around(path, cursor, steps, step, stop, lowest_bit(bits), best)
        cursor = (row + 1, position, value + at(path, row, SLOPE) * (position - since))
        start = stop


@routine
def _every_point(weights: Array, steps: Array, feature: float, step: float) -> Choice:
    """The reference for `_peaks`: the objective at every choice."""
    keep_apart()
    best, k = NO_CHOICE, 0
    first, last = math.log(steps[LEVEL, 0]) / step, math.log(steps[LEVEL, RUNGS - 1]) / step
    for index in range(math.floor(first), math.ceil(last) + 1):
        value, size, k, share = _point(steps, math.exp(index * step), index * step, k)
        value += evaluate(weights, feature, size)
        if math.isnan(value):
            return NO_CHOICE
        if value > best[0]:
            best = (value, size, k, share)
    return best


@inline
def _reach(steps: Array, step: float) -> float:
    """A position past the ladder's top, and past any that `_peaks` looks at."""
    return (rough_log(at(steps, LEVEL, RUNGS - 1)) + 3 * ROUGH) / step + 1.0


@inline
def prepare(
    weights: Array, path: Array, steps: Array, feature: float, step: float, dense: bool | None
) -> None:
    """Make `path` cover the ladder, if it can and is needed. See `climb` for `dense`."""
    end = _reach(steps, step)
    if covers(path, feature, end):
        return
    if dense is None:
        narrow.trace(weights, feature, step, end, path)
    elif not dense:
        trace(weights, feature, 0.0, step, end, path)
        bound_slopes(path)


@routine
def climb(
    weights: Array, path: Array, steps: Array, feature: float, step: float, dense: bool | None
) -> Choice:
    """After `prepare`, the best choice; `NO_CHOICE` if the network or the ladder is not finite.

    Levels must not fall from rung to rung, nor start below 1. `dense` says whether to try every
    point. It may be None for an exact search on a narrow network, and then only that is compiled.
    """
    keep_apart()
    if not math.isfinite(at(steps, LOSS, 0) + at(steps, LOSS, RUNGS - 1)):
        return NO_CHOICE
    if dense is not None and not covers(path, feature, _reach(steps, step)):
        return _every_point(weights, steps, feature, step)
    return _peaks(path, steps, step) if math.isfinite(path[MOST]) else NO_CHOICE
