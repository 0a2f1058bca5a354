"""Learning households in general equilibrium."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..agents.kinds.catalogue import COMPARED, Agent, by_name, kind, one_or_many
from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain_many
from ..agents.running.cohort import ObservedCohort
from ..agents.running.lives import share_at_top, warn_if_crowded
from ..agents.sample import pick
from ..agents.solving.rational import solve
from ..files.storing.export import Tables
from ..model.checks import MAX_AGENTS, MAX_PERIODS, Floats, Ints, integer, number
from ..model.config import PAPER, Config
from ..model.errors import DivergenceError, InputError, note
from ..model.money import note_money
from ..progress.tasks import track
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .steady_state import SteadyState, prices, stationary_sample, steady_state

COVERED = 0.999  # The savings grid reaches this quantile of steady-state wealth,
HEADROOM = 1.25  # times this.
ATTEMPTS = 6  # at pre-training on so wide a grid, before the best fit is accepted


def gini(wealth: Floats) -> float:
    ranks = np.arange(1, len(wealth) + 1)
    return float(((2 * ranks - len(wealth) - 1) * np.sort(wealth)).mean() / wealth.sum())


def _fitted(economy: SteadyState, top: float | None) -> Config:
    """The economy's configuration, with a grid and a tolerance that follow its wealth."""
    solution, low = solve(economy.config), economy.config.grid.min_assets
    anchored = economy.config.anchor.enabled
    if top is None and anchored:
        return economy.config
    if top is None:
        rich = solution.assets[pick(solution.distribution.sum(axis=0), np.array([COVERED]))[0]]
        top = low + HEADROOM * (rich - low)
        if economy.config.grid.max_assets != PAPER.grid.max_assets:
            note(f"the grid is fitted to the economy and ends at {top:.4g}; --grid-top sets it")
    if number("the top of the grid", top) <= economy.capital:
        raise InputError(f"the grid must reach past steady-state capital, {economy.capital:.4g}")
    if anchored:
        return economy.config.replace({"grid.max_assets": top, "anchor.max_assets": top})
    # The tolerance keeps the share of the expected value's range that it has in the paper.
    span = np.ptp(solution.expected_value([low, top]))
    paper_span = np.ptp(solve(PAPER).expected_value([PAPER.grid.min_assets, PAPER.grid.max_assets]))
    tolerance = economy.config.network.tolerance * max(span / paper_span, 1.0)
    changes = {"grid.max_assets": top, "network.max_assets": None, "network.accept_best": True}
    changes["network.attempts"] = min(economy.config.network.attempts, ATTEMPTS)
    return economy.config.replace(changes | {"network.tolerance": tolerance})


def market_path(
    config: Config, economy: SteadyState, households: ObservedCohort, futures: Iterable[Ints]
) -> pd.DataFrame:
    def market(assets: Floats) -> tuple[float, float]:
        if assets.mean() <= 0:
            raise DivergenceError(f"capital fell to zero in period {len(rows)}")
        rate, wage = prices(config, float(assets.mean()))
        return rate, wage / economy.wage  # Income levels are already in steady-state wages.

    rows: list[dict[str, float]] = []
    rate, wage = market(households.assets)
    for next_states in futures:
        row = {"period": len(rows), "capital": households.assets.mean(), "interest_rate": rate}
        row |= {"wage": wage * economy.wage, "gini": gini(households.assets)}
        consumption, savings, mpcs = households.choose_with_mpc(rate, wage)
        row |= {"mpc": mpcs.mean(), "consumption": consumption.mean()}
        rows.append(row | {"share_at_top": share_at_top(households.config, savings)})
        rate, wage = market(savings)
        households.learn(next_states, rate, wage)
    return pd.DataFrame(rows)


@scoped
def equilibrium(
    config: Config = PAPER,
    seed: int = 0,
    *,
    agent: "Agent | Iterable[Agent]" = COMPARED,
    agents: int = 1000,
    periods: int = 400,
    grid_top: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """An Aiyagari economy, from the rational steady state, with prices that follow capital.

    Parameters
    ----------
    agent
        One or more kinds of household. Each makes an economy of its own, from the same assets and
        with the same luck.
    agents, periods
        Households, and quarters.
    grid_top
        Where the savings grid ends; by default a quarter past the 99.9th percentile of wealth.
        Anchored households need no fit, and by default have no top.

    Returns
    -------
    dict of DataFrame
        "steady_state", one row, and "path", a row for each kind and period.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> path = rlnumba.equilibrium(config, agents=50, periods=10)["path"]
    """
    kinds = by_name(map(kind, one_or_many(agent)))
    agents = integer("agents", agents, 1, MAX_AGENTS)
    periods = integer("periods", periods, 1, MAX_PERIODS)
    size = agents * (24 * periods + 300) + 700 * periods * len(kinds)
    require_memory(size, f"income histories for {agents:,} households")
    note_money(config)
    economy = steady_state(config)
    fitted = _fitted(economy, grid_top)
    sample = stationary_sample(solve(economy.config), integer("seed", seed), 0, agents, periods)
    steady = {name: getattr(economy, name) for name in ("interest_rate", "wage", "capital")}
    steady["grid_top"] = fitted.anchored_top if config.anchor.enabled else fitted.grid.max_assets
    network: Network | None = None
    if any(chosen.has_network for chosen in kinds.values()):
        network = pretrain_many(fitted, seed, 1)[0]
        steady |= {"fit_error": network.fit["error"], "policy_error": network.fit["policy_error"]}

    paths = {}
    for name, chosen in kinds.items():
        own = fitted if chosen.has_network else economy.config
        cohort = ObservedCohort(chosen.households(own, network), sample.assets, sample.states[:, 0])
        paths[name] = market_path(config, economy, cohort, track(sample.states.T[1:], chosen.label))
        warn_if_crowded(paths[name]["share_at_top"].mean(), f"--grid-top for the {name} economy")
    path = pd.concat(paths, names=["agent"]).reset_index(0).reset_index(drop=True)
    return {"steady_state": pd.DataFrame([steady]), "path": path}
