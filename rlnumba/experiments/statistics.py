"""Both headline experiments on one sample, as named numbers."""

from collections.abc import Iterable

import numpy as np

from ..agents.running.lives import Lives
from ..model.checks import Floats, Ints
from ..model.config import Config
from .mpc import liquidity_rows
from .scarring import REGRESSIONS, regress


def statistics(
    config: Config,
    lives: Lives,
    rows: slice = slice(None),
    regressions: Iterable[str] = REGRESSIONS,
) -> dict[str, float]:
    """Names are as ``mpc_low_q0`` and ``scarring2_assets``. Undefined ones are absent or NaN."""
    assert lives.mpc is not None
    own = lives.part(rows)
    named = mpc_statistics(config, own.assets, own.state, lives.mpc[rows])
    return named | scarring_statistics(config, own, regressions)


def mpc_statistics(config: Config, assets: Floats, states: Ints, mpcs: Floats) -> dict[str, float]:
    return {
        f"mpc_{name}_q{row['quarter']}": value
        for row in liquidity_rows(config, assets, out_of_work(config, states), mpcs)
        for name, value in row.items()
        if name != "quarter"
    }


def scarring_statistics(
    config: Config, lives: Lives, regressions: Iterable[str]
) -> dict[str, float]:
    arrays = {name: getattr(lives, name) for name in ("consumption", "income", "assets")}
    found = regress(config, arrays | {"jobless": out_of_work(config, lives.state)}, regressions)
    return {
        f"{regression}_{name}": value
        for regression, results in found.items()
        for name, value in results.items()
    }


def out_of_work(config: Config, states: Ints) -> Floats:
    """1 for a jobless state, and 0 for any other."""
    jobless = np.zeros(len(config.income.levels))
    jobless[list(config.income.jobless_states)] = 1
    return jobless[states]
