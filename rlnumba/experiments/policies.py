"""Consumption and the MPC as functions of assets, which several experiments draw or compare.

A curve has `CURVE_POINTS` even points of start-of-period assets a across the savings grid, in each
income state y. The MPC is that out of the experiment's transfer T, which is added to assets:

    mpc(y, a) = (c(y, a + T) − c(y, a)) / T.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from ..agents.networks.curves import asset_points, value_parts
from ..agents.networks.network import Network
from ..agents.running.population import Population
from ..agents.sample import Sample
from ..agents.solving.rational import RationalSolution, utility
from ..model.checks import Floats, Ints
from ..model.config import Config

Curves = dict[str, Floats]  # "consumption" and "mpc", each (..., states, CURVE_POINTS)

CURVE_POINTS = 91
SMOOTHING_DEGREE = 5  # of the polynomial that is fitted to a network
SMOOTHING_POINTS = 50  # at which it is fitted
SMOOTHED_CHOICES = 10_000  # savings levels to choose from; a finer grid would not show in a figure
_ROWS_PER_BRACKET = 16


def population_by_period(config: Config, network: Network, sample: Sample) -> Iterator[Population]:
    """Simulate learners born with `network`, and yield them after 0, 1, 2, … TD updates.

    `sample` has their initial assets and their income states, ``(households, periods + 1)``. In
    each period they choose savings, see the next state, and take one TD update. The same object is
    yielded every time and changes in place, so read what you need before asking for the next.
    """
    population = Population(network, sample.assets, sample.states[:, 0], config)
    yield population
    for next_states in sample.states.T[1:]:
        population.choose()
        population.learn(next_states)
        yield population


def _assets_with_and_without_transfer(config: Config) -> Floats:
    """Return a curve's asset points a, followed by the points a + transfer."""
    points = asset_points(config, CURVE_POINTS)
    return np.concatenate([points, points + config.experiment.transfer])


def _curves(config: Config, consumption: Floats) -> Curves:
    """Return curves from `consumption`, whose last axis is at assets a and then at a + transfer."""
    base, with_transfer = np.split(consumption, 2, axis=-1)
    return {"consumption": base, "mpc": (with_transfer - base) / config.experiment.transfer}


def rational_curves(solution: RationalSolution) -> Curves:
    """Return the solved household's consumption and MPC, each ``(states, CURVE_POINTS)``."""
    config = solution.config
    return _curves(config, solution.consumption(_assets_with_and_without_transfer(config)))


def learner_curves(population: Population) -> Curves:
    """Return learners' consumption and MPC, each ``(households, states, CURVE_POINTS)``."""
    config = population.config
    return _curves(config, population.policy(_assets_with_and_without_transfer(config)))


def smoothed_curves(population: Population) -> Curves:
    """Return learners' consumption and MPC if each used a polynomial fit in place of its network.

    A ReLU network is piecewise linear in savings, so its MPCs are jagged. For each household and
    income state y we fit a polynomial P of degree `SMOOTHING_DEGREE` to the network's output at
    `SMOOTHING_POINTS` nodes, and take the savings a′ on a fine grid that maximise

        u(R a + y − a′) + β (anchor(y, a′) + P(a′)).

    `value_parts` returns the anchor and the network's output. The anchor is the exact rational
    expected value for anchored learners, is the same for all of them, and is zero for fitted ones.
    P is a polynomial in the network's own input: a′ for fitted learners, and log(1 + (a′ − a_min) /
    mean income) for anchored ones, whose savings may go as high as their cash on hand.

    The assets a are a curve's points followed by the same plus the transfer, from which `_curves`
    forms the MPC. Both results are ``(households, states, CURVE_POINTS)``, but only the employed
    and the unemployed state, which figures show, are filled; any others are zero.
    """
    config, household = population.config, population.config.household
    assets = _assets_with_and_without_transfer(config)
    cash = household.gross_rate * assets + np.array(config.income.levels)[:, None]
    if config.anchor.enabled:
        limit, mean_income = config.grid.min_assets, config.income.mean()
        top_input = np.log1p((min(cash.max(), config.anchored_top) - limit) / mean_income)
        choice_inputs = np.linspace(0, top_input, SMOOTHED_CHOICES)
        node_inputs = np.linspace(0, top_input, SMOOTHING_POINTS)
        choices = limit + mean_income * np.expm1(choice_inputs)
        nodes = limit + mean_income * np.expm1(node_inputs)
    else:
        choice_inputs = choices = asset_points(config, min(config.grid.choices, SMOOTHED_CHOICES))
        node_inputs = nodes = asset_points(config, SMOOTHING_POINTS)
    networks = [population.network(i) for i in range(len(population))]
    by_rising_cash = np.argsort(assets)
    consumption = np.zeros((len(networks), *cash.shape))
    for state in _plotted_states(config).values():
        spending = cash[state, :, None] - choices  # (assets, choices)
        # The part of the objective that all households share. Infeasible choices stay at −∞.
        common_value = np.full(spending.shape, -np.inf)
        common_value[spending > 0] = utility(spending[spending > 0], household.risk_aversion)
        if config.anchor.enabled:
            anchor, _ = value_parts(config, networks[0], state, choices)
            common_value += household.beta * anchor
        for i, network in enumerate(networks):
            _, learned = value_parts(config, network, state, nodes)
            polynomial = Polynomial.fit(node_inputs, learned, SMOOTHING_DEGREE)
            continuation = household.beta * polynomial(choice_inputs)
            # For each level of assets, the index of the choice that maximises the sum of the two.
            best = _monotone_argmax(common_value, continuation, by_rising_cash)
            consumption[i, state] = spending[np.arange(len(assets)), best]
    return _curves(config, consumption)


