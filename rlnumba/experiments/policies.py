"""Consumption and MPC curves, which several experiments share."""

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

Curves = dict[str, Floats]  # "consumption" and "mpc", each (..., n_states, n_assets)

CURVE_POINTS = 91
SMOOTHING_DEGREE, SMOOTHING_POINTS = 5, 50
SMOOTHED_CHOICES = 10_000  # A finer grid would not show in a figure.
_STRIDE = 16


def lived(config: Config, network: Network, sample: Sample) -> Iterator[Population]:
    """Yield the sample's population at the start of period 0, 1, ... and after its last night."""
    population = Population(network, sample.assets, sample.states[:, 0], config)
    yield population
    for states in sample.states.T[1:]:
        population.choose()
        population.learn(states)
        yield population


def _with_and_without_transfer(config: Config) -> Floats:
    points = asset_points(config, CURVE_POINTS)
    return np.concatenate([points, points + config.experiment.transfer])


def _curves(config: Config, consumption: Floats) -> Curves:
    base, richer = np.split(consumption, 2, axis=-1)
    return {"consumption": base, "mpc": (richer - base) / config.experiment.transfer}


def rational_curves(solution: RationalSolution) -> Curves:
    config = solution.config
    return _curves(config, solution.consumption(_with_and_without_transfer(config)))


def learner_curves(population: Population) -> Curves:
    config = population.config
    return _curves(config, population.policy(_with_and_without_transfer(config)))


def smoothed_curves(population: Population) -> Curves:
    """Curves of households who take a polynomial fit to their network in place of the network."""
    config, household = population.config, population.config.household
    assets, levels = _with_and_without_transfer(config), np.array(config.income.levels)
    cash = household.gross_rate * assets + levels[:, None]
    if config.anchor.enabled:  # Its input is the log of savings, and only cash bounds them.
        low, unit = config.grid.min_assets, config.income.mean()
        reach = np.log1p((min(cash.max(), config.anchored_top) - low) / unit)
        along, known = (np.linspace(0, reach, n) for n in (SMOOTHED_CHOICES, SMOOTHING_POINTS))
        grid, nodes = low + unit * np.expm1(along), low + unit * np.expm1(known)
    else:
        along = grid = asset_points(config, min(config.grid.choices, SMOOTHED_CHOICES))
        known = nodes = asset_points(config, SMOOTHING_POINTS)
    networks = [population.network(i) for i in range(len(population))]
    consumption = np.zeros((len(networks), *cash.shape))  # Only the shown states are filled.
    for state in _shown_states(config).values():
        spent = cash[state, :, None] - grid
        flow = np.full(spent.shape, -np.inf)
        flow[spent > 0] = utility(spent[spent > 0], household.risk_aversion)
        if config.anchor.enabled:
            flow += household.beta * value_parts(config, networks[0], state, grid)[0]
        order = np.argsort(assets)
        for i, network in enumerate(networks):
            learned = value_parts(config, network, state, nodes)[1]
            smooth = Polynomial.fit(known, learned, SMOOTHING_DEGREE)
            best = _rising_argmax(flow, household.beta * smooth(along), order)
            consumption[i, state] = spent[np.arange(len(assets)), best]
    return _curves(config, consumption)


def _rising_argmax(flow: Floats, future: Floats, order: Ints) -> Ints:
    """Each row's best column of ``flow + future``, where rows taken in `order` have more cash.

    With concave utility more cash never lowers savings, so every `_STRIDE`-th row bounds the rest.
    """
    best, low = np.empty(len(order), np.int64), 0
    for rows in np.split(order, range(_STRIDE, len(order), _STRIDE)):
        high = low + int((flow[rows[-1], low:] + future[low:]).argmax())
        best[rows] = low + (flow[rows, low : high + 1] + future[low : high + 1]).argmax(axis=1)
        low = high
    return best


def _shown_states(config: Config) -> dict[str, int]:
    return {"employed": config.income.employed_state, "unemployed": config.income.jobless_state}


def one_household(curves: Curves, i: int) -> Curves:
    return {name: values[i] for name, values in curves.items()}


def near_top(config: Config) -> NDArray[np.bool_]:
    """The points of a curve at which a learner has no room to save the whole transfer."""
    top = config.anchored_top if config.anchor.enabled else config.grid.max_assets
    return asset_points(config, CURVE_POINTS) + config.experiment.transfer > top


def curve_table(config: Config, curves: Curves, **labels: object) -> pd.DataFrame:
    """``(n_states, n_assets)`` curves in long form, for employment and unemployment."""
    points = asset_points(config, CURVE_POINTS)
    return pd.concat(
        [
            pd.DataFrame(
                {**labels, "status": status, "assets": points}
                | {name: values[state] for name, values in curves.items()}
                | {"near_top": near_top(config)}
            )
            for status, state in _shown_states(config).items()
        ],
        ignore_index=True,
    )


def stationary_weights(solution: RationalSolution) -> Floats:
    """The rational stationary distribution, gathered at the nearest points of a curve."""
    points = asset_points(solution.config, CURVE_POINTS)
    nearest = np.searchsorted((points[1:] + points[:-1]) / 2, solution.assets)
    return np.array([np.bincount(nearest, mass, len(points)) for mass in solution.distribution])
