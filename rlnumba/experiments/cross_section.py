"""How policies differ across households after a life of learning."""

import numpy as np
import pandas as pd

from ..agents.networks.pretraining import pretrain_many
from ..agents.sample import Sampler
from ..agents.solving.rational import solve
from ..files.storing.export import Tables, marked_with_period
from ..model.config import PAPER, Config
from ..runtime.scope import scoped
from .policies import (
    Curves,
    curve_table,
    learner_curves,
    population_by_period,
    rational_curves,
    smoothed_curves,
)


@scoped
def cross_section(
    config: Config = PAPER, seed: int = 0, *, networks: int = 8, threads: int | None = None
) -> Tables:
    """Return the distribution of learners' policies at the age ``experiment.periods``.

    Each network is given ``experiment.agents`` households of its own. At each income state and
    level of assets, we report the mean over all households of consumption and of the MPC, and the
    2.5th and 97.5th percentiles (`_low` and `_high`). Rows with `smoothed` set are for households
    who use a polynomial fit to their network, which removes the jumps from their MPCs.

    Parameters
    ----------
    networks
        How many independent networks the households are spread over.

    Returns
    -------
    dict of DataFrame
        "cross_section": consumption and MPCs by state and assets, with bands and the rational ones.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> policies = rlnumba.cross_section(config, networks=2)["cross_section"]
    """
    # The decorator `scoped` applies `threads`.
    size, periods = config.experiment.agents, config.experiment.periods
    # Each list has an entry for each network, with arrays of (households, states, assets).
    raw_by_network, smoothed_by_network = [], []
    for k, network in enumerate(pretrain_many(config, seed, networks)):
        sample = Sampler(config, seed).draw(k * size, (k + 1) * size, periods)
        # The generator yields the households after each period; only the last is needed.
        *_, final_population = population_by_period(config, network, sample)
        raw_by_network.append(learner_curves(final_population))
        smoothed_by_network.append(smoothed_curves(final_population))
    rational = {f"{name}_rational": curve for name, curve in rational_curves(solve(config)).items()}
    tables = []
    for smoothed, by_network in ((False, raw_by_network), (True, smoothed_by_network)):
        summary: Curves = {}
        for name in ("consumption", "mpc"):
            pooled = np.concatenate([curves[name] for curves in by_network])
            low, high = np.quantile(pooled, [0.025, 0.975], axis=0)
            summary |= {name: pooled.mean(axis=0), f"{name}_low": low, f"{name}_high": high}
        tables.append(curve_table(config, summary | rational, period=periods, smoothed=smoothed))
    return marked_with_period({"cross_section": pd.concat(tables, ignore_index=True)}, config.time)
