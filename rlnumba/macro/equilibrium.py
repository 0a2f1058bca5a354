"""An Aiyagari economy through time, in which prices follow the capital that households hold."""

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
from ..files.storing.export import Tables, marked_with_period
from ..model.checks import MAX_AGENTS, MAX_PERIODS, Floats, Ints, integer, number
from ..model.config import PAPER, Config
from ..model.errors import DivergenceError, InputError, note
from ..model.money import note_money
from ..progress.tasks import track
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .steady_state import AiyagariSteadyState, factor_prices, stationary_sample, steady_state

GRID_QUANTILE = 0.999  # the quantile of steady-state wealth that the savings grid must cover
GRID_HEADROOM = 1.25  # the grid's width, over the width that would just reach that quantile
MAX_ATTEMPTS = 6  # at pre-training on so wide a grid, before the best fit is accepted


def gini(wealth: Floats) -> float:
    """Return the Gini coefficient, Σ (2i − n − 1) x_i / (n Σ x), where x is sorted wealth."""
    ranks = np.arange(1, len(wealth) + 1)
    return float(((2 * ranks - len(wealth) - 1) * np.sort(wealth)).mean() / wealth.sum())


def _learners_config(economy: AiyagariSteadyState, top: float | None) -> Config:
    """Return the steady state's household configuration, with a savings grid wide enough for it.

    Wealth in general equilibrium is far above the paper's grid. `top` is where the user wants the
    grid to end, and must exceed mean wealth. If it is None, anchored learners need no change, since
    their savings have no cap. For fitted learners the grid then becomes `GRID_HEADROOM` times as
    wide as would reach the `GRID_QUANTILE` of rational wealth, whose index `pick` finds; we warn if
    that overrides a grid that the user configured.

    Fitted learners have a network that is pre-trained on the rational expected value. Anchored ones
    add a network to that exact value and are not pre-trained, so for them `top` only caps savings.

    A fitted network must cover the whole grid, over which the expected value has a wider range. So
    pre-training's tolerance grows by the ratio of that range to the paper's, and never shrinks. The
    best fit in at most `MAX_ATTEMPTS` attempts is accepted.
    """
    config = economy.config
    solution, bottom = solve(config), config.grid.min_assets
    paper = PAPER.with_period(config.periods_per_year)
    if top is None and config.anchor.enabled:
        return config
    if top is None:
        index = pick(solution.distribution.sum(axis=0), np.array([GRID_QUANTILE]))[0]
        top = bottom + GRID_HEADROOM * (solution.assets[index] - bottom)
        if config.grid.max_assets != paper.grid.max_assets:
            note(f"the grid is fitted to the economy and ends at {top:.4g}; --grid-top sets it")
    if number("the top of the grid", top) <= economy.capital:
        raise InputError(f"the grid must reach past steady-state capital, {economy.capital:.4g}")
    if config.anchor.enabled:
        return config.replace({"grid.max_assets": top, "anchor.max_assets": top})
    value_range = np.ptp(solution.expected_value([bottom, top]))
    paper_ends = [paper.grid.min_assets, paper.grid.max_assets]
    paper_range = np.ptp(solve(paper).expected_value(paper_ends))
    return config.replace(
        {
            "grid.max_assets": top,
            "network.max_assets": None,  # It then follows the grid.
            "network.accept_best": True,
            "network.attempts": min(config.network.attempts, MAX_ATTEMPTS),
            "network.tolerance": config.network.tolerance * max(value_range / paper_range, 1.0),
        }
    )


