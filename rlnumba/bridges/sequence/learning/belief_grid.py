"""Step 4: the belief grid, which holds the block's choices under a range of beliefs.

Belief k is that next period's marginal value W of the learned asset is ``exp(BELIEFS[k])`` times
the truth. The block's backward step gives the best choice under it, with hours, the other asset and
every output worked out. The middle belief is rational.

A *cell* is an exogenous state with a point of each asset grid. The kernels number cells with the
learned asset running fastest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.block.belief_search import N_BELIEFS, RATIONAL_INDEX
from ....model.checks import Floats, Ints
from ..rational.cache import cached
from ..rational.economy import Economy, Period
from ..rational.model import Variables

BELIEFS = 2 * np.sinh(6 * np.linspace(-1, 1, N_BELIEFS)) / np.sinh(6)  # from -2 to 2, dense near 0
_ROUNDING = 1e-10  # Savings that differ by less than this share of mean income are equal.

BeliefRange = tuple[Ints, Ints]  # the lowest and the highest usable belief's index, by cell


class BeliefGrid(NamedTuple):
    """One period's tables for the kernel. A stack of periods has one more axis in front."""

    choices: Floats  # (cells, 2, beliefs): savings, and the utility lost on a further unit saved
    outcomes: Floats  # (cells, beliefs, columns + 1); the last is 1 at an end of the belief grid
    values: Floats  # (cells, 2): V*, and its expectation a period earlier
    scales: Floats  # the borrowing limit, mean income ȳ, and the utility scale ȳu′(ȳ)
    betas: Floats  # (states,)
    cumulative: Floats  # (states, states): the transition matrix, summed along each row


def to_cells(economy: Economy, array: Floats) -> Floats:
    """Flatten an array on the block's grid into cells, with the learned asset running fastest."""
    array = np.broadcast_to(array, economy.distribution.shape)
    return (array if _learned_is_last(economy) else array.swapaxes(-1, -2)).ravel()


def from_cells(economy: Economy, by_cell: Floats) -> Floats:
    """Reshape the last axis of `by_cell` from the kernels' cells to the axes of the block's grid.

    Cells have the learned asset running fastest. If the block has it as the first of two assets,
    the two asset axes are therefore swapped back.
    """
    shape = economy.distribution.shape
    if _learned_is_last(economy):
        return by_cell.reshape(*by_cell.shape[:-1], *shape)
    *states, learned, other = shape
    return by_cell.reshape(*by_cell.shape[:-1], *states, other, learned).swapaxes(-1, -2)


def _learned_is_last(economy: Economy) -> bool:
    return economy.assets[-1] == economy.preferences.asset


def kernel_assets(economy: Economy) -> tuple[str, str]:
    """Return the names of the learned asset and the other one; with one asset, its name twice."""
    learned = economy.preferences.asset
    return learned, next((x for x in economy.assets if x != learned), learned)


def kernel_grids(economy: Economy) -> tuple[Floats, Floats]:
    """Return the learned asset's grid and the other's, which is the point 0 if there is none."""
    learned, other = kernel_assets(economy)
    other_grid = economy.grids[other] if other != learned else np.zeros(1)
    return np.array(economy.grids[learned]), np.array(other_grid)


def step_with_belief(economy: Economy, period: Period, belief: float) -> Variables:
    """Return `period`'s backward step, with the learned asset's W multiplied by ``exp(belief)``."""
    name, marginals = economy.learned_marginal, period.continuation.marginals
    with np.errstate(all="ignore"):
        return economy.step(period.variables, marginals | {name: marginals[name] * np.exp(belief)})


def steady_belief_grid(economy: Economy) -> BeliefGrid:
    """Return the steady state's belief grid: its choices under each of a range of beliefs."""
    return _steady_grid_and_range(economy)[0]


@cached()
def _steady_grid_and_range(economy: Economy) -> tuple[BeliefGrid, BeliefRange]:
    """Return the steady state's belief grid, and the range of beliefs that is usable in each cell.

    A belief scales next period's marginal value of saving, and a cell is a point of the block's
    grid. The range stops one belief short of where the block's solver fails. The margin lets the
    belief grids of shocked periods, which may not exceed it, end at the same beliefs.
    """
    outcomes, marginals = _solve_beliefs(economy, economy.steady)
    usable = _valid_range(economy, outcomes, 1)
    return _assemble(economy, economy.steady, outcomes, marginals, usable), usable


