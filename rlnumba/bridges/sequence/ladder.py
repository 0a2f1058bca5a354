"""A day's ladder: the block's own choices under a range of beliefs about the learned asset.

Rung k is the backward step with tomorrow's marginal value of that asset times ``exp(BELIEFS[k])``,
so hours, the other asset and every output come worked out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.block.belief_search import MIDDLE, RUNGS
from ...model.checks import Floats, Ints
from .economy import Day, Economy
from .problem import Values

BELIEFS = 2 * np.sinh(6 * np.linspace(-1, 1, RUNGS)) / np.sinh(6)
_ROUNDING = 1e-10  # of mean income


class Ladder(NamedTuple):
    """What the kernel takes of a day. The last column of `outcomes` is 1 at an end."""

    rungs: Floats
    outcomes: Floats
    values: Floats
    scales: Floats
    betas: Floats
    thresholds: Floats


def cells(economy: Economy, array: Floats) -> Floats:
    """An array on the block's grid, in the kernels' order: the learned asset runs fastest."""
    array = np.broadcast_to(array, economy.mass.shape)
    return (array if _in_order(economy) else array.swapaxes(-1, -2)).ravel()


def on_grid(economy: Economy, flat: Floats) -> Floats:
    """The reverse of `cells`, for the last axis."""
    *states, first, second = (1, *economy.mass.shape)
    if _in_order(economy):
        return flat.reshape(*flat.shape[:-1], *economy.mass.shape)
    return flat.reshape(*flat.shape[:-1], *states[1:], second, first).swapaxes(-1, -2)


def _in_order(economy: Economy) -> bool:
    return economy.assets[-1] == economy.preferences.asset


def both_assets(economy: Economy) -> tuple[str, str]:
    """The learned asset and the other; with one asset, it twice."""
    first = economy.preferences.asset
    return first, next((x for x in economy.assets if x != first), first)


def grids(economy: Economy) -> tuple[Floats, Floats]:
    first, second = both_assets(economy)
    other = economy.grids[second] if second != first else np.zeros(1)
    return np.array(economy.grids[first]), np.array(other)


def believing(economy: Economy, day: Day, belief: float) -> Values:
    name = f"{economy.preferences.marginals[economy.preferences.asset]}_p"
    prospects = day.outlook.prospects
    with np.errstate(all="ignore"):
        return economy.step(day.values, prospects | {name: prospects[name] * np.exp(belief)})


def steady_ladder(economy: Economy) -> Ladder:
    if "ladder" not in economy.kept:
        table, costs = _rungs(economy, economy.day)
        economy.kept["ends"] = _ends(economy, table, 1)
        economy.kept["ladder"] = _ladder(economy, economy.day, table, costs)
    return economy.kept["ladder"]


def ladders(economy: Economy, days: Sequence[Day]) -> Ladder:
    """A stack of them."""
    if len(days) == 1:
        return Ladder(*(part[None] for part in _of(economy, days[0])))
    stack = Ladder(*(np.empty((len(days), *part.shape)) for part in steady_ladder(economy)))
    for n, day in enumerate(days):
        for whole, part in zip(stack, _of(economy, day), strict=True):
            whole[n] = part
    return stack


def _of(economy: Economy, day: Day) -> Ladder:
    """The latest is kept, since a day is often lived with one luck after another."""
    steady = steady_ladder(economy)
    if day is economy.day:
        return steady
    latest = economy.kept.get("latest")
    if latest is None or latest[0] is not day:
        latest = economy.kept["latest"] = day, _ladder(economy, day, *_rungs(economy, day))
    return latest[1]


def _rungs(economy: Economy, day: Day) -> tuple[Floats, Floats]:
    """Outcomes by (rung, column, cell), and by (rung, cell) what a further unit saved loses."""
    preferences, size = economy.preferences, economy.mass.size
    table, costs = np.empty((RUNGS, len(economy.columns) + 1, size)), np.empty((RUNGS, size))
    logs = np.log(day.outlook.prospects[f"{preferences.marginals[preferences.asset]}_p"])
    for k, belief in enumerate(BELIEFS):
        try:
            values = day.values if k == MIDDLE else believing(economy, day, belief)
        except (ArithmeticError, ValueError):  # The block's solver gave up.
            table[k], costs[k] = np.nan, np.nan
            continue
        for n, name in enumerate(economy.columns):
            table[k, n] = cells(economy, values[name])
        table[k, -1] = 0
        with np.errstate(all="ignore"):
            costs[k] = cells(economy, np.exp(economy.lottery(values).expectation(logs)))
    table[:, -1][~np.isfinite(costs)] = np.nan
    return table, costs


def _ends(economy: Economy, table: Floats, margin: int) -> tuple[Ints, Ints]:
    """Each cell's lowest and highest rung, short of where the solver fails or turns back."""
    saved, spent = (
        table[:, economy.columns.index(name)]
        for name in (economy.preferences.asset, economy.preferences.consumption)
    )
    with np.errstate(invalid="ignore"):
        sound = np.isfinite(table.sum(axis=1)) & (spent > 0)
        climbs = sound[1:] & sound[:-1] & (np.diff(saved, axis=0) >= -_ROUNDING * economy.unit)
    reaches = []
    for side in (climbs[:MIDDLE][::-1], climbs[MIDDLE:]):
        reach = np.logical_and.accumulate(side).sum(axis=0)
        reaches.append(np.where(reach < MIDDLE, (reach - margin).clip(min=0), reach))
    return MIDDLE - reaches[0], MIDDLE + reaches[1]


