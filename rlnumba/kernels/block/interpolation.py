"""Interpolating the belief grid's tables at a household's assets, between asset grid points.

A *cell* is an income state together with a point of each asset grid. Cells are numbered with the
learned asset running fastest and the income state slowest. A block with one asset has a second grid
of one point.
"""

import math

from ..network.layout import Array
from ..tools.jit import inline
from ..tools.scalars import count_bits
from ..tools.simd import (
    at,
    at_most,
    fma,
    larger,
    load,
    no_unroll,
    positive_bits,
    prefetch,
    put,
    splat,
    store,
)
from .belief_search import LEVEL, MARGINAL_LOSS, N_BELIEFS, VECTOR_STARTS, complete_table

SAVINGS, UTILITY_LOSS = range(2)  # a cell's rows: savings, and the utility lost on a further unit
_LANES = 8  # numbers in a vector
# These vectors cover every belief. Built in a kernel, the tuple would be a list from Python 3.14.
_COVERING_STARTS = (*VECTOR_STARTS, N_BELIEFS - _LANES)

# Where a household's assets lie: the cell below them on both grids, within one income state; the
# offset in cells to the next point of the second grid, or 0 with one asset; and the shares of the
# way to the next point of each grid, which exceed 1 beyond its end.
Location = tuple[int, int, float, float]


