"""Does an Aiyagari economy of learners settle? ``python -m bench.long_run PRESET SEED``."""

import itertools
import sys

import numpy as np
import pandas as pd

import rlnumba
from rlnumba.agents.kinds.catalogue import kind
from rlnumba.agents.running.cohort import ObservedCohort
from rlnumba.macro.equilibrium import market_path
from rlnumba.macro.steady_state import stationary_sample, steady_state

AGENTS = 250
SPAN_EDGES = (0, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 64_000)  # quarters


def has_active_unit(network: rlnumba.Network, assets: float, config: rlnumba.Config) -> bool:
    """Return whether any second-layer ReLU is positive at `assets`, in either income state.

    If none is, the network is constant there, and only its output bias can still learn. An anchored
    network's inputs are −1 or 1 for the paper's two states, and log(1 + assets / mean income).
    """
    inputs = np.array([[sign, np.log1p(assets / config.income.mean())] for sign in (-1, 1)])
    first_layer = (inputs - network.input_mean) / network.input_scale @ network.w1.T + network.b1
    return bool((first_layer.clip(min=0) @ network.w2.T + network.b2 > 0).any())


def means_by_span(preset: str, seed: int) -> pd.DataFrame:
    """Simulate an Aiyagari economy of learners, and return a row for each span of `SPAN_EDGES`.

    `AGENTS` learners of an anchored `preset` start from the rational steady state, and
    `market_path` advances them in place. A row has the span's mean capital, Gini coefficient and
    MPC. `silent` is the share of households, at the span's end, whose network has no active unit in
    its second layer at their assets.
    """
    config = rlnumba.Config.preset(preset)
    economy = steady_state(config)
    sample = stationary_sample(rlnumba.solve(economy.config), seed, 0, AGENTS, SPAN_EDGES[-1])
    learners = kind("learner").households(economy.config, rlnumba.pretrain(economy.config, seed))
    cohort = ObservedCohort(learners, sample.assets, sample.states[:, 0])
    rows = {}
    for start, end in itertools.pairwise(SPAN_EDGES):
        path = market_path(config, economy, cohort, sample.states.T[1:][start:end])
        active = [
            has_active_unit(learners.own_network(i), assets, economy.config)
            for i, assets in enumerate(cohort.assets)
        ]
        rows[start, end] = path[["capital", "gini", "mpc"]].mean()
        rows[start, end]["silent"] = 1 - np.mean(active)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(means_by_span(sys.argv[1], int(sys.argv[2])).round(3))
