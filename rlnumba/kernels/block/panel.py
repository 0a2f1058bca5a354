"""The perpetual-youth panel: learners who choose on the belief grid, and their rational twins.

At random a learner is replaced by a newborn, who keeps its assets and income state and has a new
network. Each learner has a twin who gets the same income draws and always chooses rationally.

`tables` holds these arrays, each with a first axis for the distinct periods that are simulated.
A cell is an income state with a point of each asset grid, as in `interpolation.py`.

choices : (cells, 2, beliefs)
    Savings, and the utility that is lost on a further unit saved.
outcomes : (cells, beliefs, columns)
    Every output of the block.
values : (cells, 2)
    The rational value V*, and its expectation a period earlier, given the cell's income state then.
scales : (3,)
    The borrowing limit, and the mean income ȳ and utility scale ȳu′(ȳ) that a newborn keeps.
betas : (states,)
    The discount factors.
cumulative : (states, states)
    The transition matrix, summed along each row.
"""

import math

import numpy as np
from numba import prange

from ..network import narrow
from ..network.layout import Array
from ..network.passes import clear, copy
from ..network.segments import forget, segment_rows
from ..network.update import update
from ..tools.jit import inline, routine
from ..tools.launch import Parallel
from ..tools.simd import at, no_inline, no_unroll, scratch
from .belief_search import N_BELIEFS, RATIONAL_INDEX, TABLE_ROWS, belief_argmax, prepare_segments
from .interpolation import (
    Location,
    bracket,
    index_grid,
    interpolate_outcomes,
    interpolate_table,
    interpolate_value,
    prefetch_corners,
    stride,
)

# The columns of a household's record, after a day's choice and before the next night's update.
# Assets take two columns: the learned asset, and then the other.
ASSETS = 0  # what the learner saved
TWIN_ASSETS = 2  # what its rational twin saved
STATE = 4  # the income state
AGE = 5  # the number of TD updates since birth
LOG_SAVINGS = 6  # the network's input for what it saved, log(1 + (a - limit) / ȳ)
MEAN_INCOME = 7  # ȳ at its birth
UTILITY_SCALE = 8  # ȳu′(ȳ) at its birth
OPENING_ASSETS = 9  # the assets with which the learner began the day
RECORD_SIZE = 11

# The entries of `parameters`. The first two are the assets' columns among the outcomes.
LEARNED_COLUMN, OTHER_COLUMN, RATE, DECAY, ADAM, STEP = range(6)

# One household's period is a long chain of steps that wait for each other. So a batch of households
# take each step in turn, and the processor works on several at once.
BATCH = 8
# The columns of a household's working row within a period. A location takes three.
LOCATION, TWIN_LOCATION, LAST_STATE, TARGET, BELIEF, SHARE, WORK_SIZE = 0, 3, 6, 7, 8, 9, 10

Tables = tuple[Array, Array, Array, Array, Array, Array]


@inline
def _location(work: Array, i: int, column: int, offset: int) -> Location:
    """Return (cell, `offset`, x, y), of which row i of `work` has the rest from `column` on."""
    return int(at(work, i, column)), offset, at(work, i, column + 1), at(work, i, column + 2)


@routine
def _replace_by_newborn(networks: Array, drawn: int, learner: Array) -> None:
    """Set a learner's weights, ``learner[0]``, to the network `drawn`, and Adam's moments to 0."""
    no_inline()  # a hint to the compiler
    copy(networks[drawn : drawn + 1], learner)  # A stack of one matrix overwrites only learner[0].
    clear(learner[1])
    clear(learner[2])


