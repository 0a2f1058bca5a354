"""Whether policies return to the rational one."""

import numpy as np
import pandas as pd

from ..agents.networks.pretraining import pretrain_many
from ..agents.sample import Sampler
from ..agents.solving.rational import solve
from ..files.storing.export import Tables
from ..model.checks import MAX_PERIODS, integer
from ..model.config import PAPER, Config
from ..progress.tasks import track
from ..runtime.scope import scoped
from .policies import (
    curve_table,
    learner_curves,
    lived,
    one_household,
    rational_curves,
    stationary_weights,
)

SNAPSHOTS = (0, 10, 240)
HOUSEHOLDS = 16  # for each network


@scoped
def convergence(
    config: Config = PAPER,
    seed: int = 0,
    *,
    periods: int = 2400,
    networks: int = 4,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Household 0's policy at t = 0, 10, 240 and the end, and everyone's distance from rational.

    Distances are in consumption. `everywhere` is the mean absolute gap over the whole grid;
    `typical` weights it by the rational stationary distribution; `bias` is the signed gap of the
    employed over the whole grid.

    Parameters
    ----------
    periods
        Quarters of life.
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
    periods = integer("periods", periods, 1, MAX_PERIODS)
    shown = {t for t in (*SNAPSHOTS, periods) if t <= periods}
    dates = shown | set(np.geomspace(1, periods, 30).round().astype(int).tolist())
    rational, weights = rational_curves(solve(config)), stationary_weights(solve(config))
    policies, distances = [], []
    fitted = pretrain_many(config, seed, networks)
    for k, network in enumerate(track(fitted, "Long lives")):
        sample = Sampler(config, seed).draw(k * HOUSEHOLDS, (k + 1) * HOUSEHOLDS, periods)
        for t, population in enumerate(lived(config, network, sample)):
            if t not in dates:
                continue
            curves = learner_curves(population)
            gap = curves["consumption"] - rational["consumption"]
            measures = {
                "everywhere": np.abs(gap).mean(axis=(1, 2)),
                "typical": (np.abs(gap) * weights).sum(axis=(1, 2)),
                "bias": gap[:, config.income.employed_state].mean(axis=1),
            }
            distances.append(pd.DataFrame({"period": t, **measures}))
            if k == 0 and t in shown:
                pair = {"learner": one_household(curves, 0), "rational": rational}
                policies += [curve_table(config, c, period=t, household=h) for h, c in pair.items()]
    grouped = pd.concat(distances).melt("period", var_name="measure").groupby(["measure", "period"])
    values = grouped["value"]
    summary = {"mean": values.mean(), "low": values.quantile(0.025), "high": values.quantile(0.975)}
    return {
        "convergence": pd.concat(policies, ignore_index=True),
        "distance": pd.DataFrame(summary).reset_index(),
    }
