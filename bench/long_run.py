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
EDGES = (0, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 64_000)


def fires(network: rlnumba.Network, assets: float, config: rlnumba.Config) -> bool:
    """Whether any second-layer unit is active at these assets, in either of the paper's states."""
    inputs = np.array([[sign, np.log1p(assets / config.income.mean())] for sign in (-1, 1)])
    first = (inputs - network.input_mean) / network.input_scale @ network.w1.T + network.b1
    return bool((first.clip(min=0) @ network.w2.T + network.b2 > 0).any())


def spans(preset: str, seed: int) -> pd.DataFrame:
    """The means of `rlnumba equilibrium`'s path, and the share of silent networks at each end."""
    config, rows = rlnumba.Config.preset(preset), {}
    economy = steady_state(config)
    own = economy.config
    sample = stationary_sample(rlnumba.solve(own), seed, 0, AGENTS, EDGES[-1])
    learners = kind("learner").households(own, rlnumba.pretrain(own, seed))
    cohort = ObservedCohort(learners, sample.assets, sample.states[:, 0])
    for start, end in itertools.pairwise(EDGES):
        path = market_path(config, economy, cohort, sample.states.T[1:][start:end])
        active = [fires(learners.own_network(i), a, own) for i, a in enumerate(cohort.assets)]
        rows[start, end] = path[["capital", "gini", "mpc"]].mean()
        rows[start, end]["silent"] = 1 - np.mean(active)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(spans(sys.argv[1], int(sys.argv[2])).round(3))
