"""What one TD update does to the expected value, and why that moves consumption and MPCs."""

import itertools

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from ..agents.networks.curves import asset_points, value_parts
from ..agents.networks.default_config import SIMULATION, warns_of_default_config
from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain
from ..files.storing.export import Tables, marked_with_period
from ..model.config import PAPER, Config
from ..runtime.scope import scoped
from .policies import population_by_period
from .shocks import SPELL, jobless_and_employed_twins

# The paper's illustration has EV(a′) = g0 + g1 a′ + g2 a′², log utility and no borrowing limit.
INCOME, GROSS_RATE, BETA = 1.0, 1.03, 0.96
SHAPES = {  # (g1, g2)
    "baseline": (1.0, -0.02),
    "steeper": (1.3, -0.02),
    "more concave": (1.0, -0.05),
    "both": (1.3, -0.05),
}


def quadratic_example(transfer: float) -> pd.DataFrame:
    """Return consumption and the MPC by assets, for each quadratic expected value in `SHAPES`.

    With EV(a′) = g0 + g1 a′ + g2 a′², log utility and no borrowing limit, the first-order condition
    is 1/c = β (g1 + 2 g2 a′). We use the endogenous grid method. For each c on a fine grid, which
    is wide enough to cover every case, that condition gives a′, and the budget c + a′ = R a + y
    gives a. Interpolation then gives c(a), and the MPC is (c(a + transfer) − c(a)) / transfer.
    """
    assets = np.linspace(0, 5, 101)
    consumption_grid = np.geomspace(0.1, 10 + 2 * transfer, 20_000)
    tables = []
    for shape, (g1, g2) in SHAPES.items():
        savings = (1 / (BETA * consumption_grid) - g1) / (2 * g2)
        endogenous_assets = (consumption_grid + savings - INCOME) / GROSS_RATE
        base, with_transfer = np.interp(
            [assets, assets + transfer], endogenous_assets, consumption_grid
        )
        columns = {"shape": shape, "g1": g1, "g2": g2, "assets": assets}
        columns |= {"consumption": base, "mpc": (with_transfer - base) / transfer}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


@warns_of_default_config(SIMULATION)
@scoped
def mechanism(config: Config = PAPER, seed: int = 0, *, network: Network | None = None) -> Tables:
    """Show how each TD update in a jobless spell changes the expected value of savings, EV.

    The household is the one in `shocks` that is unemployed for a year from t = 1. The change in
    EV at each update is summarised by a quadratic around the chosen savings. The paper's example of
    how the slope and curvature of a quadratic EV move consumption and the MPC is included.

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
    tables = update_tables(config, network or pretrain(config, seed))
    # The example has its own quarterly economy, so it takes the transfer in quarters of income.
    example = quadratic_example(config.experiment.transfer * config.time.quarters)
    return marked_with_period(tables, config.time) | {"quadratic": example}


def update_tables(config: Config, network: Network) -> Tables:
    """Return two tables on how each TD update changes one learner's expected value, EV(y, a′).

    The learner is household 0 of the twins: born with `network`, employed in period 0, and then
    unemployed for `SPELL` quarters. Update t + 1 follows its choice of savings a* in period t, and
    trains EV at that period's income y. After it, the learner's assets are a*. EV is the sum of
    the two `value_parts`, the anchor (if any) and the network's output.

    "updates" has a row for each update, from a least-squares fit to the change in EV(y, ·),

        ΔEV(a′) ≈ level + slope · (a′ − a*) + curvature · (a′ − a*)² / 2,

    over the quarter of 181 even points on the savings grid that are nearest to a*. "mechanism" has
    EV at all those points, `before` and `after` the first and the last update.
    """
    twins = jobless_and_employed_twins(config)
    savings = asset_points(config, 181)
    # Household 0's network, which is a copy, and its assets, after 0, 1, 2, … updates.
    history = [
        (population.network(0), population.assets[0])
        for population in population_by_period(config, network, twins)
    ]
    curves, updates = [], []
    for t, ((old_network, _), (new_network, chosen)) in enumerate(itertools.pairwise(history)):
        state = twins.states[0, t]
        before = np.add(*value_parts(config, old_network, state, savings))
        after = np.add(*value_parts(config, new_network, state, savings))
        labels = {"update": t + 1, "income": config.income.levels[state], "chosen": chosen}
        if t + 1 in (1, config.time.periods(SPELL)):
            curves.append(
                pd.DataFrame(labels | {"savings": savings, "before": before, "after": after})
            )
        near = np.argsort(np.abs(savings - chosen), kind="stable")[: len(savings) // 4]
        level, slope, square = polynomial.polyfit(savings[near] - chosen, (after - before)[near], 2)
        updates.append(labels | {"level": level, "slope": slope, "curvature": 2 * square})
    return {
        "updates": pd.DataFrame(updates),
        "mechanism": pd.concat(curves, ignore_index=True),
    }
