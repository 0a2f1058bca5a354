"""Learning against pessimistic beliefs."""

import itertools

import numpy as np
import pandas as pd

from ..agents.networks.curves import asset_points
from ..agents.networks.pretraining import pretrain_many
from ..agents.solving.rational import solve
from ..files.storing.export import Tables
from ..model.config import PAPER, Config
from ..model.published import DIRECTIONS
from ..runtime.scope import scoped
from .policies import (
    CURVE_POINTS,
    Curves,
    curve_table,
    learner_curves,
    lived,
    near_top,
    one_household,
    rational_curves,
    stationary_weights,
)
from .shocks import SPELL, opposite_luck
from .uncertainty import margin


def _direction(changes: list[float]) -> str:
    mean = float(np.mean(changes))
    if abs(mean) <= (margin(changes) if len(changes) > 1 else 0):
        return "none"
    return "up" if mean > 0 else "down"


@scoped
def pessimism(
    config: Config = PAPER, seed: int = 0, *, networks: int = 8, threads: int | None = None
) -> Tables:
    """The pessimist's policy, and which way each model moves consumption and the MPC.

    Changes are against the rational policy, averaged over its stationary distribution and evenly
    over the grid. The learner is the jobless household of `shocks`; a direction is "none" if the
    95% interval over networks holds zero.

    Parameters
    ----------
    networks
        Independent networks, each with one learner.

    Returns
    -------
    dict of DataFrame
        "directions", the changes, and "pessimism", the two rational policies.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> changes = rlnumba.pessimism(config, networks=2)["directions"]
    """
    rational = rational_curves(solve(config))
    gloomy = rational_curves(solve(config, pessimistic=True))
    models: dict[str, list[Curves]] = {"learner": [], "frozen": []}
    for network in pretrain_many(config, seed, networks):
        for nights, population in enumerate(lived(config, network, opposite_luck(config))):
            if nights in (0, SPELL):
                curves = one_household(learner_curves(population), 0)
                models["learner" if nights else "frozen"].append(curves)
    points = asset_points(config, CURVE_POINTS)
    # Near the top of the grid a learner cannot save the transfer, which is not learning.
    free = ~near_top(config) | (points == points[0])
    weightings = {
        "usual assets": stationary_weights(solve(config)),
        "whole grid": np.outer(config.income.usual(), free / free.sum()),
    }
    models |= {"pessimistic": [gloomy], "rational": [rational]}
    rows = []
    for (over, weights), (agent, runs) in itertools.product(weightings.items(), models.items()):
        for name, paper in zip(rational, DIRECTIONS.get(agent, ("", "")), strict=True):
            changes = [float(((run[name] - rational[name]) * weights).sum()) for run in runs]
            row = {"over": over, "agent": agent, "outcome": name, "change": np.mean(changes)}
            row |= {"margin": margin(changes), "direction": _direction(changes)}
            rows.append(row | {"paper": paper})
    beliefs = {"rational": rational, "pessimistic": gloomy}
    tables = [curve_table(config, curves, household=name) for name, curves in beliefs.items()]
    return {"directions": pd.DataFrame(rows), "pessimism": pd.concat(tables, ignore_index=True)}
