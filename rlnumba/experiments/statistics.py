"""Both headline experiments on one sample, as named numbers."""

from collections.abc import Iterable

import numpy as np

from ..agents.lives import Lives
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
    jobless = np.isin(lives.state[rows], config.income.jobless_states).astype(float)
    named = {
        f"mpc_{name}_q{row['quarter']}": value
        for row in liquidity_rows(config, lives.assets[rows], jobless, lives.mpc[rows])
        for name, value in row.items()
        if name != "quarter"
    }
    arrays = {name: getattr(lives, name)[rows] for name in ("consumption", "income", "assets")}
    for regression, results in regress(config, arrays | {"jobless": jobless}, regressions).items():
        named |= {f"{regression}_{name}": value for name, value in results.items()}
    return named
