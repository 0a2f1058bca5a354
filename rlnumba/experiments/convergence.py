"""Whether learners' policies return to the rational one over a long life."""

import numpy as np
import pandas as pd

from ..agents.networks.pretraining import pretrain_many
from ..agents.sample import Sampler
from ..agents.solving.rational import solve
from ..files.storing.export import Tables, marked_with_period
from ..model.checks import MAX_PERIODS, integer
from ..model.config import PAPER, Config
from ..progress.tasks import track
from ..runtime.scope import scoped
from .policies import (
    curve_table,
    learner_curves,
    one_household,
    population_by_period,
    rational_curves,
    stationary_weights,
)

SNAPSHOTS = (0, 10, 240)  # the quarters at which the paper draws a learner's policy
HOUSEHOLDS_PER_NETWORK = 16


@scoped
def convergence(
    config: Config = PAPER,
    seed: int = 0,
    *,
    periods: int | None = None,
    networks: int = 4,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Follow learners through long lives, and measure how far their policies are from rational.

    Let ``d(y, a) = c(y, a) − c_rational(y, a)`` be a household's gap in consumption, in income
    state y at assets a on an even grid. There are three measures of distance:

    - `everywhere` is the mean of ``|d|`` over all states and the whole grid.
    - `typical` is the mean of ``|d|`` under the rational stationary distribution.
    - `bias` is the mean of d, with its sign, over the whole grid in the employed state.

    Each is reported by its mean over households and its 2.5th and 97.5th percentiles, after 0, 10
    and 240 quarters and at up to 30 dates that are evenly spaced in logs. The first household's
    whole policy is kept at those three dates and at the end.

    Parameters
    ----------
    periods
        Periods of life; by default 600 years, which is 2,400 quarters.
    networks
        Independent networks, each with 16 households.

    Returns
    -------
    dict of DataFrame
        "convergence", the policies, and "distance", by period and measure.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> distance = rlnumba.convergence(config, periods=100, networks=2)["distance"]
    """
    # The decorator `scoped` applies `threads` and `progress`.
    periods = config.time.periods(2400) if periods is None else periods
    periods = integer("periods", periods, 1, MAX_PERIODS)
    policy_dates = {t for t in (*map(config.time.periods, SNAPSHOTS), periods) if t <= periods}
    distance_dates = policy_dates | set(np.geomspace(1, periods, 30).round().astype(int).tolist())
    rational = rational_curves(solve(config))
    weights = stationary_weights(solve(config))
    policies, distances = [], []
    for k, network in enumerate(track(pretrain_many(config, seed, networks), "Long lives")):
        first = k * HOUSEHOLDS_PER_NETWORK
        sample = Sampler(config, seed).draw(first, first + HOUSEHOLDS_PER_NETWORK, periods)
        # A learner makes one TD update a period, so these are the households after t updates.
        for t, population in enumerate(population_by_period(config, network, sample)):
            if t not in distance_dates:
                continue
            curves = learner_curves(population)
            gap = curves["consumption"] - rational["consumption"]  # (households, states, assets)
            measures = {
                "everywhere": np.abs(gap).mean(axis=(1, 2)),
                "typical": (np.abs(gap) * weights).sum(axis=(1, 2)),
                "bias": gap[:, config.income.employed_state].mean(axis=1),
            }
            distances.append(pd.DataFrame({"period": t, **measures}))
            if k == 0 and t in policy_dates:  # the first network's first household
                policies += [
                    curve_table(config, one_household(curves, 0), period=t, household="learner"),
                    curve_table(config, rational, period=t, household="rational"),
                ]
    grouped = pd.concat(distances).melt("period", var_name="measure").groupby(["measure", "period"])
    values = grouped["value"]
    summary = {"mean": values.mean(), "low": values.quantile(0.025), "high": values.quantile(0.975)}
    tables = {
        "convergence": pd.concat(policies, ignore_index=True),
        "distance": pd.DataFrame(summary).reset_index(),
    }
    return marked_with_period(tables, config.time)