def stacked_belief_grids(economy: Economy, periods: Sequence[Period]) -> BeliefGrid:
    """Return the belief grids of `periods` as one, whose arrays have a first axis for the period.

    A belief grid is a tuple of arrays with a period's choices under each of a range of beliefs
    about the marginal value of saving. A single period's is not copied. For several, the steady
    state's arrays give the shapes.
    """
    if len(periods) == 1:
        return BeliefGrid(*(array[None] for array in _belief_grid(economy, periods[0])))
    shapes = [array.shape for array in steady_belief_grid(economy)]
    stack = BeliefGrid(*(np.empty((len(periods), *shape)) for shape in shapes))
    for n, period in enumerate(periods):
        for stacked, array in zip(stack, _belief_grid(economy, period), strict=True):
            stacked[n] = array
    return stack


def _belief_grid(economy: Economy, period: Period) -> BeliefGrid:
    """Return one period's belief grid: its choices under each belief about the value of saving."""
    if period is economy.steady:
        return steady_belief_grid(economy)
    return _shocked_belief_grid(economy, period)


@cached()
def _shocked_belief_grid(economy: Economy, period: Period) -> BeliefGrid:
    """Return the belief grid of a period that is not the steady state's.

    `_solve_beliefs` runs the block's backward step under each belief, and `_assemble` arranges the
    results for the simulation, within the steady state's range of beliefs. The latest is cached,
    since a period is often simulated again with new draws.
    """
    _, steady_range = _steady_grid_and_range(economy)
    return _assemble(economy, period, *_solve_beliefs(economy, period), steady_range)


def _solve_beliefs(economy: Economy, period: Period) -> tuple[Floats, Floats]:
    """Run the backward step of `period` under each belief about the marginal value of saving, W.

    The belief m multiplies W by ``exp(m)``. Returns the outcomes by (belief, column, cell), and the
    true W at the savings chosen, by (belief, cell), interpolated in logs. Columns are the block's
    outputs, and cells are the flattened grid. The outcomes have one more column, which is 0, or NaN
    where W is not finite. A belief under which the block's solver raises an error is NaN
    throughout.
    """
    cells = economy.distribution.size
    outcomes = np.empty((N_BELIEFS, len(economy.columns) + 1, cells))
    marginals = np.empty((N_BELIEFS, cells))
    log_w = np.log(period.continuation.marginals[economy.learned_marginal])
    for k, belief in enumerate(BELIEFS):
        try:
            rational = k == RATIONAL_INDEX
            variables = period.variables if rational else step_with_belief(economy, period, belief)
        except (ArithmeticError, ValueError):
            outcomes[k], marginals[k] = np.nan, np.nan
            continue
        for n, name in enumerate(economy.columns):
            outcomes[k, n] = to_cells(economy, variables[name])
        outcomes[k, -1] = 0
        with np.errstate(all="ignore"):
            marginals[k] = to_cells(economy, np.exp(economy.lottery(variables).expectation(log_w)))
    outcomes[:, -1][~np.isfinite(marginals)] = np.nan
    return outcomes, marginals


def _valid_range(economy: Economy, outcomes: Floats, margin: int) -> BeliefRange:
    """Return the index of the lowest and of the highest usable belief in each cell (grid point).

    `outcomes`, (beliefs, columns, cells), has the block's outputs under beliefs that put an ever
    higher marginal value on saving. From the rational belief in the middle, the range extends each
    way while all outcomes are finite, consumption is positive and savings do not fall as the belief
    rises. A side that stops before the last belief is shortened by `margin` more.
    """
    savings = outcomes[:, economy.columns.index(economy.preferences.asset)]
    consumption = outcomes[:, economy.columns.index(economy.preferences.consumption)]
    with np.errstate(invalid="ignore"):
        solved = np.isfinite(outcomes.sum(axis=1)) & (consumption > 0)
        rising = np.diff(savings, axis=0) >= -_ROUNDING * economy.mean_income
        usable = solved[1:] & solved[:-1] & rising
    # `usable` is by step between neighbouring beliefs. Each side has RATIONAL_INDEX steps, of which
    # we count the usable ones from the middle outwards, up to the first that is not.
    extents = []
    for outwards in (usable[:RATIONAL_INDEX][::-1], usable[RATIONAL_INDEX:]):
        extent = np.logical_and.accumulate(outwards).sum(axis=0)
        extents.append(np.where(extent < RATIONAL_INDEX, (extent - margin).clip(min=0), extent))
    return RATIONAL_INDEX - extents[0], RATIONAL_INDEX + extents[1]


