"""Anchored households who pass their assets and income state to heirs with new networks."""

import math

from numba import prange

from .either import day, night
from .jit import kernel
from .launch import Parallel
from .layout import Array
from .network import clear, copy
from .path import forget, path_rows
from .simd import scratch
from .spending import consumption
from .table import read

SAVINGS, STATE, AGE = range(3)  # a dynasty's place, after a day and before its night


@kernel
def carry(
    mind: Array,
    place: Array,
    tables: Array,
    order: Array,
    budgets: Array,
    thresholds: Array,
    luck: Array,
    heirs: Array,
    networks: Array,
    rate: float,
    outcomes: Array,
) -> None:
    """Take one dynasty through a night and a day for each date. A failure leaves NaN savings.

    mind : weights and moments, stacked. With a `rate` of 0 they are only read.
    tables : a stack, with a run of one table for each state
    order : the run of `tables` for the date before the first, and then for each date
    budgets : (dates, states, 2), the gross rate and the income that needs no work
    thresholds : (dates, states, states), cumulative chances of the state that `luck` draws
    heirs : (dates,), the one of `networks` that takes over, or -1
    outcomes : (dates, 3), for savings, the state and consumption
    """
    weights, moments = mind[0], mind[1:]
    savings, state, age = place[SAVINGS], int(place[STATE]), int(place[AGE])
    states, path = thresholds.shape[1], scratch(path_rows(weights), 2, weights.dtype)
    forget(path)
    for t in range(len(luck)):
        today, drawn = (float(order[t] * states + state), savings), 0
        while drawn < states - 1 and luck[t] >= thresholds[t, state, drawn]:
            drawn += 1
        state, seen = drawn, float(order[t + 1] * states + drawn)
        cash, error = budgets[t, state, 0] * savings + budgets[t, state, 1], 0.0
        if rate != 0 and heirs[t] >= 0:
            copy(networks[heirs[t] : heirs[t] + 1], mind)
            clear(moments[0])
            clear(moments[1])
            forget(path)
            age = 0
        elif rate != 0:
            error = night(
                weights, moments, path, age, today, (seen, cash), 0.0, rate, tables, False
            )
            age += 1
        savings = math.nan if math.isnan(error) else day(weights, path, seen, cash, 0.0, tables)
        header = read(tables[int(seen)])
        outcomes[t, 0], outcomes[t, 1] = savings, state
        outcomes[t, 2] = header.unit * consumption((cash - savings) / header.unit, header)
    place[SAVINGS], place[STATE], place[AGE] = savings, state, age


@Parallel
def carry_all(
    minds: Array,
    places: Array,
    tables: Array,
    order: Array,
    budgets: Array,
    thresholds: Array,
    luck: Array,
    heirs: Array,
    networks: Array,
    rate: float,
    outcomes: Array,
) -> None:
    """Dynasties who never learn may share one mind."""
    for i in prange(len(places)):
        carry(
            minds[i if len(minds) > 1 else i - i],
            places[i],
            tables,
            order,
            budgets,
            thresholds,
            luck[i],
            heirs[i],
            networks,
            rate,
            outcomes[i],
        )
