"""MPCs of the unemployed by past liquidity, after Ganong et al. (2024)."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ..files.columns.inputs import Columns, Source, States
from ..files.columns.panel import read_panel
from ..files.storing.export import marked_with_period
from ..model.checks import Floats
from ..model.config import PAPER, Config
from ..model.errors import InputError
from ..model.published import QUARTERS
from ..runtime.scope import scoped

LAG, WINDOW = 8, 2  # MPCs are measured in the two quarters that start eight after classification.


def _welch(low: Floats, high: Floats) -> tuple[float, float]:
    """Return Welch's t for the difference in means, `low` minus `high`, and its two-sided p-value.

    The two variances are those of the sample means, and the degrees of freedom are Welch and
    Satterthwaite's. Both results are NaN if a group has under two observations, or if neither
    varies beyond rounding error.
    """
    if min(len(low), len(high)) < 2:
        return math.nan, math.nan
    low_variance, high_variance = low.var(ddof=1) / len(low), high.var(ddof=1) / len(high)
    if low_variance + high_variance < 1e-24:
        return math.nan, math.nan
    t = (low.mean() - high.mean()) / math.sqrt(low_variance + high_variance)
    degrees_of_freedom = (low_variance + high_variance) ** 2 / (
        low_variance**2 / (len(low) - 1) + high_variance**2 / (len(high) - 1)
    )
    return t, 2 * stdtr(degrees_of_freedom, -abs(t))


def periods_in_a_quarter(config: Config) -> int:
    """Return how many periods make a quarter, or raise `InputError` if that is not whole."""
    if config.periods_per_year % 4:
        raise InputError(
            "the MPC experiment is dated in quarters, so periods_per_year must be a multiple of "
            f"4, not {config.periods_per_year:g}. The column mpc of simulate's panel has every "
            "household's MPC in any period"
        )
    return int(config.periods_per_year // 4)


def liquidity_rows(
    config: Config, assets: Floats, jobless: Floats, mpcs: Floats
) -> list[dict[str, float]]:
    """Compare the MPCs of unemployed households who had low and high assets `LAG` quarters earlier.

    The arrays are ``(households, periods)``, and NaN where a household is not observed. `jobless`
    is 1 in unemployment and 0 otherwise. For each of the paper's classification `QUARTERS` that the
    arrays are long enough for, households are split at the median of their assets in that quarter,
    or in quarter 0 if ``experiment.classify`` is not "each". Those at the median are low. The
    observations are the unemployed household-periods in the `WINDOW` quarters that begin `LAG`
    later. If periods are shorter than quarters, the dates are the same and each MPC is a period's.

    Each row of the result has the `quarter`, the mean MPCs `low` and `high` (NaN for an empty
    group), their `gap`, Welch's `t` and `p`, and the counts `n_low` and `n_high`.
    """
    rows, per_quarter = [], periods_in_a_quarter(config)
    for quarter in (q for q in QUARTERS if (q + LAG + WINDOW) * per_quarter <= assets.shape[1]):
        initial = assets[:, quarter * per_quarter if config.experiment.classify == "each" else 0]
        observed = initial[~np.isnan(initial)]
        median = np.median(observed) if len(observed) else math.nan
        is_low, is_high = (initial <= median)[:, None], (initial > median)[:, None]
        window = np.s_[:, (quarter + LAG) * per_quarter : (quarter + LAG + WINDOW) * per_quarter]
        groups = [mpcs[window][(jobless[window] > 0) & side] for side in (is_low, is_high)]
        low, high = (group.mean() if len(group) else math.nan for group in groups)
        t, p = _welch(*groups)
        counts = {"n_low": len(groups[0]), "n_high": len(groups[1])}
        row = {"quarter": quarter, "low": low, "high": high, "gap": low - high, "t": t, "p": p}
        rows.append(row | counts)
    return rows


@scoped
def mpc(
    panel: Source,
    config: Config = PAPER,
    *,
    columns: Columns | None = None,
    states: States | None = None,
    spacing: int = 1,
    unbalanced: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return the mean MPC of the unemployed, by low or high assets two years before.

    `panel` is a DataFrame or file with the columns `agent`, `period`, `state`, `assets` and `mpc`.
    The result has `quarter`, `low`, `high`, `gap`, Welch's `t` and `p`, `n_low` and `n_high`. A
    group with no observations has a count of 0 and a mean of NaN. If the panel is not quarterly,
    `quarter` and the lag of eight count its waves, and ``attrs["period"]`` is "wave". With a
    monthly `config` the panel's periods are months, and `quarter` and the lag still count quarters.

    Parameters
    ----------
    panel
        A DataFrame or a file, with a row for each household and period.
    columns
        The column for any role, as in ``{"agent": "pid", "unemployed": "u"}``.
    states
        The state for any label or code: "employed", "unemployed", "missing" or an index.
    spacing
        How far apart the waves are, in quarters if they are dated.
    unbalanced
        Whether to use each household's longest unbroken run of periods.

    Returns
    -------
    DataFrame
        A row for each quarter of classification.

    Examples
    --------
    >>> table = rlnumba.mpc(rlnumba.simulate(agents=500, agent="rational"))
    >>> list(table)[:4]
    ['quarter', 'low', 'high', 'gap']
    """
    # The decorator `scoped` applies `progress`.
    per_quarter = periods_in_a_quarter(config)
    user_panel = read_panel(panel, config, ("assets", "mpc"), columns, states, spacing, unbalanced)
    # The arrays are (households, periods), NaN where a household is absent, and end with the last
    # period that is measured.
    arrays = user_panel.by_date((max(QUARTERS) + LAG + WINDOW) * per_quarter)
    # At each of the dates `QUARTERS` (0, 5, …, 40), households are split at median assets. The MPCs
    # compared are those of the unemployed in the `WINDOW` (2) quarters from `LAG` (8) later.
    # A date whose window runs past the panel's end gives no row. If ``experiment.classify`` is not
    # "each", the split always uses assets at date 0.
    rows = liquidity_rows(config, arrays["assets"], arrays["jobless"], arrays["mpc"])
    if not rows:
        raise InputError(
            f"the MPC experiment needs at least {(LAG + WINDOW) * per_quarter} periods; "
            f"the panel has {arrays['mpc'].shape[1]}"
        )
    table = marked_with_period({"mpc": pd.DataFrame(rows)}, config.time)["mpc"]
    table.attrs["period"] = "quarter" if user_panel.runs.quarterly or per_quarter > 1 else "wave"
    return table
