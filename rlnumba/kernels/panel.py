"""Whole lives, one household after another on each thread, so that weights stay in cache."""

import math

from numba import prange

from .either import day, night
from .jit import kernel
from .launch import Parallel
from .layout import Array
from .network import copy
from .path import forget, path_rows
from .simd import scratch

SAVINGS, TD_ERROR, MPC = range(3)  # the first axis of the outcomes
GROSS_RATE, WAGE, TRANSFER = range(3)  # the rows of the prices


@kernel
def live(
    state: Array,
    income: Array,
    seen: Array,
    assets: float,
    prices: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
    i: int,
) -> None:
    """Fill ``outcomes[:, i]``. The first night that fails leaves a NaN TD error and ends the life.

    `state` stacks weights and moments. `income`, `seen` and `prices` run one period past the
    outcomes. `parameters` are beta, the learning rate, and the MPC's windfall (0 for no MPC).
    """
    beta, rate, windfall = parameters
    weights, moments = state[0], state[1:]
    cash = prices[GROSS_RATE, 0] * assets + prices[WAGE, 0] * income[0] + prices[TRANSFER, 0]
    path = scratch(path_rows(weights), 2, weights.dtype)
    forget(path)
    for t in range(outcomes.shape[2]):
        extra = prices[GROSS_RATE, t] * windfall
        # The richer household goes first, since its path serves the poorer one too.
        richer = day(weights, path, seen[t], cash + extra, beta, settings)
        savings = day(weights, path, seen[t], cash, beta, settings) if windfall != 0 else richer
        outcomes[SAVINGS, i, t] = savings
        if windfall != 0:
            outcomes[MPC, i, t] = (extra - (richer - savings)) / windfall
        cash = (
            prices[GROSS_RATE, t + 1] * savings
            + prices[WAGE, t + 1] * income[t + 1]
            + prices[TRANSFER, t + 1]
        )
        today, tomorrow = (seen[t], savings), (seen[t + 1], cash)
        td_error = night(weights, moments, path, t, today, tomorrow, beta, rate, settings, False)
        outcomes[TD_ERROR, i, t] = td_error
        if math.isnan(td_error):
            return


@Parallel
def live_all(
    newborn: Array,
    states: Array,
    income: Array,
    seen: Array,
    assets: Array,
    prices: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
) -> None:
    """Run every household from the state `newborn`. `states` holds one work space a thread."""
    workers = len(states)
    for worker in prange(workers):
        for i in range(worker * len(assets) // workers, (worker + 1) * len(assets) // workers):
            own = states[worker]
            copy(newborn, own)
            live(own, income[i], seen[i], assets[i], prices, parameters, settings, outcomes, i)
