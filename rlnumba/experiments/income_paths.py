"""Spending along paths of income that households are told about, by their past liquidity."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..agents.running.lives import Lives
from ..agents.running.paths import Flows
from ..model.checks import Floats
from ..model.config import Config

BEFORE = 3  # periods before a path that are reported, and in which its households must have worked


def liquidity_buffer(lives: Lives) -> Floats:
    """Return each household's median over `lives` of (assets − consumption / 2) / consumption.

    This is Ganong and others' (2024) measure of liquidity: the periods of spending that a balance
    would cover, beyond the half period's that is held for transactions.
    """
    return np.median(lives.assets / lives.consumption, axis=1) - 0.5


def lower_half(values: Floats) -> Floats:
    """Return a mask of the lower half of `values`.

    Many households can tie at the borrowing limit. Breaking ties by position could sort them by
    type, so we use the golden-ratio sequence, which mixes them evenly.
    """
    order = np.lexsort((np.arange(len(values)) * (5**0.5 - 1) / 2 % 1, values))
    return order.argsort() < len(values) / 2


def group_means(
    config: Config, recent: Lives, flows: Mapping[str, Flows], buffer: Floats
) -> pd.DataFrame:
    """Return mean outcomes with a row for each `group`, half by `liquidity`, and `period`.

    `recent` has the last periods of the households' ordinary lives, which are numbered up to −1,
    and `flows` what they then did on each group's path. Only those who were in the employed state
    throughout `recent` count. Their `liquidity` is "low" or "high" by `buffer`, or "all".

    The columns are mean `income`, `consumption` and `savings`, the share `at_limit` whose savings
    are at the borrowing limit, and the number of `households`. With none, the means are NaN.
    """
    worked = np.flatnonzero((recent.state == config.income.employed_state).all(axis=1))
    is_low = lower_half(buffer[worked])
    halves = {"all": worked, "low": worked[is_low], "high": worked[~is_low]}
    tables = []
    for group, path in flows.items():
        outcomes = {
            name: np.hstack([getattr(recent, name), getattr(path, name)]) for name in Flows._fields
        }
        outcomes["at_limit"] = outcomes["savings"] <= config.grid.min_assets
        periods = np.arange(-recent.state.shape[1], path.income.shape[1])
        for half, rows in halves.items():
            count = len(rows) or math.nan
            means = {name: array[rows].sum(axis=0) / count for name, array in outcomes.items()}
            labels = {"group": group, "liquidity": half, "period": periods}
            tables.append(pd.DataFrame(labels | means | {"households": len(rows)}))
    return pd.concat(tables, ignore_index=True)
