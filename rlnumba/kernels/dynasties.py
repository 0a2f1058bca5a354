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

from .cells import CELL, WEIGHT, WITHIN, locate, read_outcomes, read_steps, read_value
from .jit import kernel
from .ladder import MIDDLE, RUNGS, climb
from .launch import Parallel
from .layout import Array
from .network import clear, copy
from .path import forget, path_rows
from .simd import scratch
from .update import update

# A dynasty's record, after a day and before its night. The other asset follows the learned one.
HELD, TWIN_HELD, STATE, AGE, SIZE, UNIT, WORTH = 0, 2, 4, 5, 6, 7, 8
BROUGHT, TWIN_BROUGHT, RECORD = 9, 11, 13  # the assets with which the day began
# The entries of `rules`. The first two are the assets' columns among the outcomes.
FIRST, SECOND, RATE, DECAY, ADAM, STEP, DENSE = range(7)

Days = tuple[Array, Array, Array, Array, Array, Array]


@kernel
def carry(
    mind: Array,
    record: Array,
    days: Days,
    order: Array,
    grids: tuple[Array, Array],
    features: Array,
    draws: Array,
    networks: Array,
    rules: Array,
    last: Array,
    sums: Array,
) -> None:
    """Take one dynasty through a night and a day for each date. A failure leaves NaN in `sums`.

    mind : weights and moments, stacked
    order : (dates,), which of `days` each date is
    draws : (dates, 2), the luck that draws the state, and which of `networks` takes over, if any
    last : (2, columns), for the learner's and the twin's outcomes at the last date
    sums : (dates, 2, columns), to which they are added at each date
    """
    rungs, outcomes, values, scales, betas, thresholds = days
    weights, moments, size = mind[0], mind[1:], len(grids[0]) * len(grids[1])
    path = scratch(path_rows(weights), 2, weights.dtype)
    corners, steps = scratch(3, 4, np.float64), scratch(3, RUNGS, np.float64)
    step, dense, optimiser = rules[STEP], rules[DENSE] > 0, (rules[ADAM] > 0, rules[DECAY], 0)
    forget(path)
    for t in range(len(order)):
        d, before, state = order[t], int(record[STATE]), 0
        for s in range(len(features) - 1):
            state += draws[t, 0] >= thresholds[d, before, s]
        if born := 0 <= draws[t, 1] < len(networks):
            heir = int(draws[t, 1])
            copy(networks[heir : heir + 1], mind)
            clear(moments[0])
            clear(moments[1])
            forget(path)
            record[AGE], record[UNIT], record[WORTH] = 0, scales[d, 1], scales[d, 2]

        count = locate(grids, record[HELD], record[HELD + 1], corners)
        spot, error = (corners, count, state * size), 0.0
        read_steps(rungs[d], spot, (scales[d, 0], record[UNIT], record[WORTH]), steps)
        if rules[RATE] != 0 and not born:
            expected = read_value(values[d], (corners, count, before * size), 1)
            surprise = (read_value(values[d], spot, 0) - expected) / record[WORTH]
            best = climb(weights, path, steps, features[state], step, dense)[0]
            point = (features[before], record[SIZE], record[SIZE] / step)
            target, age = surprise + betas[d, state] * best, int(record[AGE])
            beta, rate = betas[d, before], rules[RATE]
            error = update(weights, moments, path, age, point, target, beta, rate, optimiser, False)
            record[AGE] += 1
        _, record[SIZE], rung, share = climb(weights, path, steps, features[state], step, dense)
        read_outcomes(outcomes[d], spot, rung, math.nan if math.isnan(error) else share, last[0])

        count = locate(grids, record[TWIN_HELD], record[TWIN_HELD + 1], corners)
        read_outcomes(outcomes[d], (corners, count, state * size), MIDDLE, 0.0, last[1])
        for side in range(2):
            for asset in range(2):
                column = 2 * side + asset
                record[BROUGHT + column] = record[HELD + column]
                record[HELD + column] = last[side, int(rules[FIRST + asset])]
            for n in range(last.shape[1]):
                sums[t, side, n] += last[side, n]
        record[STATE] = state


@Parallel
def carry_all(
    minds: Array,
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
    features: Array,
    draws: Array,
    networks: Array,
    rules: Array,
    last: Array,
    sums: Array,
) -> None:
    """Each group has its own `networks` and `sums`, so that threads cannot change a sum's order."""
    size = len(records) // len(sums)
    for group in prange(len(sums)):
        for i in range(group * size, (group + 1) * size):
            carry(
                minds[i],
                records[i],
                (rungs, outcomes, values, scales, betas, thresholds),
                order,
                (first_grid, second_grid),
                features,
                draws[i],
                networks[group],
                rules,
                last[i],
                sums[group],
            )


@kernel
def consult(
    weights: Array,
    scales: tuple[float, float, float],
    rungs: Array,
    outcomes: Array,
    feature: float,
    cells: Array,
    rules: Array,
    found: Array,
) -> None:
    """What one learner would do in each of `cells`."""
    path = scratch(path_rows(weights), 2, weights.dtype)
    corners, steps = scratch(3, 4, np.float64), scratch(3, RUNGS, np.float64)
    corners[CELL, 0], corners[WEIGHT, 0], corners[WITHIN, 0] = 0.0, 1.0, 1.0
    forget(path)
    for c in range(len(cells) - 1, -1, -1):  # The richest comes first, so that one path serves all.
        spot = (corners, 1, cells[c])
        read_steps(rungs, spot, scales, steps)
        _, _, rung, share = climb(weights, path, steps, feature, rules[STEP], rules[DENSE] > 0)
        read_outcomes(outcomes, spot, rung, share, found[c])


@Parallel
def consult_all(
    minds: Array,
    records: Array,
    who: Array,
    limit: float,
    rungs: Array,
    outcomes: Array,
    features: Array,
    cells: Array,
    rules: Array,
    found: Array,
) -> None:
    for n in prange(len(who)):
        record = records[who[n]]
        scales, feature = (limit, record[UNIT], record[WORTH]), features[int(record[STATE])]
        consult(minds[who[n], 0], scales, rungs, outcomes, feature, cells[n], rules, found[n])
