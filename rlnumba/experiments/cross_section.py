"""The spread of policies across households after a working life of learning."""

import numpy as np
import pandas as pd

from ..agents.networks.pretraining import pretrain_many
from ..agents.sample import Sampler
from ..agents.solving.rational import solve
from ..files.storing.export import Tables
from ..model.config import PAPER, Config
from ..runtime.scope import scoped
from .policies import Curves, curve_table, learner_curves, lived, rational_curves, smoothed_curves


@scoped
def cross_section(
    config: Config = PAPER, seed: int = 0, *, networks: int = 8, threads: int | None = None
) -> Tables:
    """Mean policies and 95% bands over ``experiment.agents`` households for each network.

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
    size, periods = config.experiment.agents, config.experiment.periods
    raw, smooth = [], []
    for k, network in enumerate(pretrain_many(config, seed, networks)):
        sample = Sampler(config, seed).draw(k * size, (k + 1) * size, periods)
        *_, population = lived(config, network, sample)
        raw.append(learner_curves(population))
        smooth.append(smoothed_curves(population))
    rational = {f"{name}_rational": c for name, c in rational_curves(solve(config)).items()}
    tables = []
    for smoothed, parts in ((False, raw), (True, smooth)):
        summary: Curves = {}
        for name in parts[0]:
            curves = np.concatenate([part[name] for part in parts])
            low, high = np.quantile(curves, [0.025, 0.975], axis=0)
            summary |= {name: curves.mean(axis=0), f"{name}_low": low, f"{name}_high": high}
        tables.append(curve_table(config, summary | rational, period=periods, smoothed=smoothed))
    return {"cross_section": pd.concat(tables, ignore_index=True)}