def _assemble(
    economy: Economy, period: Period, outcomes: Floats, marginals: Floats, steady_range: BeliefRange
) -> BeliefGrid:
    """Turn the backward step's results under each belief into the kernel's tables for `period`.

    `outcomes` is (beliefs, columns + 1, cells), and `marginals` (beliefs, cells) is the true
    marginal value W at the savings chosen; both are overwritten. Under the belief m, marginal
    utility is ``β W exp(m)``, so a further unit saved loses ``W (exp(m) - 1)``, in units of β.

    Beliefs outside a cell's usable range, or outside `steady_range`, copy the nearest one
    inside it. Beliefs at which the borrowing limit binds copy the highest such belief, or the
    rational one if that is lower, since the solver only extrapolates other outputs there. The
    last column becomes 1 at the ends of the range, except where the limit is what stops savings.
    """
    # A belief m multiplies W by exp(m), and a cell is a point of the block's flattened grid.
    steady_low, steady_high = steady_range
    low, high = _valid_range(economy, outcomes, 0)
    low, high = np.maximum(low, steady_low), np.minimum(high, steady_high)
    column = economy.columns.index(economy.preferences.asset)
    index = np.arange(N_BELIEFS)[:, None]
    clipped = np.minimum(np.maximum(index, low), high)
    # `_copy_beliefs(array, source)` overwrites belief k in each cell with belief source[k, cell].
    savings = _copy_beliefs(outcomes[:, column].copy(), clipped)

    # A limit binds in a cell if several beliefs save the same least amount, or the least of all.
    rounding = _ROUNDING * economy.mean_income
    saves_least = savings <= savings[0] + rounding
    last_at_limit = saves_least.sum(axis=0) - 1
    limit = savings.min()
    binds = (last_at_limit > low) | (savings[0] <= limit + rounding)
    source = np.where(saves_least & binds, np.minimum(last_at_limit, RATIONAL_INDEX), clipped)

    savings = _copy_beliefs(outcomes, source)[:, column]
    outcomes[:, -1] = (index <= low) & ~binds | (index >= high) & ~(saves_least & binds)
    losses = _copy_beliefs(marginals, source) * np.expm1(BELIEFS)[:, None]
    # In place, this moves the loss at a binding limit to its value where savings just leave it.
    _adjust_loss_at_limit(savings, losses, np.where(binds, last_at_limit, RATIONAL_INDEX), high)
    # The fields are savings and losses, all outcomes, the rational value and its expectation a
    # period earlier, the limit with the units of income and utility, β, and the income chain.
    return BeliefGrid(
        _cells_first(np.stack([savings, losses])),
        _cells_first(outcomes),
        np.column_stack([to_cells(economy, x) for x in economy.value_and_expectation(period)]),
        np.array([limit, *economy.scales(period)]),
        period.beta,
        economy.transition_matrix(period.variables).cumsum(axis=1),
    )


def _copy_beliefs(array: Floats, source: Ints) -> Floats:
    """Set ``array[k, ..., cell]`` to ``array[source[k, cell], ..., cell]`` in place; return it."""
    belief, cell = np.nonzero(source != np.arange(N_BELIEFS)[:, None])
    array[belief, ..., cell] = array[source[belief, cell], ..., cell]
    return array


def _cells_first(array: Floats) -> Floats:
    """Return a contiguous copy of `array` with its last axis moved to the front."""
    return array.reshape(-1, array.shape[-1]).T.copy().reshape(-1, *array.shape[:-1])


def _adjust_loss_at_limit(savings: Floats, losses: Floats, last_at_limit: Ints, high: Ints) -> None:
    """Set the marginal loss at the borrowing limit to its value where savings just leave the limit.

    `savings` and `losses` are by (belief about the value of saving, cell of the grid), and
    `losses`, the true utility lost on a further unit saved, changes in place. In each cell, savings
    leave the limit somewhere between the belief index `last_at_limit` and the next. So the loss
    there is extrapolated linearly in savings from the next two beliefs, and kept between its old
    value and the next belief's. A cell is skipped if that index is the rational one, whose loss
    must stay 0, or if those two beliefs pass its highest usable one, `high`.
    """
    cell = np.flatnonzero((last_at_limit != RATIONAL_INDEX) & (last_at_limit + 2 <= high))
    k = last_at_limit[cell]
    a0, a1, a2 = (savings[k + n, cell] for n in range(3))
    loss0, loss1, loss2 = (losses[k + n, cell] for n in range(3))
    with np.errstate(all="ignore"):
        extrapolated = loss1 - (a1 - a0) * (loss2 - loss1) / (a2 - a1)
    losses[k, cell] = np.fmin(np.fmax(extrapolated, loss0), loss1)