def _monotone_argmax(payoff: Floats, continuation: Floats, by_rising_cash: Ints) -> Ints:
    """Return ``(payoff + continuation).argmax(axis=1)``, without searching every column.

    `payoff` is ``(cash levels, savings choices)`` and `continuation` is ``(savings choices,)``.
    The choices rise, and `by_rising_cash` lists the rows from least cash to most. With concave
    utility, more cash never lowers the best savings, whatever the continuation value. So we take
    the rows in groups of `_ROWS_PER_BRACKET`, and solve each group's last row first. The others'
    choices lie between its choice and that of the previous group's last row.
    """
    count = len(by_rising_cash)
    best = np.empty(count, np.int64)
    low = 0
    for rows in np.split(by_rising_cash, range(_ROWS_PER_BRACKET, count, _ROWS_PER_BRACKET)):
        high = low + int((payoff[rows[-1], low:] + continuation[low:]).argmax())
        bracket = slice(low, high + 1)
        best[rows] = low + (payoff[rows, bracket] + continuation[bracket]).argmax(axis=1)
        low = high
    return best


def _plotted_states(config: Config) -> dict[str, int]:
    return {"employed": config.income.employed_state, "unemployed": config.income.jobless_state}


def one_household(curves: Curves, index: int) -> Curves:
    """Return one household's curves, from arrays whose first axis is households."""
    return {name: values[index] for name, values in curves.items()}


def near_top(config: Config) -> NDArray[np.bool_]:
    """Return which points of a curve leave a learner no room to save the whole transfer."""
    top = config.anchored_top if config.anchor.enabled else config.grid.max_assets
    return asset_points(config, CURVE_POINTS) + config.experiment.transfer > top


def curve_table(config: Config, curves: Curves, **labels: object) -> pd.DataFrame:
    """Return `curves` as a table, with a row for each employment `status` and level of `assets`.

    Each curve is ``(states, CURVE_POINTS)`` and becomes a column. Only the employed and the
    unemployed state are kept. `labels` become constant columns. `near_top` marks the assets at
    which the top of the savings grid would stop a learner from saving the whole transfer, and so
    inflates its MPC.
    """
    points = asset_points(config, CURVE_POINTS)
    return pd.concat(
        [
            pd.DataFrame(
                {**labels, "status": status, "assets": points}
                | {name: values[state] for name, values in curves.items()}
                | {"near_top": near_top(config)}
            )
            for status, state in _plotted_states(config).items()
        ],
        ignore_index=True,
    )


def stationary_weights(solution: RationalSolution) -> Floats:
    """Return the rational stationary distribution on a curve's points, ``(states, CURVE_POINTS)``.

    `solution.distribution` has the mass in each income state at each of `solution.assets`. Each
    mass moves to the nearest of the curve's even points, so the weights still sum to 1.
    """
    points = asset_points(solution.config, CURVE_POINTS)
    nearest = np.searchsorted((points[1:] + points[:-1]) / 2, solution.assets)
    return np.array([np.bincount(nearest, mass, len(points)) for mass in solution.distribution])