@inline
def stride(points: int) -> int:
    """Return about the square root of `points`, rounded up to a whole number of vectors."""
    return _LANES * (int(math.sqrt(points)) // _LANES + 1)


@inline
def index_grid(grid: Array, index: Array, row: int) -> None:
    """Fill two rows of `index` for a two-level search of the increasing `grid`.

    Row `row` gets the grid, and the next row every `stride`-th point of it. The grid's last point
    and all entries past it are infinity, so that a search never ends above the last interval.
    The stride is about the square root of the grid's length, and `index` needs a stride more
    columns than the grid has points. ``put(index, row, i, x)`` is ``index[row, i] = x``.
    """
    spacing, last = stride(len(grid)), len(grid) - 1
    for i in range(index.shape[1]):
        no_unroll()  # a hint to the compiler
        put(index, row, i, grid[i] if i < last else math.inf)
        put(index, row + 1, i, grid[i * spacing] if i * spacing < last else math.inf)


@inline
def _offset_below(index: Array, row: int, start: int, length: int, assets: float) -> int:
    """Return the offset from `start` of the last entry that is at most `assets`, or 0 if none is.

    The `length` entries of that row of `index` are increasing, so they are counted, eight at a time
    and without a branch.
    """
    count = 0
    for k in range(start, start + length, _LANES):
        no_unroll()  # a hint to the compiler
        # `load` reads eight entries from column k, and `at_most` sets a bit for each that passes.
        count += count_bits(at_most(load(index, row, k), assets))
    return max(count - 1, 0)


@inline
def bracket(grid: Array, index: Array, row: int, spacing: int, assets: float) -> tuple[int, float]:
    """Return the index of the grid point below `assets`, and the share of the way to the next.

    Row `row` of `index` holds the grid, and the next row every `spacing`-th point, both padded with
    infinity; the coarse row is searched first. Capping `assets` keeps infinity off the padding. The
    share is outside [0, 1] beyond the grid's ends. `_offset_below` searches `spacing` entries of a
    row from a given start, and returns the offset of the last that is at most `assets`, or 0.
    """
    start = spacing * _offset_below(index, row + 1, 0, spacing, min(assets, 1e300))
    below = start + _offset_below(index, row, start, spacing, min(assets, 1e300))
    return below, (assets - grid[below]) / (grid[below + 1] - grid[below])


@inline
def _clip_share(share: float) -> float:
    return min(max(share, 0.0), 1.0)


@inline
def interpolate_value(values: Array, location: Location, first_cell: int, column: int) -> float:
    """Interpolate one column of `values`, (cells, columns), bilinearly at a household's assets.

    A cell is an income state with a point of each asset grid, and the first asset runs fastest.
    `first_cell` is where the income state's cells begin. `location` is the cell below the assets
    within that state, the offset to the next point of the second asset's grid (0 if there is only
    one asset), and the shares x and y of the way along the two grids. It does not extrapolate.
    """
    cell, offset, x, y = location
    x, y = _clip_share(x), _clip_share(y)
    value = 0.0
    for side in range(1 + (offset > 0)):
        left = first_cell + cell + side * offset
        across = (1.0 - x) * at(values, left, column) + x * at(values, left + 1, column)
        value += (y if side else 1.0 - y) * across
    return value


@inline
def interpolate_table(
    choices: Array,
    location: Location,
    first_cell: int,
    scales: tuple[float, float, float],
    table: Array,
) -> None:
    """Fill `table` with one household's savings level and marginal loss at each belief index.

    A belief scales the marginal value of saving up or down from the rational one, and `table` has a
    column for each, in rising order. A cell is an income state with a point of each asset grid.

    `choices` is (cells, 2, beliefs): savings a, and the utility lost on a further unit saved. Both
    are interpolated bilinearly, and only savings are extrapolated. `location` is the cell below the
    household's assets, counted from its income state's `first_cell`; the offset to the next point
    of the second asset's grid (0 with one asset); and the shares x and y along the two grids.

    `scales` is the borrowing limit, mean income ȳ and the utility scale ȳu′(ȳ). The level is
    ``z = max(1, 1 + (a - limit) / ȳ)``, made non-decreasing in the belief, and the loss is put in
    utility scales per unit of z. `complete_table` then fills the other rows, with the loss's
    integral and bounds for the search. `load` and `store` move eight beliefs from column k on,
    `splat` repeats a number eight times, and ``fma(a, b, c)`` is ``a * b + c``.
    """
    cell, offset, x, y = location
    limit, mean_income, utility_scale = scales
    clipped_x, clipped_y = _clip_share(x), _clip_share(y)
    per_income, loss_factor = 1.0 / mean_income, mean_income / utility_scale
    for k in _COVERING_STARTS:  # The last two overlap, so that all 25 beliefs are covered.
        saved, loss = splat(table, -limit), splat(table, 0.0)
        for side in range(1 + (offset > 0)):
            left = choices[first_cell + cell + side * offset]
            right = choices[first_cell + cell + side * offset + 1]
            weight, clipped_weight = (y, clipped_y) if side else (1.0 - y, 1.0 - clipped_y)
            saved = fma(load(left, SAVINGS, k), weight * (1.0 - x), saved)
            saved = fma(load(right, SAVINGS, k), weight * x, saved)
            loss = fma(load(left, UTILITY_LOSS, k), clipped_weight * (1.0 - clipped_x), loss)
            loss = fma(load(right, UTILITY_LOSS, k), clipped_weight * clipped_x, loss)
        store(table, LEVEL, k, larger(splat(table, 1.0), fma(saved, per_income, 1.0)))
        store(table, MARGINAL_LOSS, k, loss * loss_factor)
    falls = 0  # It gets a bit for each level that exceeds the next.
    for k in VECTOR_STARTS:
        falls |= positive_bits(load(table, LEVEL, k) - load(table, LEVEL, k + 1))
    if falls:  # Only rounding, or a household past the grid's end, makes a level fall.
        for k in range(1, N_BELIEFS):
            no_unroll()  # a hint to the compiler
            put(table, LEVEL, k, max(at(table, LEVEL, k), at(table, LEVEL, k - 1)))
    complete_table(table)


@inline
def interpolate_outcomes(
    outcomes: Array, location: Location, first_cell: int, belief: int, share: float, out: Array
) -> None:
    """Write a household's outcomes into `out`, by linear interpolation in assets and in belief.

    A cell is an income state with a point of each asset grid, of which the first runs fastest. A
    belief scales the marginal value of saving, and each column is an outcome such as consumption.

    `outcomes` is (cells, beliefs, columns), and the household is `share` of the way from the index
    `belief` to the next. `location` is the cell below its assets, counted from its income state's
    `first_cell`; the offset to the next point of the second asset's grid (0 with one asset); and
    the shares x and y of the way along the two grids, which may extrapolate.
    """
    cell, offset, x, y = location
    for side in range(1 + (offset > 0)):
        left = outcomes[first_cell + cell + side * offset]
        right = outcomes[first_cell + cell + side * offset + 1]
        for n in range(len(out)):
            no_unroll()  # a hint to the compiler
            low = (1.0 - x) * at(left, belief, n) + x * at(right, belief, n)
            high = (1.0 - x) * at(left, belief + 1, n) + x * at(right, belief + 1, n)
            outcome = low + share * (high - low)
            # The second side, if any, is blended with the first along the second asset's grid.
            out[n] = out[n] + y * (outcome - out[n]) if side else outcome


@inline
def prefetch_corners(
    by_cell: Array, location: Location, first_cell: int, row: int, count: int
) -> None:
    """Ask the processor to cache what an interpolation will soon read. It changes no result.

    A cell is an income state with a point of each asset grid, of which the first runs fastest.
    `by_cell` has a matrix for each cell. For the two cells around a household's assets, or four
    with two assets, `count` numbers are fetched from the start of `row`, a cache line at a time.
    `location` begins with the cell below the assets, counted from the income state's `first_cell`,
    and the offset to the next point of the second asset's grid (0 with one asset).
    """
    cell, offset, _, _ = location
    for corner in range(2 + 2 * (offset > 0)):
        # Bit 0 of `corner` steps along the first asset's grid, and bit 1 along the second's.
        matrix = by_cell[first_cell + cell + (corner & 1) + (corner >> 1) * offset]
        # A line holds eight numbers. The row may start within one, so the range is longer.
        for k in range(0, count + _LANES - 1, _LANES):
            no_unroll()  # a hint to the compiler
            prefetch(matrix, row, k)
