"""Whole lives, one household after another on each thread, so that weights stay in cache."""

import math

from numba import prange

from ..network.layout import Array
from ..network.passes import copy
from ..network.segments import forget, path_rows
from ..tools.jit import inline, routine
from ..tools.launch import Parallel
from ..tools.simd import keep_apart, scratch
from .learner import day, night

SAVINGS, TD_ERROR, MPC = range(3)  # the first axis of the outcomes
GROSS_RATE, WAGE, TRANSFER = range(3)  # the rows of the prices


@inline
def cash_at(t: int, assets: float, income: Array, prices: Array) -> float:
    return prices[GROSS_RATE, t] * assets + prices[WAGE, t] * income[t] + prices[TRANSFER, t]


@routine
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
    periods: tuple[int, int],
) -> None:
    """Fill ``outcomes[:, i]`` for a range of `periods`, at whose start `assets` are held.

    The first night that fails leaves a NaN TD error and ends the life.

    `state` stacks weights and moments. `income`, `seen` and `prices` run one period past the
    outcomes. `parameters` are beta, the learning rate, and the MPC's windfall (0 for no MPC).
    """
    keep_apart()
    beta, rate, windfall = parameters
    weights, moments = state[0], state[1:]
    cash = cash_at(periods[0], assets, income, prices)
    path = scratch(path_rows(weights), 2, weights.dtype)
    forget(path)
    for t in range(periods[0], periods[1]):
        extra = prices[GROSS_RATE, t] * windfall
        # The richer household goes first, since its path serves the poorer one too.
        richer = day(weights, path, seen[t], cash + extra, beta, settings)
        savings = day(weights, path, seen[t], cash, beta, settings) if windfall != 0 else richer
        outcomes[SAVINGS, i, t] = savings
        if windfall != 0:
            outcomes[MPC, i, t] = (extra - (richer - savings)) / windfall
        cash = cash_at(t + 1, savings, income, prices)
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
            own, whole = states[worker], (0, outcomes.shape[2])
            copy(newborn, own)
            live(
                own, income[i], seen[i], assets[i], prices, parameters, settings, outcomes, i, whole
            )


@routine
def branch(
    states: Array,
    income: Array,
    seen: Array,
    assets: float,
    prices: Array,
    spans: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
    i: int,
) -> None:
    """Live the first scenario in ``states[0]``, and each other one from its fork on in a copy."""
    now = 0
    for s in range(1, len(prices) + 1):
        stop = spans[s, 0] if s < len(prices) else max(spans[0, 1], now)
        own = (prices[0], parameters, settings, outcomes[0], i, (now, stop))
        live(states[0], income, seen, assets, *own)
        now, assets = stop, outcomes[0, SAVINGS, i, stop - 1] if stop else assets
        if s < len(prices):
            copy(states[0], states[1])
            own = (prices[s], parameters, settings, outcomes[s], i, (now, spans[s, 1]))
            live(states[1], income, seen, assets, *own)


@Parallel
def branch_all(
    newborn: Array,
    states: Array,
    income: Array,
    seen: Array,
    assets: Array,
    prices: Array,
    spans: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
) -> None:
    """`live_all` for a stack of `prices` and of `outcomes`, with two work spaces a thread.

    `spans` hold, in rising order, each scenario's first period that can differ from the first
    scenario's, and then its end. Its other outcomes are not filled.
    """
    workers = len(states)
    for worker in prange(workers):
        for i in range(worker * len(assets) // workers, (worker + 1) * len(assets) // workers):
            own = states[worker]
            copy(newborn, own[0])
            branch(
                own, income[i], seen[i], assets[i], prices, spans, parameters, settings, outcomes, i
            )
