"""A network's linear segments in savings, for one value of its first input.

A ReLU network is piecewise linear, so a short list of segments gives its value at every grid point.
A *position* is savings in grid steps from the borrowing limit. The list is a matrix of the weights'
dtype with two columns. Its first rows hold the entries named below, and from `FIRST_SEGMENT` on
each row has a segment's right end, as a position, and the network's slope on it, per grid step.

The list holds for any cash on hand until the weights change, so a day, its MPC and its night can
share one. `trace` fills it.
"""

import numpy as np

from ..tools.jit import inline
from ..tools.simd import at, lanes, load, no_unroll, store
from .layout import Array
from .passes import PREACT2, activate, forward, output, standardise

RIGHT, SLOPE = range(2)  # the columns of a segment
FIRST_SEGMENT = 4  # its row

FIRST_INPUT = (0, 0)  # the network's first input: income, or an anchored state's feature
COVERED_TO = (0, 1)  # the position up to which the list holds; negative if it is empty
VALUE_AT_ZERO = (1, 0)  # the network's value at position 0
LIVE_UNITS = (1, 1)  # No second-layer unit from this one on fires on any of the segments.
ROWS_USED = (2, 0)  # the row after the last segment
HAS_ORIGIN = (2, 1)  # 1 if the rows from `origin_row` on are filled, and otherwise 0
MIN_SLOPE, MAX_SLOPE = (3, 0), (3, 1)  # over all segments, from `bound_slopes`

Cursor = tuple[int, float, float]  # a segment's row, its left end, and the network's value there


@inline
def segment_rows(weights: Array) -> int:
    """Return how many rows to allow for the linear segments of the network `weights`.

    That is enough for any network of 16 units, and four times what wider random ones need.
    """
    return 8 * weights.shape[1] + 192


@inline
def forget(segments: Array) -> None:
    """Mark `segments` as empty. Call it on new memory, and whenever the weights change."""
    segments[COVERED_TO] = -1.0


@inline
def covers(segments: Array, first_input: float, end: float) -> bool:
    """Return whether `segments` were traced at this `first_input`, up to the position `end`."""
    return segments[COVERED_TO] >= end and segments[FIRST_INPUT] == segments.dtype.type(first_input)


@inline
def origin_row(weights: Array, segments: Array) -> int:
    """Return the first of the rows that keep the second layer's pre-activations at position 0.

    They end `segments`. There is one number for each unit, and so half as many rows of two.
    """
    return len(segments) - weights.shape[1] // 2


@inline
def forward_with_segments(
    weights: Array, segments: Array, point: tuple[float, float, float], signals: Array
) -> float:
    """Return the network's output at `point`, and leave its layers in `signals`, as `forward` does.

    `point` is the network's two inputs, and the second one's position on the savings grid. If the
    network's cached linear `segments` cover it, they save work in two ways. They know that
    second-layer units from LIVE_UNITS on do not fire. And at position 0, the borrowing limit, they
    may hold that layer's pre-activations, as a flat vector from `origin_row`. Those are then
    copied, and only the first layer and the output are computed.
    """
    first_input, second_input, position = point
    live_units = weights.shape[1]
    inputs = standardise(weights, first_input, second_input)
    if position >= 0 and covers(segments, first_input, position):
        live_units = int(segments[LIVE_UNITS])
        if position == 0 and segments[HAS_ORIGIN]:
            activate(weights, inputs, signals)
            for k in range(0, weights.shape[1], lanes(weights)):
                no_unroll()
                # The rows are contiguous, so column k runs on past the end of the first.
                store(signals, PREACT2, k, load(segments, origin_row(weights, segments), k))
            return output(weights, signals)
    return forward(weights, inputs, signals, live_units)


@inline
def _copy_rows(source: Array, target: Array, rows: int) -> None:
    """Set ``target[:rows] = source[:rows]``. With two columns, a vector is `lanes` / 2 rows."""
    for row in range(0, rows, lanes(source) // 2):
        no_unroll()
        store(target, row, 0, load(source, row, 0))


@inline
def save_segments(segments: Array, saved: Array) -> None:
    """Copy the first rows of a list of linear `segments` into the shorter matrix `saved`.

    The list's last rows, with the pre-activations at position 0, are left behind, so HAS_ORIGIN is
    cleared. If the list is not empty and some segments did not fit, the copy is marked as covering
    positions only up to the right end of its last one.

    The capitalised names index the list's header: COVERED_TO is the position on the savings grid up
    to which it holds, negative if it is empty, and ROWS_USED is the row after its last segment.
    """
    _copy_rows(segments, saved, len(saved))
    saved[HAS_ORIGIN] = 0
    if segments[COVERED_TO] >= 0 and segments[ROWS_USED] > len(saved):
        saved[COVERED_TO] = at(segments, len(saved) - 1, RIGHT)
        saved[ROWS_USED] = len(saved)


@inline
def restore_segments(saved: Array, segments: Array) -> None:
    """Start `segments` from what `save_segments` saved; it is empty if `saved` has no rows."""
    forget(segments)
    _copy_rows(saved, segments, len(saved))


@inline
def bound_slopes(segments: Array) -> None:
    """Record the least and the greatest slope of a newly traced list of linear `segments`.

    The segments are its rows from FIRST_SEGMENT up to ROWS_USED. The greatest slope is made NaN if
    the value at position 0 or any slope is not finite: ``x * 0.0`` is NaN for those, and else zero.
    The two results go into the list's own header, at the entries MIN_SLOPE and MAX_SLOPE.
    """
    low, high = np.inf, -np.inf
    zero_or_nan = segments[VALUE_AT_ZERO] * 0.0
    for row in range(FIRST_SEGMENT, int(segments[ROWS_USED])):
        no_unroll()
        slope = at(segments, row, SLOPE)
        low, high = min(low, slope), max(high, slope)
        zero_or_nan = zero_or_nan + slope * 0.0
    segments[MIN_SLOPE], segments[MAX_SLOPE] = low, high + zero_or_nan


@inline
def read_segment(segments: Array, row: int, end: float) -> tuple[float, float]:
    """Return the right end of the segment in `row`, or `end` if that is less, and its slope."""
    return min(np.float64(at(segments, row, RIGHT)), end), np.float64(at(segments, row, SLOPE))


@inline
def seek(segments: Array, cursor: Cursor, position: float) -> Cursor:
    """Return the cursor of the first segment, from `cursor` on, whose right end reaches `position`.

    Each row of `segments` holds the right end and the slope of one segment of a piecewise linear
    function. A cursor is a segment's row, its left end, and the function's value there. The
    segments must cover `position`.
    """
    row, left, value = cursor
    while at(segments, row, RIGHT) < position:
        right = np.float64(at(segments, row, RIGHT))
        value = value + at(segments, row, SLOPE) * (right - left)
        row, left = row + 1, right
    return row, left, value


@inline
def first_segment(segments: Array) -> Cursor:
    """Return the first segment's cursor: its row, position 0, and the network's value there."""
    return FIRST_SEGMENT, 0.0, np.float64(segments[VALUE_AT_ZERO])


@inline
def value_at(segments: Array, cursor: Cursor, position: float) -> float:
    """Return the network's value at a `position` that its linear `segments` cover.

    A cursor is a segment's row, its left end, and the value there. `seek` moves one forward to the
    segment that holds the position: from `cursor`, or from the first if `cursor` is already past.
    """
    start = cursor if cursor[1] <= position else first_segment(segments)
    row, left, value = seek(segments, start, position)
    return value + at(segments, row, SLOPE) * (position - left)
