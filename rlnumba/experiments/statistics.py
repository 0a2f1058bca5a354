"""The paper's two experiments, MPCs and scarring, as named statistics of one simulated sample."""

from collections.abc import Iterable

from ..agents.running.lives import Lives
from ..model.checks import Floats, Ints
from ..model.config import Config
from ..model.unemployment import jobless_indicator
from .mpc import liquidity_rows
from .scarring import REGRESSIONS, regress


def statistics(
    config: Config,
    lives: Lives,
    rows: slice = slice(None),
    regressions: Iterable[str] = REGRESSIONS,
) -> dict[str, float]:
    """Return the MPC and scarring statistics of the households `rows` of `lives`, by name.

    `lives` holds simulated ``(households, periods)`` arrays, which must include MPCs. `regressions`
    names the scarring regressions to run. Names have the forms ``mpc_low_q0`` (the mean MPC of the
    unemployed who had low assets in quarter 0) and ``scarring2_assets`` (a regression and a term).
    A statistic that the sample does not define is absent or NaN.
    """
    assert lives.mpc is not None
    sample = lives.part(rows)
    mpc_results = mpc_statistics(config, sample.assets, sample.state, lives.mpc[rows])
    return mpc_results | scarring_statistics(config, sample, regressions)


def mpc_statistics(config: Config, assets: Floats, states: Ints, mpcs: Floats) -> dict[str, float]:
    """Return the MPCs of the unemployed by past assets, under names such as ``mpc_low_q0``.

    The arrays are ``(households, periods)``, and `states` are income states. For each quarter q in
    which households are split at median assets, there are the mean MPCs two years later (``low``
    and ``high``), their ``gap``, Welch's ``t`` and ``p``, and the counts ``n_low`` and ``n_high``.
    """
    return {
        f"mpc_{name}_q{row['quarter']}": value
        for row in liquidity_rows(config, assets, jobless_indicator(config, states), mpcs)
        for name, value in row.items()
        if name != "quarter"
    }


def scarring_statistics(
    config: Config, lives: Lives, regressions: Iterable[str]
) -> dict[str, float]:
    """Return the results of the named scarring `regressions`, as in ``scarring2_assets``.

    They regress consumption on past unemployment in `lives`, which holds ``(households, periods)``
    arrays. Each name is a regression's, followed by a term (for its coefficient), a term and a
    suffix such as ``_se``, or a measure of fit such as ``r2``. A regression that is not identified
    is absent.
    """
    arrays = {name: getattr(lives, name) for name in ("consumption", "income", "assets")}
    arrays["jobless"] = jobless_indicator(config, lives.state)
    by_regression = regress(config, arrays, regressions)
    return {
        f"{regression}_{name}": value
        for regression, results in by_regression.items()
        for name, value in results.items()
    }


out_of_work = jobless_indicator
