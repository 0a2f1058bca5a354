"""Panels of households, whole or in chunks."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from ..files.panels import ROW_BYTES
from ..model.checks import MAX_AGENTS, MAX_PERIODS, integer
from ..model.config import PAPER, Config
from ..model.errors import InputError, note
from ..runtime.memory import require_memory
from ..runtime.progress import bar
from ..runtime.scope import scoped
from .kinds import kind
from .lives import Lives, live, share_at_top, top_setting, warn_if_crowded
from .network import Network
from .pretraining import pretrain
from .sample import Sampler, checked_assets, checked_history

CHUNK_ROWS = 250_000


@dataclass(frozen=True, eq=False)
class Plan:
    """Who is simulated, and for how long."""

    sampler: Sampler
    agents: int
    periods: int

    def run(self, agent: str, network: Network | None = None, mpc: bool = True) -> Iterator[Lives]:
        """Simulate a chunk of households at a time."""
        config = self.sampler.config
        if not kind(agent).has_network:
            if network is not None:
                raise InputError(f"{agent} households have no network; leave it out")
        elif network is None:
            network = pretrain(config, self.sampler.seed)
        size, at_top = max(CHUNK_ROWS // self.periods, 8), 0.0
        with bar("Households", self.agents) as shown:
            for start in range(0, self.agents, size):
                sample = self.sampler.draw(start, min(start + size, self.agents), self.periods)
                lives = live(config, agent, sample, network, mpc=mpc)
                at_top += share_at_top(config, lives.savings) * len(sample.assets)
                shown.update(len(sample.assets))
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
) -> Plan:
    """Check the arguments of `simulate` and fill in the sizes."""
    history = None if income_history is None else checked_history(config, income_history)
    size = (config.experiment.agents, config.experiment.periods)
    size = size if history is None else history.shape
    agents = integer("agents", size[0] if agents is None else agents, 1, MAX_AGENTS)
    periods = integer("periods", size[1] if periods is None else periods, 1, MAX_PERIODS)
    if history is not None and (agents > size[0] or periods > size[1]):
        raise InputError(
            f"the income history has {size[0]} agents and {size[1]} periods, "
            f"too few for {agents} agents and {periods} periods"
        )
    assets = shares = None
    if initial_assets is not None:
        assets, shares = checked_assets(config, initial_assets, asset_weights, agents)
        if asset_weights is None and shares is not None and len(assets) > 1:
            note(f"{agents} households draw at random from {len(assets)} initial assets")
    elif asset_weights is not None:
        raise InputError("asset_weights need initial_assets")
    return Plan(Sampler(config, integer("seed", seed), assets, shares, history), agents, periods)


@scoped
def simulate(
    config: Config = PAPER,
    *,
    agents: int | None = None,
    periods: int | None = None,
    agent: str = "learner",
    seed: int = 0,
    network: Network | None = None,
    initial_assets: ArrayLike | None = None,
    asset_weights: ArrayLike | None = None,
    income_history: ArrayLike | None = None,
    mpc: bool = True,
    threads: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A panel with one row for each household and period.

    Parameters
    ----------
    agents, periods : by default the shape of `income_history`, or else ``config.experiment``
    agent : "learner", "frozen", "rational" or "pessimistic"; one seed gives all the same luck
    network : the network at birth; by default ``pretrain(config, seed)``
    initial_assets : (n,), optional
        In model units. Household i gets entry i if there is one for each and no `asset_weights`.
        Otherwise households draw from them.
    income_history : (agents, periods), optional
        Indices into ``config.income.levels``.
    mpc : whether to add the column `mpc`, which costs a third argmax each period

    Returns
    -------
    Columns `agent`, `period`, `state`, `income`, `assets`, `consumption`, `savings`, `td_error`
    and `mpc`.
    """
    who = plan(config, agents, periods, seed, initial_assets, asset_weights, income_history)
    rows = who.agents * who.periods
    advice = "The command `rlnumba simulate` streams to a file"
    require_memory(2 * ROW_BYTES * rows, f"a panel of {rows:,} rows", advice)
    chunks = who.run(agent, network, mpc)
    return pd.concat([lives.frame() for lives in chunks], ignore_index=True)
