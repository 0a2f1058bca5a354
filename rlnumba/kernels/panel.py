"""Whole lives, one household after another on each thread, so that weights stay in cache."""

import math

from numba import prange

from .jit import kernel
from .launch import Parallel
from .layout import Array
from .simd import lanes, load, store
from .td import choose, learn

SAVINGS, TD_ERROR, MPC = range(3)  # the first axis of the outcomes
GROSS_RATE, WAGE, TRANSFER = range(3)  # the rows of the prices


@kernel
def copy(source: Array, target: Array) -> None:
    for row in range(source.shape[0]):
        for k in range(0, source.shape[1], lanes(source)):
            store(target, row, k, load(source, row, k))


@kernel
def live(
    state: Array,
    income: Array,
    assets: float,
    prices: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
    i: int,
) -> None:
    """Fill ``outcomes[:, i]``. The first night that fails leaves a NaN TD error and ends the life.

    `state` stacks weights and moments. `income` and `prices` run one period past the outcomes.
    `parameters` are beta, the learning rate, and the windfall behind the MPC (0 for no MPC).
    """
    beta, rate, windfall = parameters
    weights, moments = state[0], state[1:]
    cash = prices[GROSS_RATE, 0] * assets + prices[WAGE, 0] * income[0] + prices[TRANSFER, 0]
    for t in range(outcomes.shape[2]):
        savings = choose(weights, income[t], cash, beta, settings)[0]
        outcomes[SAVINGS, i, t] = savings
        if windfall != 0:
            extra = prices[GROSS_RATE, t] * windfall
            richer = choose(weights, income[t], cash + extra, beta, settings)[0]
            outcomes[MPC, i, t] = (extra - (richer - savings)) / windfall
        cash = (
            prices[GROSS_RATE, t + 1] * savings
            + prices[WAGE, t + 1] * income[t + 1]
            + prices[TRANSFER, t + 1]
        )
        td_error = learn(
            weights, moments, t, income[t], savings, income[t + 1], cash, beta, rate, settings
        )
        outcomes[TD_ERROR, i, t] = td_error
        if math.isnan(td_error):
            return


@Parallel
def live_all(
    newborn: Array,
    states: Array,
    income: Array,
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
            for part in range(3):
                copy(newborn[part], states[worker, part])
            live(states[worker], income[i], assets[i], prices, parameters, settings, outcomes, i)
