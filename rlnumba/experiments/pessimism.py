"""Whether learning and pessimistic beliefs move consumption and the MPC in the same directions."""

import itertools

import numpy as np
import pandas as pd

from ..agents.networks.curves import asset_points
from ..agents.networks.pretraining import pretrain_many
from ..agents.solving.rational import solve
from ..files.storing.export import Tables, marked_with_period
from ..model.config import PAPER, Config
from ..model.published import DIRECTIONS
from ..runtime.scope import scoped
from .policies import (
    CURVE_POINTS,
    Curves,
    curve_table,
    learner_curves,
    near_top,
    one_household,
    population_by_period,
    rational_curves,
    stationary_weights,
)
from .shocks import SPELL, jobless_and_employed_twins
from .uncertainty import margin


def _direction(changes: list[float]) -> str:
    """Return "up" or "down" by the sign of the mean of `changes`, or "none" if it is not clear.

    `changes` has one value for each independent network. The sign is not clear if the mean's 95%
    interval, of half-width `margin`, includes zero. A single value is taken to be exact.
    """
    mean = float(np.mean(changes))
    if abs(mean) <= (margin(changes) if len(changes) > 1 else 0):
        return "none"
    return "up" if mean > 0 else "down"


@scoped
def pessimism(
    config: Config = PAPER, seed: int = 0, *, networks: int = 8, threads: int | None = None
) -> Tables:
    """Compare how a jobless spell and how pessimism move consumption and the MPC.

    The pessimist is rational, but overrates the chance of unemployment. The learner is the one in
    `shocks`, after a jobless year, and "frozen" is the same household at birth. For each
    outcome x, a household's change from the rational policy is

        ``Σ w(y, a) · (x(y, a) − x_rational(y, a))``

    over income states y and assets a. The weights w are the rational stationary distribution
    ("usual assets"), or else even in assets, with each state at its long-run share ("whole grid").
    A direction is "none" if the 95% interval over networks includes zero. The column `paper` has
    the direction that the paper reports.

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
    # The decorator `scoped` applies `threads`.
    rational = rational_curves(solve(config))
    pessimistic = rational_curves(solve(config, pessimistic=True))
    curves_by_agent: dict[str, list[Curves]] = {"learner": [], "frozen": []}
    for network in pretrain_many(config, seed, networks):
        twins = jobless_and_employed_twins(config)
        # Twin 0 loses its job. With no updates it is "frozen", and after the spell the "learner".
        for updates, population in enumerate(population_by_period(config, network, twins)):
            if updates in (0, config.time.periods(SPELL)):
                jobless_twin = one_household(learner_curves(population), 0)
                curves_by_agent["learner" if updates else "frozen"].append(jobless_twin)
    curves_by_agent |= {"pessimistic": [pessimistic], "rational": [rational]}

    # Near the top of the grid a learner cannot save the transfer, which is not an effect of
    # learning, so those points get no weight. The first always counts, so that some point does.
    points = asset_points(config, CURVE_POINTS)
    included = ~near_top(config) | (points == points[0])
    weightings = {
        "usual assets": stationary_weights(solve(config)),
        "whole grid": np.outer(config.income.usual(), included / included.sum()),
    }
    rows = []
    for (over, weights), agent in itertools.product(weightings.items(), curves_by_agent):
        # The paper's directions for consumption and the MPC. It gives none for "frozen".
        published = DIRECTIONS.get(agent, ("", ""))
        for outcome, paper in zip(("consumption", "mpc"), published, strict=True):
            changes = [
                float(((curves[outcome] - rational[outcome]) * weights).sum())
                for curves in curves_by_agent[agent]
            ]
            row = {"over": over, "agent": agent, "outcome": outcome, "change": np.mean(changes)}
            row |= {"margin": margin(changes), "direction": _direction(changes), "paper": paper}
            rows.append(row)
    tables = [
        curve_table(config, rational, household="rational"),
        curve_table(config, pessimistic, household="pessimistic"),
    ]
    results = {"directions": pd.DataFrame(rows), "pessimism": pd.concat(tables, ignore_index=True)}
    return marked_with_period(results, config.time)
