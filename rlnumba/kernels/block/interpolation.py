"""Reading a block's ladders at a household's own assets, between the points of their grids.

A *cell* is an income state with a point of each grid, numbered with the learned asset running
fastest. A block with one asset has a second grid of one point.
"""

import math

from ..network.layout import Array
from ..tools.jit import inline
from ..tools.scalars import count_bits
from ..tools.simd import (
    at,
    at_most,
    fma,
    keep_rolled,
    larger,
    load,
    positive,
    prefetch,
    put,
    splat,
    store,
)
from .belief_search import LEVEL, RUNGS, TOLL, VECTORS, complete

SAVED, COST = range(2)  # of a cell's rungs: savings, and the utility lost on a further unit
_LANES = 8
_EVERY_VECTOR = (*VECTORS, RUNGS - _LANES)  # Built in a kernel, it is a list from Python 3.14.

# The cell below and to the left; the number of cells up to the next point of the second grid, or
# 0 if there is none; and the shares of the way along each grid, which pass 1 beyond its end.
Spot = tuple[int, int, float, float]


@inline
def stride(points: int) -> int:
    """Whole vectors of about the root of a grid's number of points."""
    return _LANES * (int(math.sqrt(points)) // _LANES + 1)


@inline
def index_grid(grid: Array, index: Array, row: int) -> None:
    """Fill a row of `index` with the grid, and the next with every `stride`-th point of it.

    Both need room for a stride more than the grid has, and are padded with infinity.
    """
    length, last = stride(len(grid)), len(grid) - 1
    for i in range(index.shape[1]):
        keep_rolled()
        put(index, row, i, grid[i] if i < last else math.inf)
        put(index, row + 1, i, grid[i * length] if i * length < last else math.inf)


@inline
def _passed(index: Array, row: int, start: int, length: int, held: float) -> int:
    """How many entries after the one at `start` are at most `held`."""
    count = 0
    for k in range(start, start + length, _LANES):
        keep_rolled()
        count += count_bits(at_most(load(index, row, k), held))
    return max(count - 1, 0)


@inline
def bracket(grid: Array, index: Array, row: int, length: int, held: float) -> tuple[int, float]:
    """The point below `held`, and its share of the way to the next. `length` is the stride."""
    start = length * _passed(index, row + 1, 0, length, min(held, 1e300))
    below = start + _passed(index, row, start, length, min(held, 1e300))
    return below, (held - grid[below]) / (grid[below + 1] - grid[below])


@inline
def _within(share: float) -> float:
    return min(max(share, 0.0), 1.0)


@inline
def read_value(values: Array, spot: Spot, first: int, column: int) -> float:
    """In the income state whose cells begin at `first`. It does not extrapolate."""
    (cell, up, x, y), value = spot, 0.0
    x, y = _within(x), _within(y)
    for side in range(1 + (up > 0)):
        own = first + cell + side * up
        across = (1.0 - x) * at(values, own, column) + x * at(values, own + 1, column)
        value += (y if side else 1.0 - y) * across
    return value


@inline
def read_steps(
    rungs: Array, spot: Spot, first: int, scales: tuple[float, float, float], steps: Array
) -> None:
    """A household's `steps`. Its `scales` are the borrowing limit, ȳ and ȳ u'(ȳ)."""
    (cell, up, x, y), (limit, unit, worth), falls = spot, scales, 0
    near_x, near_y, per_unit, price = _within(x), _within(y), 1.0 / unit, unit / worth
    for k in _EVERY_VECTOR:
        saved, toll = splat(steps, -limit), splat(steps, 0.0)
        for side in range(1 + (up > 0)):
            left, right = rungs[first + cell + side * up], rungs[first + cell + side * up + 1]
            weight, within = (y, near_y) if side else (1.0 - y, 1.0 - near_y)
            saved = fma(load(left, SAVED, k), weight * (1.0 - x), saved)
            saved = fma(load(right, SAVED, k), weight * x, saved)
            toll = fma(load(left, COST, k), within * (1.0 - near_x), toll)
            toll = fma(load(right, COST, k), within * near_x, toll)
        store(steps, LEVEL, k, larger(splat(steps, 1.0), fma(saved, per_unit, 1.0)))
        store(steps, TOLL, k, toll * price)
    for k in VECTORS:
        falls |= positive(load(steps, LEVEL, k) - load(steps, LEVEL, k + 1))
    if falls:  # Only rounding, or a household past the grid, does this.
        for k in range(1, RUNGS):
            keep_rolled()
            put(steps, LEVEL, k, max(at(steps, LEVEL, k), at(steps, LEVEL, k - 1)))
    complete(steps)


@inline
def read_outcomes(
    outcomes: Array, spot: Spot, first: int, rung: int, share: float, found: Array
) -> None:
    """Every outcome at that share of the way from a rung to the next."""
    cell, up, x, y = spot
    for side in range(1 + (up > 0)):
        left, right = outcomes[first + cell + side * up], outcomes[first + cell + side * up + 1]
        for n in range(len(found)):
            keep_rolled()
            low = (1.0 - x) * at(left, rung, n) + x * at(right, rung, n)
            high = (1.0 - x) * at(left, rung + 1, n) + x * at(right, rung + 1, n)
            own = low + share * (high - low)
            found[n] = found[n] + y * (own - found[n]) if side else own


@inline
def fetch(table: Array, spot: Spot, first: int, row: int, count: int) -> None:
    """Start `count` numbers of each corner's matrix, from that row, on their way to the cache."""
    cell, up, _, _ = spot
    for corner in range(2 + 2 * (up > 0)):
        own = table[first + cell + (corner & 1) + (corner >> 1) * up]
        for k in range(0, count + _LANES - 1, _LANES):
            keep_rolled()
            prefetch(own, row, k)