def market_path(
    config: Config,
    economy: AiyagariSteadyState,
    households: ObservedCohort,
    future_states: Iterable[Ints],
) -> pd.DataFrame:
    """Advance `households` in a closed economy, and return a row of aggregates for each period.

    Capital K_t is households' mean assets at the start of period t, and the firm in `config` pays
    its marginal products r(K_t) and w(K_t). Households choose savings at those prices. Their mean
    is K_{t+1}, which sets the next prices, so no market needs to be solved for. Households then see
    those prices and their next income states, an array from `future_states`, and learn.

    Households' income levels already include the wage of the steady state `economy`, so they are
    given the wage relative to it. A row has capital, both prices, the Gini coefficient of assets,
    the mean MPC, mean consumption, and the share of choices at the top of the savings grid.
    """
    rows: list[dict[str, float]] = []

    def prices_at(assets: Floats) -> tuple[float, float]:
        """Return the interest rate, and the wage over its steady-state value, at mean `assets`.

        Mean assets are the firm's capital, whose marginal products are undefined unless it is
        positive. The error names the period by the number of `rows` recorded so far.
        """
        if assets.mean() <= 0:
            raise DivergenceError(f"capital fell to zero in period {len(rows)}")
        rate, wage = factor_prices(config, float(assets.mean()))
        return rate, wage / economy.wage

    rate, relative_wage = prices_at(households.assets)
    for next_states in future_states:
        row = {"period": len(rows), "capital": households.assets.mean(), "interest_rate": rate}
        row |= {"wage": relative_wage * economy.wage, "gini": gini(households.assets)}
        consumption, savings, mpcs = households.choose_with_mpc(rate, relative_wage)
        row |= {"mpc": mpcs.mean(), "consumption": consumption.mean()}
        rows.append(row | {"share_at_top": share_at_top(households.config, savings)})
        rate, relative_wage = prices_at(savings)
        households.learn(next_states, rate, relative_wage)
    return pd.DataFrame(rows)


@scoped
def equilibrium(
    config: Config = PAPER,
    seed: int = 0,
    *,
    agent: "Agent | Iterable[Agent]" = COMPARED,
    agents: int = 1000,
    periods: int | None = None,
    grid_top: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Simulate an Aiyagari economy from the rational steady state, as prices follow capital.

    Capital K is households' mean assets, and labour L is the long-run mean of their income levels.
    In each period a Cobb-Douglas firm pays ``r = α (K/L)^(α − 1) − δ`` and ``w = (1 − α) (K/L)^α``.
    Households start from the rational stationary distribution, and never foresee a change in
    prices. Those with a network all start with the same one, pre-trained at steady-state prices.

    Parameters
    ----------
    agent
        One or more kinds of household. Each makes an economy of its own, from the same assets and
        with the same income draws.
    agents, periods
        Households, and periods; by default 100 years, which is 400 quarters.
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
    # The decorator `scoped` applies `threads` and `progress`.
    kinds = by_name(map(kind, one_or_many(agent)))
    agents = integer("agents", agents, 1, MAX_AGENTS)
    periods = config.time.periods(400) if periods is None else periods
    periods = integer("periods", periods, 1, MAX_PERIODS)
    # Bytes for each household's income draws and working arrays, and for the rows of the result.
    size = agents * (24 * periods + 300) + 700 * periods * len(kinds)
    require_memory(size, f"income histories for {agents:,} households")
    # This warns if incomes were rescaled but other sums of money were not.
    note_money(config)
    economy = steady_state(config)
    # Equilibrium wealth is far above the paper's savings grid, so learners may need a wider one.
    learners_config = _learners_config(economy, grid_top)
    sample = stationary_sample(solve(economy.config), integer("seed", seed), 0, agents, periods)
    summary = {name: getattr(economy, name) for name in ("interest_rate", "wage", "capital")}
    summary["grid_top"] = (
        learners_config.anchored_top if config.anchor.enabled else learners_config.grid.max_assets
    )
    network: Network | None = None
    if any(household_kind.has_network for household_kind in kinds.values()):
        network = pretrain_many(learners_config, seed, 1)[0]
        summary |= {"fit_error": network.fit["error"], "policy_error": network.fit["policy_error"]}

    paths = {}
    for name, household_kind in kinds.items():
        kind_config = learners_config if household_kind.has_network else economy.config
        households = household_kind.households(kind_config, network)
        cohort = ObservedCohort(households, sample.assets, sample.states[:, 0])
        future_states = track(sample.states.T[1:], household_kind.label)
        # A row for each period, with capital, prices, the Gini coefficient, and the mean MPC and
        # consumption. Mean savings in one period are the next period's capital.
        paths[name] = market_path(config, economy, cohort, future_states)
        warn_if_crowded(paths[name]["share_at_top"].mean(), f"--grid-top for the {name} economy")
    path = pd.concat(paths, names=["agent"]).reset_index(0).reset_index(drop=True)
    return marked_with_period({"steady_state": pd.DataFrame([summary]), "path": path}, config.time)
