"""Learners' consumption and expected value as functions of assets."""

import numpy as np

from ...kernels.loops.lockstep import choose_all
from ...kernels.network.layout import Array
from ...model.checks import Floats
from ...model.config import Config
from .network import Network, anchored_parts
from .state import blank_paths


def asset_points(config: Config, count: int) -> Floats:
    """Even points across the savings grid."""
    return np.linspace(config.grid.min_assets, config.grid.max_assets, count)


def value_parts(config: Config, network: Network, state: int, at: Floats) -> tuple[Floats, Floats]:
    """The anchor, which is zero for a fitted network, and what the network adds to it."""
    if network.anchor:
        return anchored_parts(network, state, at)
    return np.zeros(at.shape), network.expected_value(config.income.levels[state], at)


def learner_consumption(config: Config, weights: Array, settings: Array, at: Floats) -> Floats:
    """One household's consumption, ``(n_states, n_assets)``, at the configured prices."""
    income = np.repeat(config.income.levels, len(at))[None]
    cash = income + config.household.gross_rate * np.tile(at, len(config.income.levels))
    savings = np.empty_like(cash)
    beta = np.array([config.household.beta])
    paths = blank_paths(weights[None], keep=False)
    choose_all.serial(weights[None], paths, income, cash, beta, settings, savings)
    return (cash - savings).reshape(-1, len(at))
