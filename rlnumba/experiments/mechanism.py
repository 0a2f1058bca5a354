"""What one update does to the expected value, and why that moves consumption and MPCs."""

import itertools

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from ..agents.networks.curves import asset_points, value_parts
from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain
from ..files.storing.export import Tables
from ..model.config import PAPER, Config
from ..runtime.scope import scoped
from .policies import lived
from .shocks import SPELL, opposite_luck

# The paper's illustration: EV(a') = g0 + g1 a' + g2 a'^2, log utility and no borrowing limit.
INCOME, GROSS_RATE, BETA = 1.0, 1.03, 0.96
SHAPES = {
    "baseline": (1.0, -0.02),
    "steeper": (1.3, -0.02),
    "more concave": (1.0, -0.05),
    "both": (1.3, -0.05),
}


def quadratic_example(transfer: float) -> pd.DataFrame:
    """Consumption and MPCs under each quadratic EV, by the endogenous grid method."""
    assets, tables = np.linspace(0, 5, 101), []
    for shape, (slope, curvature) in SHAPES.items():
        spent = np.geomspace(0.1, 10 + 2 * transfer, 20_000)
        savings = (1 / (BETA * spent) - slope) / (2 * curvature)  # from 1/c = beta EV'(a')
        held = (spent + savings - INCOME) / GROSS_RATE
        base, richer = np.interp([assets, assets + transfer], held, spent)
        labels = {"shape": shape, "g1": slope, "g2": curvature, "assets": assets}
        tables.append(
            pd.DataFrame(labels | {"consumption": base, "mpc": (richer - base) / transfer})
        )
    return pd.concat(tables, ignore_index=True)


@scoped
def mechanism(config: Config = PAPER, seed: int = 0, *, network: Network | None = None) -> Tables:
    """Each update of the jobless household of `shocks`, and the paper's quadratic example.

    Parameters
    ----------
    network
        The network at birth; by default ``pretrain(config, seed)``.

    Returns
    -------
    dict of DataFrame
        "updates", each one's effect on EV's slope and curvature, and the curves behind its figures.

    Examples
    --------
    >>> updates = rlnumba.mechanism()["updates"]
    """
    tables = updates_of(config, network or pretrain(config, seed))
    return tables | {"quadratic": quadratic_example(config.experiment.transfer)}


def updates_of(config: Config, network: Network) -> Tables:
    sample, points = opposite_luck(config), asset_points(config, 181)
    days = [
        (population.network(0), population.assets[0])
        for population in lived(config, network, sample)
    ]
    curves, updates = [], []
    for t, ((old, _), (new, chosen)) in enumerate(itertools.pairwise(days)):
        state = sample.states[0, t]
        before, after = (np.add(*value_parts(config, net, state, points)) for net in (old, new))
        labels = {"update": t + 1, "income": config.income.levels[state], "chosen": chosen}
        if t + 1 in (1, SPELL):
            curves.append(
                pd.DataFrame(labels | {"savings": points, "before": before, "after": after})
            )
        near = np.argsort(np.abs(points - chosen), kind="stable")[: len(points) // 4]
        level, slope, bend = polynomial.polyfit(points[near] - chosen, (after - before)[near], 2)
        updates.append(labels | {"level": level, "slope": slope, "curvature": 2 * bend})
    return {
        "updates": pd.DataFrame(updates),
        "mechanism": pd.concat(curves, ignore_index=True),
    }
