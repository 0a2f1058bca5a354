"""Many replications of the paper's sample, and the distribution of their statistics.

A replication is one sample of ``experiment.agents`` households who live ``experiment.periods``
quarters. It gives one draw of each statistic, as the paper's single sample did. A statistic's band
is the range that holds the middle 95% of its draws.
"""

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
from .thread_safety import needs_calling_thread

MAX_REPLICATIONS = 100_000
ID_COLUMNS = ["agent", "network", "replication"]  # They identify a row in a table of draws.
_BYTES_PER_DRAW = 12_000  # one replication's statistics, at the peak of computing their bands
_BYTES_PER_HOUSEHOLD_PERIOD = 1000  # while a replication's regressions run


def run_replications(
    config: Config,
    seed: int,
    replications: int,
    networks: Sequence[Network | None],
    agents: Sequence[Agent] = ("learner",),
    regressions: Iterable[str] = REGRESSIONS,
) -> pd.DataFrame:
    """Return a row of statistics for each kind of household in `agents` and each replication.

    A replication is one simulated sample of the paper's size, and all kinds get the same income
    draws. The replications are divided evenly among `networks`, the networks that households are
    born with; pass ``[None]`` for kinds without one. The statistics are the MPCs by liquidity and
    the results of the named scarring `regressions`. This is `measure_replications` with a single
    measurement, which is made under `config` itself.
    """
    measurements = [(config, list(regressions))]
    return measure_replications(config, seed, replications, networks, agents, measurements)[0]


def measure_replications(
    config: Config,
    seed: int,
    replications: int,
    networks: Sequence[Network | None],
    agents: Sequence[Agent],
    measurements: Sequence[tuple[Config, Sequence[str]]],
) -> list[pd.DataFrame]:
    """Simulate replications once under `config`, and return a table for each of `measurements`.

    With n = ``config.experiment.agents``, replication i consists of households i·n to (i + 1)·n − 1
    of `seed`. Each kind of household in `agents` lives through those same income draws. Consecutive
    replications share a network at birth, so that each of `networks` gets an equal number.

    A measurement pairs the settings under which statistics are computed with the names of the
    scarring regressions to run. Its table has a row for each kind and replication, with `agent`,
    `network`, `replication`, the share of choices at the top of the savings grid, and a column for
    each statistic. The paper's `HEADLINE` statistics always have columns, NaN where undefined.

    Replications are simulated in batches of one network and about `CHUNK_ROWS` household-periods,
    which bounds the memory. The result depends on neither the batches nor the threads.
    """
    sample_size, periods = config.experiment.agents, config.experiment.periods
    replications = integer("replications", replications, len(networks), MAX_REPLICATIONS)
    per_batch = max(CHUNK_ROWS // (sample_size * periods), 1)
    by_network = np.array_split(np.arange(replications), len(networks))
    batches = [
        (network_index, numbers)
        for network_index, assigned in enumerate(by_network)
        for numbers in np.split(assigned, range(per_batch, len(assigned), per_batch))
    ]
    kinds = [kind(agent) for agent in agents]
    # A thread for each batch lets one batch's regressions overlap with another's simulation. With
    # fewer batches than threads, it is faster to give every thread to each batch's kernels.
    serial = needs_calling_thread(*kinds) or len(batches) < thread_count()
    batches_at_once = 1 if serial else thread_count()
    require_memory(
        _BYTES_PER_HOUSEHOLD_PERIOD * batches_at_once * sample_size * periods
        + _BYTES_PER_DRAW * replications * len(agents) * len(measurements),
        f"{replications:,} replications of {sample_size:,} by {periods:,}",
    )

    def run_batch(batch: tuple[int, Ints]) -> list[list[dict[str, Any]]]:
        """Return, for each kind of household and replication, a table row for each measurement.

        `batch` holds the index of the network that its households are born with, and the
        consecutive numbers of its replications. Replication i has the `sample_size` households
        from number i·`sample_size`. All are simulated together, on the same income draws for every
        kind, and then sliced. A measurement is a pair of settings and regression names, from which
        `statistics` computes the MPCs and the coefficients of one slice.
        """
        network_index, numbers = batch
        first, last = int(numbers[0]), int(numbers[-1])
        sample = Sampler(config, seed).draw(first * sample_size, (last + 1) * sample_size, periods)
        batch_rows = []
        for household_kind in kinds:
            lives = live(config, household_kind, sample, networks[network_index], td_error=False)
            for position, number in enumerate(numbers):
                households = slice(position * sample_size, (position + 1) * sample_size)
                row = {
                    "agent": household_kind.name,
                    "network": network_index,
                    "replication": number,
                    "share_at_top": share_at_top(config, lives.savings[households]),
                }
                batch_rows.append(
                    [
                        row | statistics(settings, lives, households, regressions)
                        for settings, regressions in measurements
                    ]
                )
        progress.advance(len(batch_rows))
        return batch_rows

    # BLAS threads only slow regressions this small, and would change their last digits.
    with threadpool_limits(1, "blas"), task("Replications", replications * len(agents)) as progress:
        by_batch = parallel_map(run_batch, batches, serial=serial)
    by_replication = [rows for batch_rows in by_batch for rows in batch_rows]
    # Each entry of `by_replication` has a row for each measurement; `zip` regroups them by
    # measurement.
    tables = [pd.DataFrame(rows) for rows in zip(*by_replication, strict=True)]
    return [draws.reindex(columns=list(dict.fromkeys([*draws, *HEADLINE]))) for draws in tables]


def bands(draws: pd.DataFrame) -> pd.DataFrame:
    """Summarise replications in a row for each statistic and kind of household (`agent`).

    `draws` has a row for each kind and replication, and a column for each statistic. In the result,
    `paper` is the published value if there is one, `estimate` is the mean over replications, and
    `low` and `high` are the 2.5th and 97.5th percentiles. So the band shows what a single sample
    could give, and is not a confidence interval for the mean. Replications in which the statistic
    is NaN are left out, and `observed` counts the others.
    """
    stacked = draws.drop(columns=["network", "replication"]).melt("agent", var_name="statistic")
    values = stacked.groupby(["statistic", "agent"], sort=False)["value"]
    summary = {
        "estimate": values.mean(),
        "low": values.quantile(0.025),
        "high": values.quantile(0.975),
        "observed": values.count(),
    }
    table = pd.DataFrame(summary).reset_index()
    table.insert(2, "paper", table["statistic"].map(PUBLISHED))
    return table


def headline_comparison(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table from `bands` that hold the paper's 25 headline statistics."""
    table = summary.set_index("statistic").loc[list(HEADLINE)].reset_index()
    return table.drop(columns="observed")


def inside(table: pd.DataFrame) -> pd.Series:
    """Return, for each row, whether the published value lies in the band from `low` to `high`."""
    return table["paper"].between(table["low"], table["high"])
