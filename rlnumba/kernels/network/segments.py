"""A *path*: the network's linear pieces in savings, for one value of its first input.

It is a matrix of the weights' dtype, with a row for each piece's right end, in grid steps from the
borrowing limit, and its slope. It holds for any cash on hand until the weights change, so a day,
its MPC and its night can share one. `pieces.trace` fills it.
"""

import numpy as np

from ..tools.jit import inline
from ..tools.simd import at, keep_rolled, lanes, load, store
from .layout import Array
from .passes import INPUT2, activate, forward, output, standardise

RIGHT, SLOPE = range(2)  # the columns of a piece
FIRST_PIECE = 4

SEEN = (0, 0)  # the network's first input
REACH = (0, 1)  # the position up to which the path holds; negative if it holds nowhere
START = (1, 0)  # the network's value at position 0
AWAKE = (1, 1)  # No second-layer unit from this one on fires along the path.
ROWS_USED = (2, 0)
WHOLE = (2, 1)  # 0 in a kept one, which lacks the rows from `origin_row` on
LEAST, MOST = (3, 0), (3, 1)  # bounds on the slopes, from `bound_slopes`

Cursor = tuple[int, float, float]  # a piece's row, its left end, and the network's value there


@inline
def path_rows(weights: Array) -> int:
    """Room for any path of a 16-unit network, and for four times what random ones need."""
    return 8 * weights.shape[1] + 192


@inline
def forget(path: Array) -> None:
    """Start every path with this, and call it whenever the weights change."""
    path[REACH] = -1.0


@inline
def covers(path: Array, seen: float, end: float) -> bool:
    return path[REACH] >= end and path[SEEN] == path.dtype.type(seen)


@inline
def origin_row(weights: Array, path: Array) -> int:
    """The last rows, from this one, hold the second layer's pre-activations at position 0."""
    return len(path) - weights.shape[1] // 2


@inline
def forward_on(
    weights: Array, path: Array, point: tuple[float, float, float], signals: Array
) -> float:
    """`forward`, sparing what `path` knows. `point` is the network's inputs and their position."""
    (seen, savings, position), awake = point, weights.shape[1]
    inputs = standardise(weights, seen, savings)
    if position >= 0 and covers(path, seen, position):
        awake = int(path[AWAKE])
        if position == 0 and path[WHOLE]:
            activate(weights, inputs, signals)
            for k in range(0, weights.shape[1], lanes(weights)):
                keep_rolled()
                store(signals, INPUT2, k, load(path, origin_row(weights, path), k))
            return output(weights, signals)
    return forward(weights, inputs, signals, awake)


@inline
def _copy(source: Array, target: Array, rows: int) -> None:
    for row in range(0, rows, lanes(source) // 2):
        keep_rolled()
        store(target, row, 0, load(source, row, 0))


@inline
def keep(path: Array, kept: Array) -> None:
    """Copy as much as fits into `kept`, whose rows make a whole number of vectors."""
    _copy(path, kept, len(kept))
    kept[WHOLE] = 0
    if path[REACH] >= 0 and path[ROWS_USED] > len(kept):
        kept[REACH], kept[ROWS_USED] = at(path, len(kept) - 1, RIGHT), len(kept)


@inline
def recall(kept: Array, path: Array) -> None:
    """Start `path` from what was kept, which may have no rows."""
    forget(path)
    _copy(kept, path, len(kept))


@inline
def bound_slopes(path: Array) -> None:
    """Fill LEAST and MOST in a fresh path. MOST is NaN if the network is not finite."""
    low, high, nothing = np.inf, -np.inf, path[START] * 0.0
    for row in range(FIRST_PIECE, int(path[ROWS_USED])):
        keep_rolled()
        slope = at(path, row, SLOPE)
        low, high, nothing = min(low, slope), max(high, slope), nothing + slope * 0.0
    path[LEAST], path[MOST] = low, high + nothing


@inline
def piece(path: Array, row: int, end: float) -> tuple[float, float]:
    """A piece's right end, or `end` if that comes first, and its slope."""
    return min(np.float64(at(path, row, RIGHT)), end), np.float64(at(path, row, SLOPE))


@inline
def seek(path: Array, cursor: Cursor, position: float) -> Cursor:
    """Move on to the first piece that reaches a `position`, which the path must cover."""
    row, left, value = cursor
    while at(path, row, RIGHT) < position:
        right = np.float64(at(path, row, RIGHT))
        row, left, value = row + 1, right, value + at(path, row, SLOPE) * (right - left)
    return row, left, value


@inline
def first_piece(path: Array) -> Cursor:
    return FIRST_PIECE, 0.0, np.float64(path[START])


@inline
def height(path: Array, cursor: Cursor, position: float) -> float:
    """The network's value at a position that the path covers, best found from a `cursor` near."""
    row, left, value = seek(path, cursor if cursor[1] <= position else first_piece(path), position)
    return value + at(path, row, SLOPE) * (position - left)
