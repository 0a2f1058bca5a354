"""Consumption and MPC curves, which several experiments share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from ..agents.curves import asset_points
from ..agents.network import Network
from ..agents.population import Population
from ..agents.rational import RationalSolution, utility
from ..agents.sample import Sample
from ..model.checks import Floats
from ..model.config import Config

Curves = dict[str, Floats]  # "consumption" and "mpc", each (..., n_states, n_assets)

CURVE_POINTS = 91
SMOOTHING_DEGREE, SMOOTHING_POINTS = 5, 50
SMOOTHED_CHOICES = 10_000  # A finer grid would not show in a figure.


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
    """Curves of households who take a polynomial fit to their network as their EV."""
    config, household = population.config, population.config.household
    grid = asset_points(config, min(config.grid.choices, SMOOTHED_CHOICES))
    nodes, assets = asset_points(config, SMOOTHING_POINTS), _with_and_without_transfer(config)
    networks = [population.network(i) for i in range(len(population))]
    consumption = np.empty((len(networks), len(config.income.levels), len(assets)))
    for state, level in enumerate(config.income.levels):
        spent = (household.gross_rate * assets + level)[:, None] - grid
        flow = np.full(spent.shape, -np.inf)
        flow[spent > 0] = utility(spent[spent > 0], household.risk_aversion)
        for i, network in enumerate(networks):
            smooth = Polynomial.fit(nodes, network.expected_value(level, nodes), SMOOTHING_DEGREE)
            best = (flow + household.beta * smooth(grid)).argmax(axis=1)
            consumption[i, state] = spent[np.arange(len(assets)), best]
    return _curves(config, consumption)


def one_household(curves: Curves, i: int) -> Curves:
    return {name: values[i] for name, values in curves.items()}


def curve_table(config: Config, curves: Curves, **labels: object) -> pd.DataFrame:
    """``(n_states, n_assets)`` curves in long form, for employment and unemployment."""
    points, income = asset_points(config, CURVE_POINTS), config.income
    shown = {"employed": income.employed_state, "unemployed": income.jobless_state}
    return pd.concat(
        [
            pd.DataFrame(
                {**labels, "status": status, "assets": points}
                | {name: values[state] for name, values in curves.items()}
            )
            for status, state in shown.items()
        ],
        ignore_index=True,
    )


def stationary_weights(solution: RationalSolution) -> Floats:
    """The rational stationary distribution, gathered at the nearest points of a curve."""
    points = asset_points(solution.config, CURVE_POINTS)
    nearest = np.searchsorted((points[1:] + points[:-1]) / 2, solution.assets)
    return np.array([np.bincount(nearest, mass, len(points)) for mass in solution.distribution])
