"""Learners' consumption and expected value as functions of assets."""

import numpy as np

from ...kernels.loops.lockstep import choose_all
from ...kernels.network.layout import Array
from ...model.checks import Floats
from ...model.config import Config
from .network import Network, anchored_parts
from .state import blank_paths


def asset_points(config: Config, count: int) -> Floats:
    """Return `count` evenly spaced points from the bottom of the savings grid to its top."""
    return np.linspace(config.grid.min_assets, config.grid.max_assets, count)


def value_parts(config: Config, network: Network, state: int, at: Floats) -> tuple[Floats, Floats]:
    """Return the two terms of the expected value, in utils, in an income `state` at savings `at`.

    They are the anchor, which is zero for a fitted network, and what the network adds to it.
    """
    if network.anchor:
        return anchored_parts(network, state, at)
    return np.zeros(at.shape), network.expected_value(config.income.levels[state], at)


def learner_consumption(config: Config, weights: Array, settings: Array, at: Floats) -> Floats:
    """Return one fitted learner's consumption at the assets `at`, as ``(n_states, n_assets)``.

    A fitted learner takes its expected value EV from a neural network alone, and saves the grid
    point that maximises u(c) + β EV. `weights` is that network, packed in one matrix, and
    `settings` the kernels' array of constants. Cash on hand is the state's income plus assets at
    the configured gross rate. The kernel `choose_all` takes arrays of ``(households, situations)``
    and writes the best savings into its last argument; here there is one household, whose
    situations are all the (state, assets) pairs, and `segments`, a cache that would only speed up
    later calls, has no room.
    """
    income = np.repeat(config.income.levels, len(at))[None]
    cash = income + config.household.gross_rate * np.tile(at, len(config.income.levels))
    savings = np.empty_like(cash)
    beta = np.array([config.household.beta])
    segments = blank_paths(weights[None], keep=False)
    choose_all.serial(weights[None], segments, income, cash, beta, settings, savings)
    return (cash - savings).reshape(-1, len(at))
