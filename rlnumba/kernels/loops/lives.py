"""Whole lives, one household after another on each thread, so that weights stay in cache."""

import math

from numba import prange

from ..network.layout import Array
from ..network.passes import copy
from ..network.segments import forget, segment_rows
from ..tools.jit import inline, routine
from ..tools.launch import Parallel
from ..tools.simd import no_inline, scratch
from .learner import day, night

SAVINGS, TD_ERROR, MPC = range(3)  # the first axis of the outcomes
GROSS_RATE, WAGE, TRANSFER = range(3)  # the rows of the prices


@inline
def cash_at(t: int, assets: float, income: Array, prices: Array) -> float:
    """Return cash on hand in period `t`: ``R * assets + wage * income + transfer``."""
    return prices[GROSS_RATE, t] * assets + prices[WAGE, t] * income[t] + prices[TRANSFER, t]


@routine
def live(
    state: Array,
    income: Array,
    observed: Array,
    assets: float,
    prices: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
    i: int,
    periods: tuple[int, int],
) -> None:
    """Run household i through days and nights, and fill ``outcomes[:, i]``. It speeds up
    `plain.live`.

    `periods` is a start and a stop, and `assets` are held at the start; the period is also the
    household's age. `day` returns the savings chosen from some cash on hand. `night` takes a TD
    step on `state`, which stacks the weights and Adam's two moments, and returns the TD error. The
    first night that fails leaves a NaN error and ends the life, so later outcomes are not filled.

    income, observed : (periods + 1,), the income level, and what the learner is told of its state
    prices : (3, periods + 1), the gross rate, the wage and a transfer, from which `cash_at` works
    parameters : beta, the learning rate, and the windfall for the MPC, or 0 for none. The windfall
        is added to assets, so it earns interest; the MPC is the extra consumption over it.
    outcomes : (3, households, periods), for savings, TD errors and MPCs

    `segments` caches the network's linear segments from one search to the next.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    beta, rate, windfall = parameters
    weights, moments = state[0], state[1:]
    cash = cash_at(periods[0], assets, income, prices)
    segments = scratch(segment_rows(weights), 2, weights.dtype)
    forget(segments)  # New stack memory must be marked as an empty cache.
    for t in range(periods[0], periods[1]):
        extra_cash = prices[GROSS_RATE, t] * windfall
        # The choice with the windfall goes first, since its segments serve the one without too.
        # With no windfall the two are the same, and no MPC is written.
        richer_savings = day(weights, segments, observed[t], cash + extra_cash, beta, settings)
        savings = (
            day(weights, segments, observed[t], cash, beta, settings)
            if windfall != 0
            else richer_savings
        )
        outcomes[SAVINGS, i, t] = savings
        if windfall != 0:
            outcomes[MPC, i, t] = (extra_cash - (richer_savings - savings)) / windfall
        cash = cash_at(t + 1, savings, income, prices)
        today, tomorrow = (observed[t], savings), (observed[t + 1], cash)
        # False says not to prefetch another household's weights.
        td_error = night(
            weights, moments, segments, t, today, tomorrow, beta, rate, settings, False
        )
        outcomes[TD_ERROR, i, t] = td_error
        if math.isnan(td_error):
            return


@Parallel
def live_all(
    newborn: Array,
    states: Array,
    income: Array,
    observed: Array,
    assets: Array,
    prices: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
) -> None:
    """Fill ``outcomes[:, i]`` with the whole life of household i, for every i. It speeds up
    `plain.live_all`.

    Each worker thread takes an equal run of households. It has one slot in `states`, to which it
    copies `newborn`, the stacked weights and Adam moments at birth, before each life. Household i
    starts with ``assets[i]``. Row i of `income` and of `observed` gives its income level and what
    it is told of its state in each period. All share `prices`, `parameters` (beta, the learning
    rate and the MPC's windfall) and `settings`. `outcomes` is (3, households, periods), for
    savings, TD errors and MPCs.
    """
    workers = len(states)
    for worker in prange(workers):
        for i in range(worker * len(assets) // workers, (worker + 1) * len(assets) // workers):
            state = states[worker]
            periods = (0, outcomes.shape[2])
            copy(newborn, state)
            # In each period this chooses savings and takes a TD step on `state`, in place.
            live(
                state,
                income[i],
                observed[i],
                assets[i],
                prices,
                parameters,
                settings,
                outcomes,
                i,
                periods,
            )


@routine
def branch(
    states: Array,
    income: Array,
    observed: Array,
    assets: float,
    prices: Array,
    spans: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
    i: int,
) -> None:
    """Run household i under several scenarios of `prices`, living their common past only once.

    Scenario 0 is the baseline. ``spans[s]`` is the first period in which scenario s can differ from
    it, rising in s, and the period at which it stops. ``states[0]``, the household's stacked
    weights and Adam moments, lives the baseline up to each fork in turn, and at last to its end. At
    a fork it is copied to ``states[1]``, which lives that scenario from there, with the baseline's
    savings.

    `live` runs the periods from a start to a stop, from the `assets` held at the start, and fills
    ``outcomes[s, :, i]`` for them with savings, TD errors and MPCs. It is handed the household's
    `income`, what it has `observed`, the `parameters` and the `settings` unchanged.
    """
    now = 0
    for s in range(1, len(prices) + 1):  # The extra, last turn only finishes the baseline.
        fork = spans[s, 0] if s < len(prices) else max(spans[0, 1], now)
        baseline = (prices[0], parameters, settings, outcomes[0], i, (now, fork))
        live(states[0], income, observed, assets, *baseline)
        now = fork
        if fork:  # At period 0 the household still holds its initial assets.
            assets = outcomes[0, SAVINGS, i, fork - 1]
        if s < len(prices):
            copy(states[0], states[1])
            scenario = (prices[s], parameters, settings, outcomes[s], i, (now, spans[s, 1]))
            live(states[1], income, observed, assets, *scenario)


@Parallel
def branch_all(
    newborn: Array,
    states: Array,
    income: Array,
    observed: Array,
    assets: Array,
    prices: Array,
    spans: Array,
    parameters: tuple[float, float, float],
    settings: Array,
    outcomes: Array,
) -> None:
    """Fill ``outcomes[s, :, i]`` with household i's life under the scenario ``prices[s]``.

    ``spans[s]`` is the first period in which scenario s can differ from scenario 0, rising in s,
    and the period at which it stops. `branch` lives the common past once, so a later scenario's
    outcomes outside its span are not filled.

    Each worker thread takes an equal run of households. It has two slots in `states`, for scenario
    0 and for a fork from it. The first starts each life as `newborn`, the stacked weights and Adam
    moments at birth. Household i starts with ``assets[i]``, and row i of `income` and of `observed`
    gives its income level and what it is told of its state. `parameters` are beta, the learning
    rate and the MPC's windfall.
    """
    workers = len(states)
    for worker in prange(workers):
        for i in range(worker * len(assets) // workers, (worker + 1) * len(assets) // workers):
            pair = states[worker]
            copy(newborn, pair[0])
            branch(
                pair,
                income[i],
                observed[i],
                assets[i],
                prices,
                spans,
                parameters,
                settings,
                outcomes,
                i,
            )