@routine
def simulate_group(
    learners: Array,
    learner_ids: Array,
    records: Array,
    tables: Tables,
    periods: Array,
    grids: tuple[Array, Array],
    index: Array,
    features: Array,
    draws: Array,
    networks: Array,
    parameters: Array,
    dense: bool | None,
    last_outcomes: Array,
    sums: Array,
) -> None:
    """Take each household through a night (a TD update) and a day (a choice) at every date.

    V* is the rational household's value. A belief scales its marginal value of saving, and the
    belief grid holds the choice under each of 25 beliefs; the middle one is rational. A choice's
    true loss is the value that it gives up against the rational one. A learner's network is what it
    adds to the rational expected value, in units of the utility scale ȳu′(ȳ), for mean income ȳ.

    The TD target for yesterday's savings is the rational surprise V* - E V*, in utility scales,
    plus β times the maximum of network less true loss over today's choices. The day then maximises
    the same objective with the updated network. A rational twin gets the same draws, and takes the
    choice at the rational belief. Results are written in place; a failure leaves NaN in `sums`.

    learners : (households, 3, ...), the weights and Adam's two moments
    learner_ids : (records,), the row of `learners` that belongs to each record
    records : (records, RECORD_SIZE), each household's assets, state, age and scales
    tables : six arrays by period. The first three are by cell (income state and asset grid points):
        each belief's savings and marginal loss, each belief's outcomes, and V* with its expectation
        a period earlier. Then come (borrowing limit, ȳ, utility scale), each state's discount
        factor, and the transition matrix summed along each row.
    periods : (dates,), the period of `tables` that each date uses
    grids : the learned asset's grid and the other's, which is one point if there is none
    index : two rows for each of the `grids`, for `bracket` to search
    features : (states,), the network's input for each income state
    draws : (dates, records, 2), a uniform draw for the income state, and a number that picks a
        newborn's network if it is an index into `networks`; otherwise the household lives on
    networks : the initial weights from which newborns draw
    parameters : the assets' columns, the optimiser's settings and the savings grid's spacing
    dense : whether to try every savings point; None for the exact search on a narrow network
    last_outcomes : (records, 2, columns), gets the learner's and twin's outcomes at the last date
    sums : (dates, 2, columns), to which those outcomes are added at each date
    """
    no_inline()  # a hint to the compiler
    choices, outcomes, values, scales, betas, cumulative = tables
    state_cells, columns = len(grids[0]) * len(grids[1]), last_outcomes.shape[2]
    offset = len(grids[0]) if len(grids[1]) > 1 else 0  # cells to the second grid's next point
    # The households of a batch take each step in turn, so the processor can overlap their work.
    batch = BATCH if dense is None else 1
    step, rate = parameters[STEP], parameters[RATE]
    optimiser = (parameters[ADAM] > 0, parameters[DECAY], 0)  # Adam has 0 steps before age 0.
    rows, strides = segment_rows(learners[0, 0]), (stride(len(grids[0])), stride(len(grids[1])))
    # Stack memory for each household of a batch: a cache of its network's linear segments, which
    # `forget` empties, a row of working values, and a loss table, its 25 beliefs padded to 32.
    all_segments = scratch(batch * rows, 2, learners.dtype)
    work = scratch(batch, WORK_SIZE, np.float64)
    loss_tables = scratch(batch * TABLE_ROWS, 32, np.float64)

    for start in range(0, len(records), batch):
        record, count = records[start:], min(batch, len(records) - start)
        for i in range(count):
            no_unroll()  # a hint to the compiler
            forget(all_segments[i * rows :])
        for t in range(len(periods)):
            p = periods[t]
            # 1. Draw the income state, locate the assets on the grids, and replace the dead.
            for i in range(count):
                last_state, state, draw = int(record[i, STATE]), 0, draws[t, start + i]
                for s in range(len(features) - 1):
                    no_unroll()
                    state += draw[0] >= at(cumulative[p], last_state, s)
                record[i, STATE], work[i, LAST_STATE], work[i, TARGET] = state, last_state, 0.0
                # For the learner and then its twin, store the cell below the assets and the
                # shares x and y of the way to each grid's next point. `_location` reads them.
                for twin in range(2):
                    assets, column = record[i, ASSETS + 2 * twin :], LOCATION + 3 * twin
                    cell, x = bracket(grids[0], index, 0, strides[0], assets[0])
                    j, y = (
                        bracket(grids[1], index, 2, strides[1], assets[1]) if offset else (0, 0.0)
                    )
                    work[i, column], work[i, column + 1] = cell + j * offset, x
                    work[i, column + 2] = y
                first_cell = state * state_cells
                location = _location(work, i, LOCATION, offset)
                # Prefetching only warms the processor's cache for the steps below.
                prefetch_corners(choices[p], location, first_cell, 0, 2 * N_BELIEFS)
                location = _location(work, i, TWIN_LOCATION, offset)
                prefetch_corners(outcomes[p], location, first_cell, RATIONAL_INDEX, 2 * columns)
                if 0 <= draw[1] < len(networks):
                    _replace_by_newborn(networks, int(draw[1]), learners[learner_ids[start + i]])
                    forget(all_segments[i * rows :])
                    record[i, AGE] = 0
                    record[i, MEAN_INCOME], record[i, UTILITY_SCALE] = scales[p, 1], scales[p, 2]
                    work[i, LAST_STATE] = -1  # A newborn has no yesterday to learn from.

            # 2. Interpolate the loss of each choice, and start the target at the rational surprise.
            for i in range(count):
                location = _location(work, i, LOCATION, offset)
                first_cell = int(record[i, STATE]) * state_cells
                units = (scales[p, 0], record[i, MEAN_INCOME], record[i, UTILITY_SCALE])
                table = loss_tables[i * TABLE_ROWS :]
                interpolate_table(choices[p], location, first_cell, units, table)
                last_first_cell = max(int(work[i, LAST_STATE]), 0) * state_cells
                # Column 1 is E V*, given yesterday's income state, and column 0 is V*.
                expected = interpolate_value(values[p], location, last_first_cell, 1)
                realised = interpolate_value(values[p], location, first_cell, 0)
                work[i, TARGET] = (realised - expected) / units[2]

            # 3. Maximise for the night's target and update the network (skipped at a rate of 0).
            # 4. Maximise again for the day's choice. One loop does both, so it is compiled once.
            for night in range(int(rate != 0), -1, -1):
                for i in range(count):
                    segments = all_segments[i * rows : (i + 1) * rows]
                    feature = features[int(record[i, STATE])]
                    weights = learners[learner_ids[start + i], 0]
                    table = loss_tables[i * TABLE_ROWS :]
                    prepare_segments(weights, segments, table, feature, step, dense)
                for i in range(count):
                    segments, state = all_segments[i * rows : (i + 1) * rows], int(record[i, STATE])
                    weights = learners[learner_ids[start + i], 0]
                    table = loss_tables[i * TABLE_ROWS :]
                    maximum, log_savings, belief, share = belief_argmax(
                        weights, segments, table, features[state], step, dense
                    )
                    if night:
                        work[i, TARGET] += betas[p, state] * maximum
                    else:
                        record[i, LOG_SAVINGS] = log_savings
                        work[i, BELIEF], work[i, SHARE] = belief, share
                        location = _location(work, i, LOCATION, offset)
                        first_cell = state * state_cells
                        prefetch_corners(outcomes[p], location, first_cell, belief, 2 * columns)
                for i in range(count * night):  # The update runs only at night.
                    last_state, learner = int(work[i, LAST_STATE]), learners[learner_ids[start + i]]
                    if last_state >= 0:
                        log_savings = record[i, LOG_SAVINGS]
                        point = (features[last_state], log_savings, log_savings / step)
                        age, beta = int(record[i, AGE]), betas[p, last_state]
                        # False says not to prefetch another household's weights.
                        td = (age, point, work[i, TARGET], beta, rate, optimiser, False)
                        segments = all_segments[i * rows : (i + 1) * rows]
                        # The TD error takes the target's place. It is NaN if learning diverged.
                        if dense is None:
                            work[i, TARGET] = narrow.update(learner[0], learner[1:], segments, *td)
                        else:
                            work[i, TARGET] = update(learner[0], learner[1:], segments, *td)
                        record[i, AGE] += 1

            # 5. Read off the learner's and the twin's outcomes, and carry their savings forward.
            for i in range(count):
                first_cell, out = int(record[i, STATE]) * state_cells, last_outcomes[start + i]
                record[i, OPENING_ASSETS] = record[i, ASSETS]
                record[i, OPENING_ASSETS + 1] = record[i, ASSETS + 1]
                diverged = rate != 0 and math.isnan(work[i, TARGET])
                choice = (int(work[i, BELIEF]), math.nan if diverged else work[i, SHARE])
                for twin in range(2):
                    location = _location(work, i, LOCATION + 3 * twin, offset)
                    belief, share = (RATIONAL_INDEX, 0.0) if twin else choice
                    interpolate_outcomes(
                        outcomes[p], location, first_cell, belief, share, out[twin]
                    )
                    for asset in range(2):
                        column = int(parameters[LEARNED_COLUMN + asset])
                        record[i, ASSETS + 2 * twin + asset] = out[twin, column]
                    for n in range(columns):
                        no_unroll()
                        sums[t, twin, n] += out[twin, n]


