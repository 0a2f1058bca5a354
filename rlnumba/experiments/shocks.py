"""How a spell of unemployment changes a learner's policy, against a twin who stays in work."""

import numpy as np
import pandas as pd

from ..agents.networks.default_config import SIMULATION, warns_of_default_config
from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain
from ..agents.sample import Sample
from ..agents.solving.rational import solve
from ..files.storing.export import Tables, marked_with_period
from ..model.config import PAPER, Config
from ..runtime.scope import scoped
from .policies import (
    curve_table,
    one_household,
    population_by_period,
    rational_curves,
    smoothed_curves,
)

SPELL = 4  # quarters of unemployment
HOUSEHOLDS = ("jobless", "employed")  # the two rows of `jobless_and_employed_twins`


def jobless_and_employed_twins(config: Config) -> Sample:
    """Return two households who are employed in period 0, and start with median assets.

    Household 0 is then unemployed for `SPELL` quarters, and household 1 stays employed. The
    median is that of the configured initial assets, kept within the savings grid. The sample holds
    the number of its first household, the assets, and the income states by household and period.
    """
    states = np.full((2, config.time.periods(SPELL) + 1), config.income.employed_state)
    states[0, 1:] = config.income.jobless_state
    median = config.assets.quantile(np.full(2, 0.5))
    return Sample(0, median.clip(config.grid.min_assets, config.grid.max_assets), states)


@warns_of_default_config(SIMULATION)
@scoped
def shocks(config: Config = PAPER, seed: int = 0, *, network: Network | None = None) -> Tables:
    """Return two learners' policies at birth, and after one of them has been jobless for a year.

    Both start employed, with median assets and the same network. One is unemployed in quarters 1
    to 4. Policies are given at t = 0, and after four TD updates, which is at t = 5 before that
    quarter's income is known. They are smoothed by a polynomial fit to each network. The MPC is
    ``(c(a + T) − c(a)) / T``, where T is ``experiment.transfer``. With another length of period
    the spell still lasts a year, so in months it ends at t = 13.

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
    rational = rational_curves(solve(config))
    twins = jobless_and_employed_twins(config)
    spell, tables = config.time.periods(SPELL), []
    for updates, population in enumerate(population_by_period(config, network, twins)):
        if updates in (0, spell):
            curves = smoothed_curves(population)
            # The update on the spell's last income gives the policy for the next period.
            period = spell + 1 if updates else 0
            tables += [
                curve_table(config, one_household(curves, i), period=period, household=name)
                for i, name in enumerate(HOUSEHOLDS)
            ]
            tables.append(curve_table(config, rational, period=period, household="rational"))
    return marked_with_period({"shocks": pd.concat(tables, ignore_index=True)}, config.time)
