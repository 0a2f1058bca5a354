"""Economies in which no network can be fitted, for anchored households."""

import numpy as np
from sequence_jacobian import grids

import rlnumba

ANCHORED = rlnumba.Config.preset("anchored")
KRUSELL_SMITH = ANCHORED.with_income(grids.markov_rouwenhorst(0.966, 0.5, 7)).replace(
    {"household": {"beta": 0.982, "interest_rate": 0.01}, "grid.max_assets": 200}
)
WIDE = ANCHORED.with_income(grids.markov_rouwenhorst(0.975, 0.9, 11)).replace(
    {
        "household": {"beta": 0.975, "interest_rate": 0.005, "risk_aversion": 2},
        "grid.max_assets": 1000,
    }
)
BORROWING = ANCHORED.replace(
    {
        "household": {"beta": 0.95, "interest_rate": 0.02, "risk_aversion": 1.5},
        "income.levels": [1.0, 0.5, 1.6],
        "income.transition": [[0.8, 0.1, 0.1], [0.4, 0.5, 0.1], [0.2, 0.05, 0.75]],
        "grid": {"min_assets": -2.0, "max_assets": 6.0},
    }
)
# Work, two quarters on benefits, and none left.
BENEFITS = ANCHORED.replace(
    {
        "income.levels": [1.0, 0.6, 0.6, 0.3],
        "income.transition": [
            [0.93, 0.07, 0, 0],
            [0.5, 0, 0.5, 0],
            [0.45, 0, 0, 0.55],
            [0.4, 0, 0, 0.6],
        ],
        "income.unemployed": [1, 2, 3],
    }
)
ECONOMIES = {
    "paper": ANCHORED,
    "Krusell-Smith": KRUSELL_SMITH,
    "wide": WIDE,
    "borrowing": BORROWING,
    "benefits": BENEFITS,
}


def spread_assets(config, count):
    """Return `count` assets from the borrowing limit to the grid's top, densest at the limit."""
    low, high = config.grid.min_assets, config.grid.max_assets
    return np.minimum(low + np.geomspace(1, 1 + high - low, count) - 1, high)


def in_currency(config, factor):
    """Return the same economy with every amount of money multiplied by `factor`.

    Incomes, the grid and the transfer are multiplied. ``assets.unit``, the dollars in one model
    unit, is divided, so that the survey's initial assets are multiplied too.
    """
    return config.replace(
        {
            "income.levels": [factor * level for level in config.income.levels],
            "grid.min_assets": factor * config.grid.min_assets,
            "grid.max_assets": factor * config.grid.max_assets,
            "experiment.transfer": factor * config.experiment.transfer,
            "assets.unit": config.assets.unit / factor,
        }
    )
