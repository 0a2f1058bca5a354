"""Panels of households, whole or in chunks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...files.columns.ids import has_ids, joined, note_pairing
from ...files.storing.panels import ROW_BYTES
from ...model.checks import MAX_AGENTS, MAX_PERIODS, integer
from ...model.config import PAPER, Config
from ...model.errors import InputError, note, unknown
from ...model.money import note_money
from ...progress.tasks import task
from ...runtime.memory import require_memory
from ...runtime.scope import scoped
from ..kinds.catalogue import Agent, kind
from ..networks.default_config import SIMULATION, warns_of_default_config
from ..networks.network import Network
from ..networks.pretraining import pretrain
from ..sample import BELOW_LIMIT, Sampler, assets_within_grid, checked_assets, checked_history
from .lives import Lives, live, share_at_top, top_setting, warn_if_crowded

CHUNK_ROWS = 250_000  # households × periods that are simulated at a time


@dataclass(frozen=True, eq=False)
class Plan:
    """A simulation's households: `agents` of them, drawn by `sampler`, who live for `periods`."""

    sampler: Sampler
    agents: int
    periods: int

    def run(
        self, agent: Agent, network: Network | None = None, mpc: bool = True
    ) -> Iterator[Lives]:
        """Yield the lives of the planned households, of the kind `agent`, a chunk at a time.

        A chunk has about `CHUNK_ROWS` household-periods, which bounds memory, but at least 8
        households, so that threads have work to share. A kind that needs a `network` and is given
        none gets the one pre-trained from the plan's seed. `mpc` says whether to record MPCs. At
        the end, a warning says if too large a share of all savings choices was at the top of the
        grid.
        """
        config = self.sampler.config
        agent = kind(agent)
        if not agent.has_network:
            if network is not None:
                raise InputError(f"{agent.name} households have no network; leave it out")
        elif network is None:
            network = pretrain(config, self.sampler.seed)
        chunk_size = max(CHUNK_ROWS // self.periods, 8)
        at_top = 0.0
        with task("Households", self.agents) as progress:
            for start in range(0, self.agents, chunk_size):
                sample = self.sampler.draw(
                    start, min(start + chunk_size, self.agents), self.periods
                )
                lives = live(config, agent, sample, network, mpc=mpc)
                at_top += share_at_top(config, lives.savings) * len(sample.assets)
                progress.advance(len(sample.assets))
                yield lives
        warn_if_crowded(at_top / self.agents, top_setting(config))


def plan(
    config: Config,
    agents: int | None,
    periods: int | None,
    seed: int,
    initial_assets: ArrayLike | None = None,
    asset_weights: ArrayLike | None = None,
    income_history: ArrayLike | None = None,
    below_limit: str = "refuse",
) -> Plan:
    """Check the arguments of `simulate`, and return the `Plan` of who is simulated for how long.

    The numbers of `agents` and `periods` default to the shape of `income_history`, or else to the
    config's. `initial_assets` are used in one of two ways. They are `paired` with households, entry
    i going to household i, if there is one for each and no `asset_weights`, or if both they and the
    history carry ids from a table (`joined` then gives the assets' row for each row of the
    history). Otherwise households draw from them at random, by their weights.

    `assets_within_grid` clips the assets to the savings grid, and says which to `keep` under the
    rule `below_limit`. Dropping a paired entry drops its household; dropping another only shrinks
    the pool. `note` and `note_pairing` warn where the user may have meant something else, and
    `note_money` where the settings' units of money look inconsistent.
    """
    if below_limit not in BELOW_LIMIT:
        raise unknown("below_limit", below_limit, BELOW_LIMIT)
    note_money(config)
    history = None if income_history is None else checked_history(config, income_history)
    size = (config.experiment.agents, config.experiment.periods)
    size = size if history is None else history.shape
    n_agents = integer("agents", size[0] if agents is None else agents, 1, MAX_AGENTS)
    periods = integer("periods", size[1] if periods is None else periods, 1, MAX_PERIODS)
    assets = shares = None
    if initial_assets is not None:
        assets, shares = checked_assets(initial_assets, asset_weights)
        paired = asset_weights is None and len(assets) == n_agents
        if has_ids(initial_assets) and has_ids(income_history):
            assets = assets[joined(initial_assets, income_history)]
            paired = True
            shares = np.ones(len(assets))
            if asset_weights is not None:
                note("the survey weights are not used, since each household has its own assets")
        elif paired:
            note_pairing(initial_assets, income_history)
        assets, keep = assets_within_grid(config, assets, shares, below_limit)
        assets, shares = assets[keep], shares[keep]
        if paired:  # A household that is dropped takes its history with it.
            # The history and the assets may differ in length, so both are cut to the shorter.
            history = None if history is None else history[: len(keep)][keep[: len(history)]]
            shares = None
            n_agents = integer("agents", n_agents - int((~keep[:n_agents]).sum()), 1)
        else:
            order = np.lexsort((shares, assets))  # Draws then do not depend on the rows' order.
            assets, shares = assets[order], shares[order]
            if (asset_weights is None or has_ids(income_history)) and len(assets) > 1:
                note(f"{n_agents} households draw at random from {len(assets)} initial assets")
    elif asset_weights is not None:
        raise InputError("asset_weights need initial_assets")
    if history is not None and (n_agents > len(history) or periods > size[1]):
        raise InputError(
            f"the income history has {len(history)} agents and {size[1]} periods, "
            f"too few for {n_agents} agents and {periods} periods"
        )
    return Plan(Sampler(config, integer("seed", seed), assets, shares, history), n_agents, periods)


@warns_of_default_config(SIMULATION)
@scoped
def simulate(
    config: Config = PAPER,
    *,
    agents: int | None = None,
    periods: int | None = None,
    agent: Agent = "learner",
    seed: int = 0,
    network: Network | None = None,
    initial_assets: ArrayLike | None = None,
    asset_weights: ArrayLike | None = None,
    income_history: ArrayLike | None = None,
    below_limit: str = "refuse",
    mpc: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A panel with one row for each household and period.

    Parameters
    ----------
    agents, periods
        By default the shape of `income_history`, or else ``config.experiment``.
    agent
        The kind of household, such as "learner", "rational" or a subclass of `Households`. One seed
        gives every kind the same initial assets and income draws.
    network
        The network at birth; by default ``pretrain(config, seed)``. Pass the `config` that made it
        too: the default is the paper's, with a warning if the two differ.
    initial_assets : (n,), optional
        In model units. Household i gets entry i if there is one for each and no `asset_weights`.
        Otherwise households draw from them. If these and `income_history` were read from tables
        with ids, they are joined on those instead.
    asset_weights : (n,), optional
        Survey weights, by which households draw from `initial_assets`.
    income_history : (agents, periods), optional
        Indices into ``config.income.levels``.
    below_limit
        What to do with initial assets below the borrowing limit: "refuse", "floor" or "drop".
    mpc
        Whether to add the column `mpc`, which costs about a quarter more time.

    Returns
    -------
    DataFrame
        Columns `agent`, `period`, `state`, `income`, `assets`, `consumption`, `savings`, `td_error`
        and `mpc`.

    Examples
    --------
    >>> panel = rlnumba.simulate(agents=100, periods=20, agent="rational")
    >>> panel.shape
    (2000, 9)
    """
    # `threads` and `progress` are applied by the decorator `scoped`, and so are not used here.
    # The plan checks the arguments, fixes the sizes, and then simulates a chunk at a time.
    households = plan(
        config, agents, periods, seed, initial_assets, asset_weights, income_history, below_limit
    )
    rows = households.agents * households.periods
    advice = "The command `rlnumba simulate` streams to a file"
    # The chunks and their concatenation are in memory at once.
    require_memory(2 * ROW_BYTES * rows, f"a panel of {rows:,} rows", advice)
    chunks = households.run(agent, network, mpc)
    return pd.concat([lives.frame() for lives in chunks], ignore_index=True)