def _ladder(economy: Economy, day: Day, table: Floats, worths: Floats) -> Ladder:
    """It overwrites `table` and `worths`."""
    # The steady state's ends have a margin, so that a shock's ladder can end at the same rungs.
    (usual_low, usual_high), (low, high) = economy.kept["ends"], _ends(economy, table, 0)
    low, high = np.maximum(low, usual_low), np.minimum(high, usual_high)
    column, rung = economy.columns.index(economy.preferences.asset), np.arange(RUNGS)[:, None]
    within = np.minimum(np.maximum(rung, low), high)
    saved = _redirected(table[:, column].copy(), within)
    # Rungs that save the same as the lowest are at the limit, where the solver only extrapolates.
    lowest = saved <= saved[0] + _ROUNDING * economy.unit
    last = lowest.sum(axis=0) - 1
    limit = saved.min()
    bound = (last > low) | (saved[0] <= limit + _ROUNDING * economy.unit)
    source = np.where(lowest & bound, np.minimum(last, MIDDLE), within)
    saved = _redirected(table, source)[:, column]
    table[:, -1] = (rung <= low) & ~bound | (rung >= high) & ~(lowest & bound)
    costs = _redirected(worths, source) * np.expm1(BELIEFS)[:, None]
    _leave_the_limit(saved, costs, np.where(bound, last, MIDDLE), high)
    return Ladder(
        _by_cell(np.stack([saved, costs])),
        _by_cell(table),
        np.column_stack([cells(economy, own) for own in economy.surprises(day)]),
        np.array([limit, *economy.scales(day)]),
        day.beta,
        economy.chain(day.values).cumsum(axis=1),
    )


def _redirected(array: Floats, source: Ints) -> Floats:
    """Give each (rung, ..., cell) the entry of the rung `source`, in place. Most have their own."""
    rung, cell = np.nonzero(source != np.arange(RUNGS)[:, None])
    array[rung, ..., cell] = array[source[rung, cell], ..., cell]
    return array


def _by_cell(array: Floats) -> Floats:
    """With the last axis first."""
    return array.reshape(-1, array.shape[-1]).T.copy().reshape(-1, *array.shape[:-1])


def _leave_the_limit(saved: Floats, costs: Floats, last: Ints, high: Ints) -> None:
    """Move the last rung at the limit to the belief at which savings leave it."""
    cell = np.flatnonzero((last != MIDDLE) & (last + 2 <= high))
    k = last[cell]
    (x0, x1, x2), (c0, c1, c2) = ([own[k + n, cell] for n in range(3)] for own in (saved, costs))
    with np.errstate(all="ignore"):
        at_limit = c1 - (x1 - x0) * (c2 - c1) / (x2 - x1)
    costs[k, cell] = np.fmin(np.fmax(at_limit, c0), c1)
