"""Learners on a block's ladders, who pass their assets and income to heirs with new networks.

Each has a rational twin with the same luck. `days` holds arrays whose first axis is the day:

rungs : (cells, 2, RUNGS), as in `cells.py`
outcomes : (cells, RUNGS, columns)
values : (cells, 2), V*, and what yesterday's state expected of it at the same assets
scales : (3,), the borrowing limit, and the ȳ and ȳ u'(ȳ) that an heir keeps for life
betas : (states,)
thresholds : (states, states), cumulative chances of the state that luck draws
"""

import math

import numpy as np
from numba import prange

from ..network import narrow
from ..network.layout import Array
from ..network.passes import clear, copy
from ..network.segments import forget, path_rows
from ..network.update import update
from ..tools.jit import inline, routine
from ..tools.launch import Parallel
from ..tools.simd import at, keep_apart, keep_rolled, scratch
from .belief_search import MIDDLE, ROWS, RUNGS, climb, prepare
from .interpolation import (
    Spot,
    bracket,
    fetch,
    index_grid,
    read_outcomes,
    read_steps,
    read_value,
    stride,
)

# A dynasty's record, after a day and before its night. The other asset follows the learned one.
HELD, TWIN_HELD, STATE, AGE, SIZE, UNIT, WORTH = 0, 2, 4, 5, 6, 7, 8
BROUGHT, RECORD = 9, 11  # the assets with which the learner's day began
# The entries of `rules`. The first two are the assets' columns among the outcomes.
FIRST, SECOND, RATE, DECAY, ADAM, STEP = range(6)

# One household's date is a long chain of steps that wait for each other. So a batch of them take
# each step in turn, and the processor works on several at once.
BATCH = 8
# What a date notes of each: the learner's and the twin's spots, and the rest in turn.
SPOT, TWIN_SPOT, BEFORE, TARGET, RUNG, SHARE, NOTES = 0, 3, 6, 7, 8, 9, 10

Days = tuple[Array, Array, Array, Array, Array, Array]


@inline
def _spot(notes: Array, i: int, column: int, up: int) -> Spot:
    return int(at(notes, i, column)), up, at(notes, i, column + 1), at(notes, i, column + 2)


@routine
def _succeed(networks: Array, heir: int, learner: Array) -> None:
    keep_apart()
    copy(networks[heir : heir + 1], learner)
    clear(learner[1])
    clear(learner[2])


