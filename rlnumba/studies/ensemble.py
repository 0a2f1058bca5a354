"""Paper-sized replications over several networks, and their bands."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..agents.kinds.catalogue import Agent, kind
from ..agents.networks.network import Network
from ..agents.running.lives import live, share_at_top
from ..agents.running.simulation import CHUNK_ROWS
from ..agents.sample import Sampler
from ..experiments.scarring import REGRESSIONS
from ..experiments.statistics import statistics
from ..kernels.tools.launch import thread_count
from ..model.checks import Ints, integer
from ..model.config import Config
from ..model.published import HEADLINE, PUBLISHED
from ..progress.tasks import task
from ..runtime.memory import require_memory
from ..runtime.threads import parallel_map

MAX_REPLICATIONS = 100_000
ROW_BYTES = 12_000  # one replication's statistics, at the peak of making their bands
LABELS = ["agent", "network", "replication"]


def replications_of(
    config: Config,
    seed: int,
    count: int,
    networks: Sequence[Network | None],
    agents: Sequence[Agent] = ("learner",),
    regressions: Iterable[str] = REGRESSIONS,
) -> pd.DataFrame:
    """A row of statistics for each kind of agent and replication. All kinds share their luck."""
    return measured_as(config, seed, count, networks, agents, [(config, list(regressions))])[0]


def measured_as(
    config: Config,
    seed: int,
    count: int,
    networks: Sequence[Network | None],
    agents: Sequence[Agent],
    measures: Sequence[tuple[Config, Sequence[str]]],
) -> list[pd.DataFrame]:
    """`replications_of`, with the same lives under each pair of settings and regressions."""
    size, periods = config.experiment.agents, config.experiment.periods
    count = integer("replications", count, len(networks), MAX_REPLICATIONS)
    length = max(CHUNK_ROWS // (size * periods), 1)
    batches = [
        (k, numbers)
        for k, own in enumerate(np.array_split(np.arange(count), len(networks)))
        for numbers in np.split(own, range(length, len(own), length))
    ]
    # A thread for each batch lets one batch's regressions overlap with another's simulation.
    # Users' code may not be safe in threads.
    kinds = [kind(agent) for agent in agents]
    shared = len(batches) >= thread_count() and not any(agent.is_custom for agent in kinds)
    outer = thread_count() if shared else 1
    needed = 1000 * outer * size * periods + ROW_BYTES * count * len(agents) * len(measures)
    require_memory(needed, f"{count:,} replications of {size:,} by {periods:,}")

    def run(batch: tuple[int, Ints]) -> list[list[dict[str, Any]]]:
        (k, numbers), found = batch, []
        first, last = int(numbers[0]), int(numbers[-1])
        sample = Sampler(config, seed).draw(first * size, (last + 1) * size, periods)
        for agent in kinds:
            lives = live(config, agent, sample, networks[k], td_error=False)
            for j, number in enumerate(numbers):
                part = slice(j * size, (j + 1) * size)
                row = dict(zip(LABELS, (agent.name, k, number), strict=True))
                row["share_at_top"] = share_at_top(config, lives.savings[part])
                found.append([row | statistics(own, lives, part, names) for own, names in measures])
        progress.advance(len(found))
        return found

    # BLAS threads only slow regressions this small, and would change their last digits.
    with threadpool_limits(1, "blas"), task("Replications", count * len(agents)) as progress:
        rows = [row for found in parallel_map(run, batches, serial=not shared) for row in found]
    tables = map(pd.DataFrame, zip(*rows, strict=True))
    return [draws.reindex(columns=list(dict.fromkeys([*draws, *HEADLINE]))) for draws in tables]


def bands(draws: pd.DataFrame) -> pd.DataFrame:
    """Each statistic's mean and 95% band over the `observed` replications that define it."""
    long = draws.drop(columns=LABELS[1:]).melt("agent", var_name="statistic")
    values = long.groupby(["statistic", "agent"], sort=False)["value"]
    summary = {"estimate": values.mean(), "low": values.quantile(0.025)}
    summary |= {"high": values.quantile(0.975), "observed": values.count()}
    table = pd.DataFrame(summary).reset_index()
    table.insert(2, "paper", table["statistic"].map(PUBLISHED))
    return table


def comparison(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows of `bands` for the paper's 25 headline numbers."""
    table = summary.set_index("statistic").loc[list(HEADLINE)].reset_index()
    return table.drop(columns="observed")


def inside(table: pd.DataFrame) -> pd.Series:
    """Whether the published number lies in the band."""
    return table["paper"].between(table["low"], table["high"])
