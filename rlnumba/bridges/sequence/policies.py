"""Learners' own policies at the grid points around them, and the hetoutputs that need those.

A smooth function of a household's own choices is read off the ladder like any other outcome. One
that jumps, such as an indicator, or that looks along the grid, such as an MPC, cannot be. For
those, each household's own policy is written into the block's arrays around its assets, as far as
the function looks, and the function is called. Households who are far enough apart share a call.
"""

from typing import NamedTuple

import numpy as np

from ...agents.sample import pick
from ...kernels.block.panel import BROUGHT, STATE
from ...model.checks import Floats, Ints
from .dynasties import Dynasties, Leg
from .economy import Economy
from .ladder import believing, cells, grids, on_grid
from .problem import Values, refusal

_TRIED = 12  # cells at which a hetoutput is tried, besides the grid's corners


class Rough(NamedTuple):
    names: list[str]  # the hetoutputs that the ladder cannot give
    reach: Ints  # how many points they look along each asset's grid, the learned one first


class Spread(NamedTuple):
    """Households as lotteries over the cells around them."""

    cells: Ints  # (households, corners)
    weights: Floats
    below: Ints  # (households, 2), the point below on each grid


def spread(economy: Economy, states: Floats, held: Floats) -> Spread:
    index, weights, below = (
        states.astype(int)[:, None],
        np.ones((len(held), 1)),
        np.zeros(held.shape, int),
    )
    for n, grid in reversed(list(enumerate(grids(economy)))):
        if len(grid) > 1:
            position = np.interp(held[:, n], grid, range(len(grid)))
            below[:, n] = position.astype(int).clip(max=len(grid) - 2)
            share, index = (position - below[:, n])[:, None], index * len(grid) + below[:, n, None]
            index = np.hstack([index, index + 1])
            weights = np.hstack([weights * (1 - share), weights * share])
    return Spread(index, weights, below)


def rough(economy: Economy) -> Rough:
    if "rough" not in economy.kept:
        economy.kept["rough"] = _classify(economy)
    return economy.kept["rough"]


def _hetoutputs(economy: Economy, values: Values, choices: Floats, names: list[str]) -> Floats:
    """By (name, cell), given the backward step's outputs by (column, cell)."""
    own = dict(zip(economy.block.backward_fun.outputs, on_grid(economy, choices), strict=True))
    with np.errstate(all="ignore"):
        found = economy.block.hetoutputs(
            values | own, outputs=economy.block.make_ordered_set(names)
        )
    return np.array([cells(economy, found[name]) for name in names], float)


def _choices(economy: Economy, values: Values) -> Floats:
    return np.array([cells(economy, values[name]) for name in economy.block.backward_fun.outputs])


def _classify(economy: Economy) -> Rough:
    names, reach, day = economy.hetoutputs, np.zeros(2, int), economy.day
    if not names:
        return Rough([], reach)
    if "D" in economy.block.hetoutputs.inputs:
        raise refusal(
            economy.block,
            "a hetoutput takes D, which learners' simulation does not have; work it out "
            "afterwards from ss.internals",
        )
    mass, usual = cells(economy, economy.mass).clip(min=0), _choices(economy, day.values)
    base, needy = _hetoutputs(economy, day.values, usual, names), np.zeros(len(names), bool)
    for belief in (-0.1, 0.1, 1.0):
        other = _choices(economy, believing(economy, day, belief))
        far, half = (
            _hetoutputs(economy, day.values, x, names) for x in (other, (usual + other) / 2)
        )
        bend, move = (np.nansum(np.abs(x) * mass, 1) for x in (half - (base + far) / 2, far - base))
        needy |= bend > (0.2 if abs(belief) < 1 else 0.45) * move + 1e-9 * np.abs(base) @ mass

    shape = (len(economy.shares), *(len(grid) for grid in grids(economy)[::-1]))
    corners = [
        np.ravel_multi_index((0, j, i), shape, "wrap") for j in (0, -1) for i in (0, 1, -2, -1)
    ]
    even = np.linspace(0, len(mass) - 1, _TRIED).astype(int)
    for cell in {*corners, *even, *pick(mass, (np.arange(_TRIED) + 0.5) / _TRIED)}:
        moved = usual.copy()
        moved[:, cell] += 0.1 * np.abs(moved[:, cell]) + 0.01 * economy.unit
        changed = ~np.isclose(_hetoutputs(economy, day.values, moved, names), base, 1e-12, 0, True)
        changed[:, cell] = False
        where = np.unravel_index(changed.nonzero()[1], shape)
        apart = np.abs(np.array(where).T - np.unravel_index(cell, shape)).max(axis=0, initial=0)
        if apart[0]:
            mixed = [name for name, own in zip(names, changed, strict=True) if own.any()]
            raise refusal(
                economy.block,
                f"the hetoutputs {mixed} mix the policies of several income states, and a learner "
                "is in one. Use remove_hetoutputs, and work them out from ss.internals",
            )
        needy, reach = needy | changed.any(axis=1), np.maximum(reach, apart[:0:-1])
    return Rough([name for name, own in zip(names, needy, strict=True) if own], reach)


def own_outcomes(economy: Economy, people: Dynasties, leg: Leg, who: Ints) -> tuple[Spread, Floats]:
    """Where those households began the last day, and each one's outcomes at its corners."""
    (names, reach), records = rough(economy), people.records[who]
    around = spread(economy, records[:, STATE], records[:, BROUGHT : BROUGHT + 2])
    sizes = np.array([len(grid) for grid in grids(economy)])
    widths = np.minimum(2 * reach + 2, sizes)
    starts = (around.below - reach).clip(0, sizes - widths)
    first = (records[:, STATE].astype(int) * sizes[1] + starts[:, 1]) * sizes[0] + starts[:, 0]
    windows = first[:, None] + (np.arange(widths[1])[:, None] * sizes[0] + range(widths[0])).ravel()
    found = people.consult(economy, leg.ladder, who, windows)
    rows, places = np.divmod(around.cells - first[:, None], sizes[0])
    outcomes = found[np.arange(len(who))[:, None], rows * widths[0] + places]
    if names:
        columns = [economy.columns.index(name) for name in names]
        choices = _choices(economy, leg.day.values)
        found = found[..., : len(choices)]
        # Many households at the limit have the same policy there.
        keys = np.column_stack([around.cells[:, 0], found.reshape(len(who), -1)])
        _, distinct, same = np.unique(_hashed(keys), return_index=True, return_inverse=True)
        results = np.empty((len(distinct), around.cells.shape[1], len(names)))
        for sheet in _sheets(records[distinct, STATE], around.below[distinct] // (2 * reach + 2)):
            choices[:, windows[distinct[sheet]]] = found[distinct[sheet]].transpose(2, 0, 1)
            answers = _hetoutputs(economy, leg.day.values, choices.copy(), names)
            results[sheet] = answers.T[around.cells[distinct[sheet]]]
        outcomes[..., columns] = results[same]
    return around, outcomes


def _hashed(rows: Floats) -> Floats:
    return np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()


def _sheets(states: Floats, blocks: Ints) -> list[Ints]:
    """Sets of households whose windows cannot overlap: one from every second block of the grid."""
    keys = (states.astype(np.int64) * 2**20 + blocks[:, 1]) * 2**20 + blocks[:, 0]
    order = np.argsort(keys, kind="stable")
    turns = np.empty(len(keys), int)
    turns[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    labels = 4 * turns + 2 * (blocks[:, 1] % 2) + blocks[:, 0] % 2
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
