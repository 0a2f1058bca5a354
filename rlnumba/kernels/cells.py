"""Reading a block's ladders at a household's own assets, between the points of their grids.

A *cell* is an income state with a point of each grid, numbered with the learned asset running
fastest. A block with one asset has a second grid of one point.
"""

from .jit import inline
from .ladder import LEVEL, RUNGS, TOLL, add_losses
from .layout import Array
from .simd import at, put

# Rows of a household's `corners`: its cells, their weights, and weights that do not extrapolate.
CELL, WEIGHT, WITHIN = range(3)
SAVED, COST = range(2)  # of a cell's rungs: savings, and the utility lost on a further unit


@inline
def _bracket(grid: Array, held: float) -> tuple[int, float]:
    """The point below `held`, and its share of the way to the next."""
    below, count = 0, len(grid) - 1
    while count > 1:  # without a branch, which the processor would mispredict
        half = count >> 1
        below, count = below + half * (grid[below + half] <= held), count - half
    return below, (held - grid[below]) / (grid[below + 1] - grid[below])


@inline
def locate(grids: tuple[Array, Array], first: float, second: float, corners: Array) -> int:
    """Fill `corners` for the first income state, and return how many there are."""
    i, x = _bracket(grids[0], first)
    j, y = _bracket(grids[1], second) if len(grids[1]) > 1 else (0, 0.0)
    near_x, near_y = min(max(x, 0.0), 1.0), min(max(y, 0.0), 1.0)
    count = 4 if len(grids[1]) > 1 else 2
    for c in range(count):
        across, up = c & 1, c >> 1
        put(corners, CELL, c, (j + up) * len(grids[0]) + i + across)
        put(corners, WEIGHT, c, (x if across else 1.0 - x) * (y if up else 1.0 - y))
        within = (near_x if across else 1.0 - near_x) * (near_y if up else 1.0 - near_y)
        put(corners, WITHIN, c, within)
    return count


Spot = tuple[Array, int, int]  # corners, their number, and the income state's first cell


@inline
def read_value(values: Array, spot: Spot, column: int) -> float:
    (corners, count, first), value = spot, 0.0
    for c in range(count):
        value += at(corners, WITHIN, c) * at(values, first + int(at(corners, CELL, c)), column)
    return value


@inline
def read_steps(rungs: Array, spot: Spot, scales: tuple[float, float, float], steps: Array) -> None:
    """A household's `steps`. Its `scales` are the borrowing limit, ȳ and ȳ u'(ȳ)."""
    (corners, count, first), (limit, unit, worth) = spot, scales
    for k in range(RUNGS):
        put(steps, LEVEL, k, 1.0 - limit / unit)
        put(steps, TOLL, k, 0.0)
    for c in range(count):
        own = rungs[first + int(at(corners, CELL, c))]
        weight, within = at(corners, WEIGHT, c) / unit, at(corners, WITHIN, c) * unit / worth
        for k in range(RUNGS):
            put(steps, LEVEL, k, at(steps, LEVEL, k) + weight * at(own, SAVED, k))
            put(steps, TOLL, k, at(steps, TOLL, k) + within * at(own, COST, k))
    level = 1.0
    for k in range(RUNGS):  # Only rounding, or a household past the grid, needs this.
        level = max(at(steps, LEVEL, k), level)
        put(steps, LEVEL, k, level)
    add_losses(steps)


@inline
def read_outcomes(outcomes: Array, spot: Spot, rung: int, share: float, found: Array) -> None:
    """Every outcome at that share of the way from a rung to the next."""
    corners, count, first = spot
    for n in range(len(found)):
        found[n] = 0.0
    for c in range(count):
        own, weight = outcomes[first + int(at(corners, CELL, c))], at(corners, WEIGHT, c)
        for n in range(len(found)):
            low = at(own, rung, n)
            found[n] += weight * (low + share * (at(own, rung + 1, n) - low))
