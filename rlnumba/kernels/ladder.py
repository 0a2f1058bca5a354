"""The exact grid argmax along a ladder of choices.

Each rung is a household's best choice under some belief about the marginal value of saving, and
the middle rung is the rational one. A household's `steps` hold, for each rung, the level z of its
savings (as in `table.py`) and the *toll*: the true value lost on a further unit of z. The toll is
linear between rungs, so the loss is quadratic. A learner maximises its network less that loss, over
the ladder's two ends and the points of the savings grid between them.

On one of the network's pieces, which rises by g for each unit of log z, the objective rises where
``g > z * toll(z)``. Between two rungs that is a quadratic, so every peak has a closed form.
"""

import math

from .jit import inline, kernel
from .layout import Array
from .network import evaluate
from .path import FIRST_PIECE, RIGHT, SLOPE, covers, height, piece
from .pieces import trace
from .simd import at, keep_apart, put

RUNGS = 25
MIDDLE = RUNGS // 2
LEVEL, TOLL, LOSS = range(3)  # the rows of `steps`

Choice = tuple[float, float, int, float]  # objective, log z, the rung below, the share of its step
NO_CHOICE = (-math.inf, math.nan, MIDDLE, math.nan)


@inline
def add_losses(steps: Array) -> None:
    """Fill the row LOSS, which is zero at the middle rung."""
    loss = 0.0
    put(steps, LOSS, MIDDLE, loss)
    for k in range(MIDDLE, RUNGS - 1):
        loss += _loss(steps, k, 1.0)
        put(steps, LOSS, k + 1, loss)
    loss = 0.0
    for k in range(MIDDLE - 1, -1, -1):
        loss -= _loss(steps, k, 1.0)
        put(steps, LOSS, k, loss)


@inline
def _loss(steps: Array, k: int, share: float) -> float:
    """What is lost over that share of the step above rung k."""
    toll, width = at(steps, TOLL, k), at(steps, LEVEL, k + 1) - at(steps, LEVEL, k)
    return share * width * (toll + 0.5 * share * (at(steps, TOLL, k + 1) - toll))


@inline
def _point(steps: Array, size: float, k: int) -> Choice:
    """The choice of ``z = exp(size)``, or else of the nearer end, without the network's value."""
    level = math.exp(size)
    within = min(max(level, at(steps, LEVEL, 0)), at(steps, LEVEL, RUNGS - 1))
    if within != level:
        level, size = within, math.log(within)
    while k > 0 and at(steps, LEVEL, k) > level:
        k -= 1
    while k < RUNGS - 2 and at(steps, LEVEL, k + 1) <= level:
        k += 1
    width = at(steps, LEVEL, k + 1) - at(steps, LEVEL, k)
    share = (level - at(steps, LEVEL, k)) / width if width > 0 else 0.0
    return -at(steps, LOSS, k) - _loss(steps, k, share), size, k, share


@kernel
def _around(path: Array, steps: Array, step: float, level: float, k: int, best: Choice) -> Choice:
    """The best of `best` and the choices on either side of a peak at `level`, near rung k."""
    keep_apart()
    position = math.log(level) / step
    below = math.floor(position)
    for index in range(below, below + 1 + (below < position)):
        value, size, k, share = _point(steps, index * step, k)
        value += height(path, size / step)
        if value > best[0]:
            best = (value, size, k, share)
    return best


@inline
def _span(path: Array, steps: Array, step: float, end: float) -> tuple[int, int]:
    """Two rungs: the objective only rises below the first, and only falls above the last."""
    least, most = math.inf, -math.inf
    for row in range(FIRST_PIECE, len(path)):
        least, most = min(least, at(path, row, SLOPE)), max(most, at(path, row, SLOPE))
        if at(path, row, RIGHT) >= end:
            break
    least, most, low, high = least / step, most / step, 0, RUNGS - 1
    while low < high:
        toll = max(at(steps, TOLL, low), at(steps, TOLL, low + 1))
        if toll * at(steps, LEVEL, low + (toll > 0)) >= least:
            break
        low += 1
    while low < high:
        toll = min(at(steps, TOLL, high - 1), at(steps, TOLL, high))
        if toll * at(steps, LEVEL, high - (toll > 0)) <= most:
            break
        high -= 1
    return low, high


@inline
def _peaks(path: Array, steps: Array, step: float, end: float) -> Choice:
    low, high = _span(path, steps, step, end)
    best, rising, left, row = NO_CHOICE, True, at(steps, LEVEL, low), FIRST_PIECE
    start = math.log(left) / step
    while at(path, row, RIGHT) <= start and at(path, row, RIGHT) < end:
        row += 1
    position, slope = piece(path, row, end)
    kink = math.exp(position * step) if position < end else math.inf
    for k in range(low, high):
        top = at(steps, LEVEL, k + 1)
        while left < top:
            if kink <= left:
                row += 1
                position, slope = piece(path, row, end)
                kink = math.exp(position * step) if position < end else math.inf
                continue
            right, gain = min(kink, top), slope / step
            q = (at(steps, TOLL, k + 1) - at(steps, TOLL, k)) / (top - at(steps, LEVEL, k))
            p = at(steps, TOLL, k) - q * at(steps, LEVEL, k)  # The toll is p + q z.
            if rising and not gain > left * (p + q * left):
                best = _around(path, steps, step, left, k, best)
            rising, square = gain > right * (p + q * right), p * p + 4.0 * q * gain
            if square >= 0:
                root = math.sqrt(square)
                peak = 2.0 * gain / (p + root) if p > 0 else (root - p) / (2.0 * q)
                # The margin keeps a peak that rounding has put just outside.
                if left * (1.0 - 1e-9) <= peak <= right * (1.0 + 1e-9):
                    best = _around(path, steps, step, min(max(peak, left), right), k, best)
            left = right
    if rising or best[0] == -math.inf:
        best = _around(path, steps, step, left, min(high, RUNGS - 2), best)
    return best


@kernel
def _every_point(weights: Array, steps: Array, feature: float, step: float) -> Choice:
    """The reference for `_peaks`: the objective at every choice."""
    keep_apart()
    best, k = NO_CHOICE, 0
    first, last = math.log(steps[LEVEL, 0]) / step, math.log(steps[LEVEL, RUNGS - 1]) / step
    for index in range(math.floor(first), math.ceil(last) + 1):
        value, size, k, share = _point(steps, index * step, k)
        value += evaluate(weights, feature, size)
        if math.isnan(value):
            return NO_CHOICE
        if value > best[0]:
            best = (value, size, k, share)
    return best


@kernel
def climb(
    weights: Array, path: Array, steps: Array, feature: float, step: float, dense: bool
) -> Choice:
    """The best choice, or `NO_CHOICE` if the network or the ladder is not finite.

    Levels must not fall from rung to rung, nor start below 1.
    """
    keep_apart()
    # One step more, so that rounding cannot take a choice past it.
    end = math.log(at(steps, LEVEL, RUNGS - 1)) / step + 1.0
    if not math.isfinite(end + at(steps, LOSS, 0) + at(steps, LOSS, RUNGS - 1)):
        return NO_CHOICE
    if not (dense or covers(path, feature, end)):
        trace(weights, feature, 0.0, step, end, path)
    if not covers(path, feature, end):
        return _every_point(weights, steps, feature, step)
    if not math.isfinite(height(path, end)):
        return NO_CHOICE
    return _peaks(path, steps, step, end)