@routine
def carry(
    learners: Array,
    who: Array,
    records: Array,
    days: Days,
    order: Array,
    grids: tuple[Array, Array],
    index: Array,
    features: Array,
    draws: Array,
    networks: Array,
    rules: Array,
    dense: bool | None,
    last: Array,
    sums: Array,
) -> None:
    """Take dynasties through a night and a day for each date. A failure leaves NaN in `sums`.

    learners : weights and moments, stacked, of which `who` picks one for each of the `records`
    order : (dates,), which of `days` each date is
    draws : (dates, records, 2), the luck that draws the state, and which of `networks` takes over
    index : two rows for each of the `grids`, from `index_grid`
    dense : as for `ladder.climb`
    last : (records, 2, columns), for the learner's and the twin's outcomes at the last date
    sums : (dates, 2, columns), to which they are added at each date
    """
    keep_apart()
    rungs, outcomes, values, scales, betas, thresholds = days
    size, columns = len(grids[0]) * len(grids[1]), last.shape[2]
    up, batch = len(grids[0]) if len(grids[1]) > 1 else 0, BATCH if dense is None else 1
    step, rate, optimiser = rules[STEP], rules[RATE], (rules[ADAM] > 0, rules[DECAY], 0)
    rows, strides = path_rows(learners[0, 0]), (stride(len(grids[0])), stride(len(grids[1])))
    paths, notes = scratch(batch * rows, 2, learners.dtype), scratch(batch, NOTES, np.float64)
    ladders = scratch(batch * ROWS, 32, np.float64)

    for start in range(0, len(records), batch):
        own, count = records[start:], min(batch, len(records) - start)
        for i in range(count):
            keep_rolled()
            forget(paths[i * rows :])
        for t in range(len(order)):
            d = order[t]
            for i in range(count):  # Luck, and where it finds the household
                before, state, luck = int(own[i, STATE]), 0, draws[t, start + i]
                for s in range(len(features) - 1):
                    keep_rolled()
                    state += luck[0] >= at(thresholds[d], before, s)
                own[i, STATE], notes[i, BEFORE], notes[i, TARGET] = state, before, 0.0
                for side in range(2):
                    held, column = own[i, HELD + 2 * side :], SPOT + 3 * side
                    cell, x = bracket(grids[0], index, 0, strides[0], held[0])
                    j, y = bracket(grids[1], index, 2, strides[1], held[1]) if up else (0, 0.0)
                    notes[i, column], notes[i, column + 1] = cell + j * up, x
                    notes[i, column + 2] = y
                fetch(rungs[d], _spot(notes, i, SPOT, up), state * size, 0, 2 * RUNGS)
                fetch(
                    outcomes[d], _spot(notes, i, TWIN_SPOT, up), state * size, MIDDLE, 2 * columns
                )
                if 0 <= luck[1] < len(networks):
                    _succeed(networks, int(luck[1]), learners[who[start + i]])
                    forget(paths[i * rows :])
                    own[i, AGE], own[i, UNIT], own[i, WORTH] = 0, scales[d, 1], scales[d, 2]
                    notes[i, BEFORE] = -1  # An heir has no night.
            for i in range(count):  # Its ladder, and the rational surprise
                spot, first = _spot(notes, i, SPOT, up), int(own[i, STATE]) * size
                units = (scales[d, 0], own[i, UNIT], own[i, WORTH])
                read_steps(rungs[d], spot, first, units, ladders[i * ROWS :])
                expected = read_value(values[d], spot, max(int(notes[i, BEFORE]), 0) * size, 1)
                notes[i, TARGET] = (read_value(values[d], spot, first, 0) - expected) / units[2]

            for night in range(int(rate != 0), -1, -1):
                for i in range(count):
                    path, feature = paths[i * rows : (i + 1) * rows], features[int(own[i, STATE])]
                    prepare(
                        learners[who[start + i], 0], path, ladders[i * ROWS :], feature, step, dense
                    )
                for i in range(count):
                    path, state = paths[i * rows : (i + 1) * rows], int(own[i, STATE])
                    weights, steps = learners[who[start + i], 0], ladders[i * ROWS :]
                    best, chosen, rung, share = climb(
                        weights, path, steps, features[state], step, dense
                    )
                    if night:
                        notes[i, TARGET] += betas[d, state] * best
                    else:
                        own[i, SIZE], notes[i, RUNG], notes[i, SHARE] = chosen, rung, share
                        fetch(
                            outcomes[d], _spot(notes, i, SPOT, up), state * size, rung, 2 * columns
                        )
                for i in range(count * night):
                    before, learner = int(notes[i, BEFORE]), learners[who[start + i]]
                    if before >= 0:
                        point = (features[before], own[i, SIZE], own[i, SIZE] / step)
                        age, target, beta = int(own[i, AGE]), notes[i, TARGET], betas[d, before]
                        lesson = (age, point, target, beta, rate, optimiser, False)
                        path = paths[i * rows : (i + 1) * rows]
                        if dense is None:
                            notes[i, TARGET] = narrow.update(learner[0], learner[1:], path, *lesson)
                        else:
                            notes[i, TARGET] = update(learner[0], learner[1:], path, *lesson)
                        own[i, AGE] += 1

            for i in range(count):  # What the learner and the twin do
                first, found = int(own[i, STATE]) * size, last[start + i]
                own[i, BROUGHT], own[i, BROUGHT + 1] = own[i, HELD], own[i, HELD + 1]
                failed = rate != 0 and math.isnan(notes[i, TARGET])
                choice = (int(notes[i, RUNG]), math.nan if failed else notes[i, SHARE])
                for side in range(2):
                    spot = _spot(notes, i, SPOT + 3 * side, up)
                    rung, share = (MIDDLE, 0.0) if side else choice
                    read_outcomes(outcomes[d], spot, first, rung, share, found[side])
                    for asset in range(2):
                        own[i, HELD + 2 * side + asset] = found[side, int(rules[FIRST + asset])]
                    for n in range(columns):
                        keep_rolled()
                        sums[t, side, n] += found[side, n]


def empty_index(first_grid: Array, second_grid: Array) -> Array:
    """Room for `carry_all` to index the grids in. A long grid would overflow a thread's stack."""
    points = max(len(first_grid), len(second_grid))
    return np.empty((4, points + stride.py_func(points)))  # type: ignore[attr-defined]


@Parallel
def carry_all(
    learners: Array,
    who: Array,
    records: Array,
    rungs: Array,
    outcomes: Array,
    values: Array,
    scales: Array,
    betas: Array,
    thresholds: Array,
    order: Array,
    first_grid: Array,
    second_grid: Array,
    index: Array,
    features: Array,
    draws: Array,
    networks: Array,
    rules: Array,
    dense: bool | None,
    last: Array,
    sums: Array,
) -> None:
    """Each group has its own `networks` and `sums`, so that threads cannot change a sum's order."""
    index_grid(first_grid, index, 0)
    index_grid(second_grid, index, 2)
    size = len(records) // len(sums)
    for group in prange(len(sums)):
        start, stop = group * size, (group + 1) * size
        carry(
            learners,
            who[start:stop],
            records[start:stop],
            (rungs, outcomes, values, scales, betas, thresholds),
            order,
            (first_grid, second_grid),
            index,
            features,
            draws[:, start:stop],
            networks[group],
            rules,
            dense,
            last[start:stop],
            sums[group],
        )
