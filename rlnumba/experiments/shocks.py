"""Two households with opposite luck."""

import numpy as np
import pandas as pd

from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain
from ..agents.sample import Sample
from ..agents.solving.rational import solve
from ..files.storing.export import Tables
from ..model.config import PAPER, Config
from ..runtime.scope import scoped
from .policies import curve_table, lived, one_household, rational_curves, smoothed_curves

SPELL = 4
HOUSEHOLDS = ("jobless", "employed")


def opposite_luck(config: Config) -> Sample:
    """Both start employed with median assets. The first is then jobless in quarters 1 to 4."""
    states = np.full((2, SPELL + 1), config.income.employed_state)
    states[0, 1:] = config.income.jobless_state
    median = config.assets.quantile(np.full(2, 0.5))
    return Sample(0, median.clip(config.grid.min_assets, config.grid.max_assets), states)


@scoped
def shocks(config: Config = PAPER, seed: int = 0, *, network: Network | None = None) -> Tables:
    """Smoothed policies at t = 0, and at t = 5 before that quarter's income is known.

    Parameters
    ----------
    network
        The network at birth; by default ``pretrain(config, seed)``.

    Returns
    -------
    dict of DataFrame
        "shocks": consumption and MPCs by state and assets, for a household with four jobless
        quarters, one with none, and the rational one.

    Examples
    --------
    >>> policies = rlnumba.shocks()["shocks"]
    """
    network = network or pretrain(config, seed)
    rational, tables = rational_curves(solve(config)), []
    for nights, population in enumerate(lived(config, network, opposite_luck(config))):
        if nights in (0, SPELL):
            curves, period = smoothed_curves(population), SPELL + 1 if nights else 0
            tables += [
                curve_table(config, one_household(curves, i), period=period, household=name)
                for i, name in enumerate(HOUSEHOLDS)
            ]
            tables.append(curve_table(config, rational, period=period, household="rational"))
    return {"shocks": pd.concat(tables, ignore_index=True)}
