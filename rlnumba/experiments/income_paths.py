"""Spending along paths of income that households are told about, by their past liquidity."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..agents.kinds.catalogue import Agent, kind
from ..agents.networks.pretraining import pretrain
from ..agents.running.lives import Lives, share_at_top, top_setting, warn_if_crowded
from ..agents.running.paths import Flows, IncomePath, follow_paths
from ..agents.sample import Sampler
from ..agents.solving.foresight import Forecast
from ..model.checks import MAX_AGENTS, MAX_PERIODS, Floats, floats, integer, number
from ..model.config import Config
from ..model.errors import InputError
from ..progress.tasks import track
from ..runtime.memory import require_memory
from ..runtime.scope import scoped

BEFORE = 3  # periods before a path that are reported, and in which its households must have worked
_BURN_IN = 80  # quarters of ordinary life, by default
_CHUNK = 500  # households that are simulated at a time. A fitted learner takes half a megabyte.


def liquidity_buffer(config: Config, lives: Lives) -> Floats:
    """Return each household's median of (assets − consumption / 2) / consumption in a past year.

    This is Ganong and others' (2024) measure of liquidity: the periods of spending that a balance
    would cover, beyond the half period's that is held for transactions. Their year, 2018, ran from
    nine to five quarters before their paths began, which here is the end of `lives`.
    """
    first = config.time.periods(9)
    year = lives.part(np.s_[:, -first : -min(config.time.periods(5), first - 1) or None])
    return np.median(year.assets / year.consumption, axis=1) - 0.5


def participants(config: Config, past: Lives, flows: Sequence[Flows]) -> tuple[Floats, list[Flows]]:
    """Return the liquidity of households who worked for the last `BEFORE` periods of `past`, and
    their outcomes on each path.

    `flows` has what all households did on each path. In the result, each path's outcomes are
    preceded by those of the `BEFORE` periods.
    """
    recent = past.part(np.s_[:, -BEFORE:])
    worked = (recent.state == config.income.employed_state).all(axis=1)
    before = (recent.income, recent.consumption, recent.savings)
    joined = [
        Flows(*(np.hstack(pair)[worked] for pair in zip(before, path, strict=True)))
        for path in flows
    ]
    return liquidity_buffer(config, past)[worked], joined


def lower_half(values: Floats) -> NDArray[np.bool_]:
    """Return a mask of the lower half of `values`.

    Many households can tie at the borrowing limit. Breaking ties by position could sort them by
    type, so we use the golden-ratio sequence, which mixes them evenly.
    """
    order = np.lexsort((np.arange(len(values)) * (5**0.5 - 1) / 2 % 1, values))
    return order.argsort() < len(values) / 2


def group_means(config: Config, buffer: Floats, flows: Mapping[str, Flows]) -> pd.DataFrame:
    """Return mean outcomes with a row for each `group`, half by `liquidity`, and `period`.

    `flows` has the same households' outcomes on each group's path, from period −`BEFORE`. Their
    `liquidity` is "low" or "high" by their `buffer`, or "all". The other columns are mean `income`,
    `consumption` and `savings`, the share `at_limit` whose savings are at the borrowing limit, and
    the number of `households`. With none, the means are NaN.
    """
    is_low = lower_half(buffer)
    halves = {"all": is_low | ~is_low, "low": is_low, "high": ~is_low}
    tables = []
    for group, path in flows.items():
        outcomes = path._asdict() | {"at_limit": path.savings <= config.grid.min_assets}
        periods = np.arange(path.income.shape[1]) - BEFORE
        for half, rows in halves.items():
            count = rows.sum()
            means = {
                name: array[rows].sum(axis=0) / (count or math.nan)
                for name, array in outcomes.items()
            }
            labels = {"group": group, "liquidity": half, "period": periods}
            tables.append(pd.DataFrame(labels | means | {"households": count}))
    return pd.concat(tables, ignore_index=True)


def _exits(config: Config, state: int, exit_chance: float | None) -> tuple[float, ...]:
    """Return the chance, each period, that a spell in `state` ends in each income state.

    A jobless spell ends in a state with work, and a spell of work in a jobless one. The chances are
    those of the configured chain, scaled to sum to `exit_chance` if that is given.
    """
    income = config.income
    jobless = np.isin(range(len(income.levels)), income.jobless_states)
    exits = np.array(income.transition[state]) * (jobless != jobless[state])
    if exit_chance is not None:
        total = number("exit_chance", exit_chance, 0, 1)
        if total and not exits.any():
            raise InputError(
                f"income.transition never ends a spell in state {state}, so exit_chance must be 0"
            )
        exits *= total / (exits.sum() or 1)
    return tuple(exits.tolist())


def _checked_path(
    config: Config, name: str, given: Any, state: int, exits: tuple[float, ...]
) -> IncomePath:
    """Return the user's path `name`, a list of incomes or ``{period: list}``, as an `IncomePath`.

    It lasts until its last forecast ends. `InputError` is raised unless a forecast starts in period
    0, each reaches the next, and every income leaves something to consume at the borrowing limit.
    """
    # A Series also has `items`, but is not a `Mapping`, and so counts as one list of incomes.
    lists = given if isinstance(given, Mapping) else {0: given}
    starts = {integer(f"a period of path {name!r}", key, 0, MAX_PERIODS): key for key in lists}
    least = 0 - config.household.interest_rate * config.grid.min_assets
    news, end = {}, 0
    for start in sorted(starts):
        if start > end:
            raise InputError(f"path {name!r} gives no income for period {end}")
        income = floats(f"path {name!r}", lists[starts[start]], ndim=1)
        if len(income) and income.min() <= least:
            raise InputError(
                f"path {name!r} has an income of {income.min():g}, but each must be above "
                f"{least:g}, or a household at the borrowing limit could consume nothing"
            )
        news[start] = Forecast(tuple(income.tolist()), state, exits, state)
        end = start + integer(f"the length of a list in path {name!r}", len(income), 1, MAX_PERIODS)
    if not news:
        raise InputError(f"path {name!r} gives no income for period 0")
    return IncomePath(news, end)


@scoped
def income_paths(
    config: Config,
    paths: Mapping[str, ArrayLike | Mapping[int, ArrayLike]],
    *,
    agent: Agent = "learner",
    state: int | None = None,
    exit_chance: float | None = None,
    agents: int = 1000,
    burn_in: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Put the same households on each of several paths of income, which they are told about.

    They first live ordinary lives. Those who spent the last three periods in the most common state
    of employment then start a spell in `state`, and are told what it will pay. They know that the
    spell may end, and the path with it, but it never does. After the path they expect the state's
    usual income. Your own class of households is told nothing: it sees only `state` and its cash.

    Parameters
    ----------
    paths
        For each group's name, its income in periods 0, 1, and so on. For a path with surprises,
        give ``{period: incomes}``: in each such period, households learn the incomes from then on.
    agent
        A kind of household, as in `simulate`.
    state
        The income state that the spell counts as. By default, the usual one after job loss.
    exit_chance
        The chance that households give, each period, to finding work, or in a state with work to
        losing it. By default, the configured one. With 0, the path is certain.
    agents
        Households, before those who did not work are left out.
    burn_in
        Periods of ordinary life. By default, twenty years.

    Returns
    -------
    DataFrame
        A row for each `group`, `liquidity` and `period` from −3. Liquidity is "all", or the "low"
        or "high" half by assets over consumption about two years before. The other columns are
        mean `income`, `consumption` and `savings`, the share `at_limit` of borrowing, and the
        number of `households`.

    Examples
    --------
    >>> paths = {"prompt": [0.8, 0.8, 0.5], "late": [0.4, 1.2, 0.5]}
    >>> table = rlnumba.income_paths(rlnumba.Config(), paths, agent="rational")
    >>> table.query("liquidity == 'all' and period == 0")["income"].round(2).tolist()
    [0.8, 0.4]
    """
    # 1. Check the arguments. The decorator `scoped` applies `threads` and `progress`.
    if not isinstance(config, Config) or not isinstance(paths, Mapping) or not paths:
        raise InputError('pass a Config, and then paths by name, such as {"late": [0.4, 1.2]}')
    income, time = config.income, config.time
    state = income.jobless_state if state is None else state
    state = integer("state", state, 0, len(income.levels) - 1)
    exits = _exits(config, state, exit_chance)
    checked = [_checked_path(config, name, path, state, exits) for name, path in paths.items()]
    agents = integer("agents", agents, 2, MAX_AGENTS)
    shortest = max(time.periods(9), BEFORE)  # Liquidity is measured nine quarters back.
    burn_in = max(time.periods(_BURN_IN), shortest) if burn_in is None else burn_in
    burn_in = integer("burn_in", burn_in, shortest, MAX_PERIODS)
    # Three outcomes take 8 bytes each, and are held in chunks and joined.
    size = 48 * agents * sum(path.periods + BEFORE for path in checked)
    require_memory(size, f"{agents:,} households on these paths")

    # 2. Simulate the households, a chunk at a time.
    household_kind = kind(agent)
    network = pretrain(config, seed) if household_kind.has_network else None
    make = functools.partial(household_kind.households, config, network)
    chunks = []
    for start in track(range(0, agents, _CHUNK), "Households"):
        sample = Sampler(config, seed).draw(start, min(start + _CHUNK, agents), burn_in)
        chunks.append(participants(config, *follow_paths(make, sample, checked)))

    # 3. Join the chunks, and take means.
    buffer = np.concatenate([chunk_buffer for chunk_buffer, _ in chunks])
    if len(buffer) < 2:
        raise InputError(
            f"under two households spent the last {BEFORE} periods in income state "
            f"{income.employed_state}; use more agents"
        )
    flows = {
        name: Flows(*np.concatenate([chunk_flows[i] for _, chunk_flows in chunks], axis=1))
        for i, name in enumerate(paths)
    }
    if household_kind.has_network:
        at_top = max(share_at_top(config, path.savings) for path in flows.values())
        warn_if_crowded(at_top, top_setting(config))
    return group_means(config, buffer, flows)