def empty_index(first_grid: Array, second_grid: Array) -> Array:
    """Return room for `simulate_groups` to index both grids in, which a thread's stack may lack."""
    points = max(len(first_grid), len(second_grid))
    return np.empty((4, points + stride.py_func(points)))  # type: ignore[attr-defined]


@Parallel
def simulate_groups(
    learners: Array,
    learner_ids: Array,
    records: Array,
    choices: Array,
    outcomes: Array,
    values: Array,
    scales: Array,
    betas: Array,
    cumulative: Array,
    periods: Array,
    first_grid: Array,
    second_grid: Array,
    index: Array,
    features: Array,
    draws: Array,
    networks: Array,
    parameters: Array,
    dense: bool | None,
    last_outcomes: Array,
    sums: Array,
) -> None:
    """Simulate equal, consecutive groups of households in parallel, each by `simulate_group`.

    `learner_ids`, `records` and `last_outcomes` have a row for each household, and `draws` is
    (dates, households, 2). `networks`, from which newborns draw, and `sums`, (groups, dates, 2,
    columns) of learners' and twins' outcomes, have a row for each group, so the number of threads
    cannot change the order of a sum. The other arguments are shared; `index` is first filled with
    search tables for the two asset grids. `learners`, `records` and the outcomes change in place.

    At each date a household takes a TD step on its network and then chooses savings. Its twin gets
    the same income draws and chooses rationally. `learners` holds the networks and Adam's moments,
    `records` each household's assets, income state and age, and `learner_ids` its row of
    `learners`. `choices` to `cumulative` hold the solved household problem and the income process.
    """
    # Each grid takes two rows of `index`, from row 0 and from row 2.
    index_grid(first_grid, index, 0)
    index_grid(second_grid, index, 2)
    group_size = len(records) // len(sums)
    for group in prange(len(sums)):
        start, stop = group * group_size, (group + 1) * group_size
        simulate_group(
            learners,
            learner_ids[start:stop],
            records[start:stop],
            (choices, outcomes, values, scales, betas, cumulative),
            periods,
            (first_grid, second_grid),
            index,
            features,
            draws[:, start:stop],
            networks[group],
            parameters,
            dense,
            last_outcomes[start:stop],
            sums[group],
        )
